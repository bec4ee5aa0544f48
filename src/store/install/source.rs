//! Where a share comes from: a folder, or a web server that shows one and need not list it.
//!
//! Every name that is asked for is made here, of numbers and of digests, so none can leave the folder.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
};

use itertools::Itertools;

use super::vet;
use crate::{
    error::{ErrorKind, Result, ensure, error},
    store::{
        Checked, Part, Progress, check,
        files::cannot,
        share::{
            names::{self, HEADER, SHARD},
            retention::{self, KEPT_VERSIONS},
        },
    },
    table::{Manifest, PublicKey, document},
};

/// The bytes that are read from a file at once.
const PIECE_BYTES: usize = 1 << 20;

/// Where a version's first header lies. A source cannot be listed, so both places may have to be
/// tried, and a right guess saves a request.
#[derive(Clone, Copy)]
pub(super) enum SourceArrangement {
    /// At the top of the share.
    Flat,
    /// In the folder of shard 0.
    Sharded,
}

impl SourceArrangement {
    /// The arrangement of the share at `root`, whose first part is `first`.
    pub fn of(first: &Part, root: &Path) -> Self {
        if first.folder() == root { Self::Flat } else { Self::Sharded }
    }
}

/// The publisher's copy of a share.
pub(super) enum Source {
    Folder(PathBuf),
    /// A static web server, with its URL.
    #[cfg(feature = "client")]
    Site(PathBuf, Box<crate::transport::Site>),
}

impl Source {
    /// The source's folder or URL, with which the paths of its parts begin.
    pub fn root(&self) -> &Path {
        match self {
            Self::Folder(root) => root,
            #[cfg(feature = "client")]
            Self::Site(root, _) => root,
        }
    }

    /// `path`, which is that of one of the source's folders or files, without the root.
    pub fn relative<'a>(&self, path: &'a Path) -> &'a Path {
        path.strip_prefix(self.root()).expect("it is in the share")
    }

    /// Gives `sink` the file at `name` piece by piece, and returns whether the file exists. No more than
    /// `most_bytes` are given: a longer file is cut short in a folder, and is an error on a web server.
    pub fn get(
        &self,
        name: &Path,
        most_bytes: u64,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        #[cfg(feature = "client")]
        if let Self::Site(_, site) = self {
            let steps = name.iter().flat_map(|step| step.to_str()).collect_vec();
            return site.get(&steps, most_bytes, sink);
        }

        let path = self.root().join(name);
        let file = match File::open(&path) {
            Ok(file) => file,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(false),
            Err(cause) => return Err(cannot("read", &path)(cause)),
        };
        let mut reader = BufReader::with_capacity(PIECE_BYTES, file.take(most_bytes));
        loop {
            let piece = reader.fill_buf().map_err(cannot("read", &path))?;
            let length = piece.len();
            if length == 0 {
                return Ok(true);
            }
            sink(piece)?;
            reader.consume(length);
        }
    }

    /// The first part of the version that has `age` newer ones, if there is one.
    fn header(&self, age: usize, guess: SourceArrangement) -> Result<Option<Part>> {
        let flat = self.root().to_owned();
        let sharded = self.root().join(format!("{SHARD}0"));
        let tops = match guess {
            SourceArrangement::Flat => [flat, sharded],
            SourceArrangement::Sharded => [sharded, flat],
        };
        for top in tops {
            if let Some(first) = self.header_in(&names::aged(top, age))? {
                return Ok(Some(first));
            }
        }
        Ok(None)
    }

    /// The first part of the header in `folder`, if it has one.
    fn header_in(&self, folder: &Path) -> Result<Option<Part>> {
        let path = folder.join(HEADER);
        let mut json = Vec::new();
        let mut collect = |piece: &[u8]| {
            json.extend_from_slice(piece);
            Ok(())
        };
        if !self.get(self.relative(&path), document::MAX_BYTES as u64 + 1, &mut collect)? {
            return Ok(None);
        }
        let first =
            Part::from_header(&json, folder).map_err(|cause| cause.context(path.display()))?;
        Ok(Some(first.within(self.root())))
    }

    /// The first part of the source's newest version.
    pub fn newest(&self, guess: SourceArrangement) -> Result<Part> {
        self.header(0, guess)?.ok_or_else(|| {
            error!(
                Invalid,
                "{} is not a share, or may not be read: it has no {HEADER}. \
                 Name one share's folder, such as db/server-0",
                self.root().display()
            )
        })
    }

    /// Every part of a source that is a folder. It fails if any file is missing or damaged.
    pub fn checked(&self, progress: &mut dyn FnMut(Progress)) -> Result<Vec<Part>> {
        let Checked { parts, faults, .. } = check(self.root(), progress)?;
        ensure!(
            faults.is_empty(),
            Damaged,
            "{} is not whole: {}",
            self.root().display(),
            faults.iter().join("; ")
        );
        Ok(parts)
    }

    /// The parts to install: those of the `newest` version, and of the older ones that a share keeps,
    /// whether the source has them or they are `held` already.
    pub fn walk(
        &self,
        newest: &Part,
        held: &[Part],
        publisher: Option<PublicKey>,
    ) -> Result<Vec<Part>> {
        let offered = self.older_versions(newest, held, publisher)?;
        let candidates = offered.iter().chain(held.iter().map(Part::manifest));
        let versions = retention::in_folder(&[newest.manifest()], candidates);

        let lone_shard = newest.lone_shard(self.root());
        let mut parts = Vec::new();
        for (age, version) in versions.into_iter().enumerate() {
            let firsts = Part::firsts(version, newest.server(), self.root(), lone_shard, age)?;
            parts.extend(firsts.iter().flat_map(Part::all));
        }
        Ok(parts)
    }

    /// The source's versions before `newest`, latest first. They end with the first that is `held`,
    /// or before the first that does not belong there or that `publisher` has not signed.
    fn older_versions(
        &self,
        newest: &Part,
        held: &[Part],
        publisher: Option<PublicKey>,
    ) -> Result<Vec<Manifest>> {
        let mut older = Vec::new();
        for age in 1..KEPT_VERSIONS {
            let later = older.last().unwrap_or(newest.manifest());
            let guess = match later.shards() {
                1 => SourceArrangement::Flat,
                _ => SourceArrangement::of(newest, self.root()),
            };
            let first = match self.header(age, guess) {
                Ok(Some(first)) => first,
                Err(cause) if cause.kind() == ErrorKind::Server => return Err(cause),
                // Some web servers answer for a missing file with a page of their own, which is no header.
                Ok(None) | Err(_) => break,
            };

            let version = first.manifest();
            let belongs = first.server() == newest.server()
                && version.name() == later.name()
                && version.sequence() < later.sequence();
            if !belongs || vet::check_signer(version, publisher).is_err() {
                break;
            }
            older.push(version.clone());
            if held.iter().any(|part| part.manifest() == version) {
                break;
            }
        }
        Ok(older)
    }
}
