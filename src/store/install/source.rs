//! Where a share comes from: a folder, or a web server that shows one and need not list it.
//!
//! Every name that is asked for is made here, of numbers and of digests, so none can leave the folder.

use std::{
    cmp::Reverse,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
};

use itertools::Itertools;

use crate::{
    error::{Result, ensure, error},
    store::{
        Checked, KEPT_VERSIONS, Part, Progress, check,
        files::cannot,
        share::{self, HEADER},
    },
    table::{PublicKey, document},
};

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
            return site.get(
                &name.iter().flat_map(|step| step.to_str()).collect_vec(),
                most_bytes,
                sink,
            );
        }
        let path = &self.root().join(name);
        let mut file = match File::open(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(false),
            file => BufReader::with_capacity(
                1 << 20,
                file.map_err(cannot("read", path))?.take(most_bytes),
            ),
        };
        while let piece @ [_, ..] = file.fill_buf().map_err(cannot("read", path))? {
            let length = piece.len();
            sink(piece).map(|()| file.consume(length))?;
        }
        Ok(true)
    }

    /// The first part of the version that has `age` newer ones, if there is one. It looks first where
    /// that would lie in a share that `is_sharded`.
    fn header(&self, age: usize, is_sharded: bool) -> Result<Option<Part>> {
        for is_sharded in [is_sharded, !is_sharded] {
            let folder =
                share::aged(share::shard_folder(self.root(), 1 + usize::from(is_sharded), 0), age);
            let path = folder.join(HEADER);
            let mut json = Vec::new();
            if self.get(self.relative(&path), document::MAX_BYTES as u64 + 1, &mut |piece| {
                json.extend_from_slice(piece);
                Ok(())
            })? {
                let part = Part::from_header(&json, &folder)
                    .map_err(|cause| cause.context(path.display()))?;
                return Ok(Some(part.within(self.root())));
            }
        }
        Ok(None)
    }

    /// The first part of the source's newest version. `is_sharded` guesses whether the share has a
    /// folder for each shard, and saves a request if it is right.
    pub fn newest(&self, is_sharded: bool) -> Result<Part> {
        self.header(0, is_sharded)?.ok_or_else(|| {
            error!(Invalid, "{} is not a share, or may not be read: it has no {HEADER}. Name one share's folder, such as db/server-0", self.root().display())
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

    /// The parts to install: those of the `newest` version, and of the older ones that are `held` or that the
    /// source has, signed by `publisher` if given. The search ends at the first older version that is held.
    pub fn walk(
        &self,
        newest: &Part,
        held: &[Part],
        publisher: Option<PublicKey>,
    ) -> Result<Vec<Part>> {
        let is_held = |version| held.iter().any(|part| *part.manifest() == version);
        let mut versions = vec![newest.manifest().clone()];
        while let Some(last) = versions.last().filter(|&last| {
            versions.len() < KEPT_VERSIONS && (versions.len() == 1 || !is_held(last.clone()))
        }) {
            let before = match self
                .header(versions.len(), last.shards() > 1 && newest.folder() != self.root())
            {
                Err(cause) if cause.kind() == crate::ErrorKind::Server => return Err(cause),
                // Some servers give a page of their own for what they lack.
                found => found.ok().flatten(),
            };
            let is_before = |part: &Part| {
                (part.server(), part.manifest().name()) == (newest.server(), last.name())
                    && part.manifest().sequence() < last.sequence()
                    && publisher.is_none_or(|key| part.manifest().check_signer(key).is_ok())
            };
            let Some(before) = before.filter(is_before) else { break };
            versions.push(before.manifest().clone());
        }
        let own = held
            .iter()
            .map(Part::manifest)
            .filter(|own| own.sequence() < newest.manifest().sequence());
        let versions =
            versions.iter().chain(own).sorted_by_key(|version| Reverse(version.sequence()));
        let versions = versions.unique_by(|version| version.sequence());
        let alone = (newest.folder() == self.root() && newest.manifest().shards() > 1)
            .then(|| newest.shard());
        let mut parts = Vec::new();
        for (age, version) in share::kept(versions.cloned()).iter().enumerate() {
            parts.extend(
                Part::firsts(version, newest.server(), self.root(), alone, age)?
                    .iter()
                    .flat_map(Part::all),
            );
        }
        Ok(parts)
    }
}
