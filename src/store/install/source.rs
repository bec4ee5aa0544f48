//! Where a share comes from: a folder, or a web server that shows one and need not list it.
//!
//! Every name that is asked for is made here, of numbers and of digests, so none can leave the folder.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

use itertools::Itertools;

use crate::{
    error::{Error, ErrorKind, Result, ensure, error},
    store::{
        Checked, Part, Progress, check,
        files::{self, cannot},
        share::names::{self, HEADER, MANIFEST, SHARD},
    },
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

    /// Whether `cause` may mean only that a source has no such file. Hosts say that in many ways:
    /// with a refusal, a redirect, or a page of their own in the file's place.
    pub fn may_lack(cause: &Error) -> bool {
        #[cfg(feature = "client")]
        if let Some(refusal) = crate::transport::Refusal::behind(cause) {
            return refusal.may_be_absent;
        }
        !matches!(cause.kind(), ErrorKind::Server | ErrorKind::Io)
    }

    /// Gives `sink` the bytes `rest` of the file at `name` piece by piece, and returns whether the file
    /// exists. A file that goes on past them is cut short in a folder, and is an error on a web server.
    pub fn file(
        &self,
        name: &Path,
        rest: Range<u64>,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        #[cfg(feature = "client")]
        if let Self::Site(_, site) = self {
            return site.file(&steps(name), rest, sink);
        }

        let path = self.root().join(name);
        let mut file = match File::open(&path) {
            Ok(file) => file,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(false),
            Err(cause) => return Err(cannot("read", &path)(cause)),
        };
        file.seek(SeekFrom::Start(rest.start)).map_err(cannot("read", &path))?;
        let mut reader = BufReader::with_capacity(PIECE_BYTES, file.take(rest.end - rest.start));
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
    pub fn header(&self, age: usize, guess: SourceArrangement) -> Result<Option<Part>> {
        let flat = self.root().to_owned();
        let sharded = self.root().join(format!("{SHARD}0"));
        let tops = match guess {
            SourceArrangement::Flat => [flat, sharded],
            SourceArrangement::Sharded => [sharded, flat],
        };
        let mut first_failure = None;
        for top in tops {
            match self.header_in(&names::aged(top, age)) {
                Ok(Some(first)) => return Ok(Some(first)),
                Ok(None) => {}
                Err(cause) if Self::may_lack(&cause) => {
                    first_failure = first_failure.or(Some(cause))
                }
                Err(cause) => return Err(cause),
            }
        }
        first_failure.map_or(Ok(None), Err)
    }

    /// The content of the header at `path`, if there is one.
    fn document(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        #[cfg(feature = "client")]
        if let Self::Site(_, site) = self {
            let most_bytes = crate::table::document::MAX_BYTES as u64 + 1;
            return site.document(&steps(self.relative(path)), most_bytes);
        }
        path.try_exists().unwrap_or(true).then(|| files::read_document(path)).transpose()
    }

    /// The first part of the header in `folder`, if it has one.
    fn header_in(&self, folder: &Path) -> Result<Option<Part>> {
        let path = folder.join(HEADER);
        let Some(json) = self.document(&path)? else { return Ok(None) };
        let first =
            Part::from_header(&json, folder).map_err(|cause| cause.context(path.display()))?;
        Ok(Some(first.within(self.root())))
    }

    /// The first part of the source's newest version.
    pub fn newest(&self, guess: SourceArrangement) -> Result<Part> {
        self.header(0, guess)?.ok_or_else(|| {
            error!(
                Invalid,
                "{} is not a share: it has no {HEADER}. \
                 Name one share's folder, such as db/server-0",
                self.root().display()
            )
        })
    }

    /// The first part of the newest version of a source that is a folder. It fails if any file there
    /// is missing or damaged.
    pub fn checked_newest(&self, progress: &mut dyn FnMut(Progress)) -> Result<Part> {
        let Checked { mut parts, faults, .. } = check(self.root(), progress)?;
        ensure!(
            faults.is_empty(),
            Damaged,
            "{} is not whole: {}",
            self.root().display(),
            faults.iter().join("; ")
        );
        Ok(parts.swap_remove(0))
    }

    /// Fails if the source is a path at which no share will ever appear, since something else is there.
    pub fn check_path(&self) -> Result<()> {
        let root = self.root();
        let shown = root.display();
        ensure!(!root.is_file(), Invalid, "{shown} is a file; name a share's folder");
        ensure!(
            !root.join(MANIFEST).exists(),
            Invalid,
            "{shown} holds a whole build; name one share in it, such as {}",
            names::share_folder(root, 0).display()
        );
        Ok(())
    }
}

/// The segments of the URL's path that stands for `name`.
#[cfg(feature = "client")]
fn steps(name: &Path) -> Vec<&str> {
    name.iter().filter_map(|step| step.to_str()).collect()
}
