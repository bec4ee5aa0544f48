//! The files that an install has fetched, whole or in part. They outlast a failure, so that the next
//! install goes on from there.
//!
//! Each is named after its content, since its place in a share changes from version to version.
//! None is trusted: the stage verifies a file whenever it takes one.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{Read, Write},
    path::{Path, PathBuf},
};

use super::source::Source;
use crate::{
    error::{Result, ensure},
    store::{
        Part, Progress,
        files::{self, cannot},
    },
    table::side::SideFile,
};

/// What a manifest says of a file, short of verifying it.
pub(super) struct Wanted {
    /// The name of its download.
    key: String,
    /// The bytes that it must begin with.
    header: Vec<u8>,
    /// The length of the rest.
    pub data_bytes: u64,
}

impl Wanted {
    pub fn node(part: &Part, node: usize) -> Self {
        let label = part.label(node);
        let header = label.header();
        Self { key: blake3::hash(&header).to_string(), header, data_bytes: label.bytes }
    }

    pub fn side_file(file: SideFile) -> Self {
        Self { key: file.name(), header: Vec::new(), data_bytes: file.bytes as u64 }
    }

    /// How many of the file's first `bytes` are data.
    pub fn data_among(&self, bytes: u64) -> u64 {
        bytes.saturating_sub(self.header.len() as u64)
    }

    fn length(&self) -> u64 {
        self.header.len() as u64 + self.data_bytes
    }
}

/// The folder of downloads, which need not exist.
pub(super) struct Downloads(PathBuf);

impl Downloads {
    pub fn new(folder: PathBuf) -> Self {
        Self(folder)
    }

    pub fn path(&self, wanted: &Wanted) -> PathBuf {
        self.0.join(&wanted.key)
    }

    /// Completes the download of `wanted`, which is at `name` in `source`. Returns how many of its
    /// bytes were there before.
    pub fn complete(
        &self,
        wanted: &Wanted,
        source: &Source,
        name: &Path,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<u64> {
        let path = self.path(wanted);
        let length = wanted.length();
        let had = self.keep_if_begun(wanted)?;
        fs::create_dir_all(&self.0).map_err(cannot("create", &self.0))?;
        let file = File::options().create(true).append(true).open(&path);
        let mut file = file.map_err(cannot("write", &path))?;

        let mut done = had;
        let mut append = |piece: &[u8]| {
            done += piece.len() as u64;
            progress(Progress { stage: "copying", done, total: Some(length) });
            file.write_all(piece).map_err(cannot("write", &path))
        };
        let found =
            if had < length { source.file(name, had..length, &mut append) } else { Ok(true) };
        file.sync_all().map_err(cannot("write", &path))?;
        if done < length {
            self.keep_if_begun(wanted)?;
        }

        let origin = source.root().join(name);
        let shown = origin.display();
        ensure!(found?, Damaged, "{shown} is missing");
        ensure!(done == length, Damaged, "{shown} is cut short: it has {done} bytes, not {length}");
        Ok(had)
    }

    /// The length of the download of `wanted`. One that cannot be that file's start, as a host's
    /// error page cannot, is removed.
    fn keep_if_begun(&self, wanted: &Wanted) -> Result<u64> {
        let path = self.path(wanted);
        let Ok(mut file) = File::open(&path) else { return Ok(0) };
        let length = file.metadata().map_err(cannot("read", &path))?.len();
        let mut header = vec![0; wanted.header.len()];
        let begins_well = file.read_exact(&mut header).is_ok() && header == wanted.header;
        if begins_well && (1..=wanted.length()).contains(&length) {
            return Ok(length);
        }
        self.discard(wanted)?;
        Ok(0)
    }

    pub fn discard(&self, wanted: &Wanted) -> Result<()> {
        let path = self.path(wanted);
        fs::remove_file(&path).map_err(cannot("remove", &path))
    }

    /// Removes every download that is no file of `parts`.
    pub fn keep_only(&self, parts: &[Part]) -> Result<()> {
        if !self.0.exists() {
            return Ok(());
        }
        let mut needed = HashSet::new();
        for part in parts {
            needed.extend(part.nodes().map(|node| Wanted::node(part, node).key));
            needed.extend(part.side_file().map(|(file, _)| Wanted::side_file(file).key));
        }
        for name in files::list(&self.0)?.iter().filter(|&name| !needed.contains(name)) {
            let path = self.0.join(name);
            fs::remove_file(&path).map_err(cannot("remove", &path))?;
        }
        Ok(())
    }

    /// Removes the folder, unless it holds a download.
    pub fn remove_if_empty(&self) {
        fs::remove_dir(&self.0).ok();
    }
}
