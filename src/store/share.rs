//! A share's folder: which versions and shards it holds, and where.

use std::{
    cmp::Reverse,
    ops::Range,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::files;
use crate::{
    code::Code,
    error::{Result, ensure},
    table::{
        Manifest,
        document::{self, Document},
    },
};

pub(crate) const MANIFEST: &str = "manifest.json";
pub(crate) const HEADER: &str = "share.json";
pub(crate) const PREVIOUS: &str = "previous";
pub(crate) const SERVER: &str = "server-";
pub(crate) const SHARD: &str = "shard-";
pub(crate) const NODE: &str = "node-";

/// What one server holds of a database.
#[derive(Debug, Clone)]
pub struct Share {
    parts: Vec<Part>,
}

impl Share {
    /// Reads the headers in a folder such as `DIR/server-0` or `DIR/server-0/shard-1`.
    ///
    /// The previous version is left out, with a warning in the log, if its header is damaged.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut parts = Vec::new();
        for folder in part_folders(path)? {
            match Part::open(&folder) {
                Ok(part) => parts.push(part),
                Err(cause) if folder != path && folder.ends_with(PREVIOUS) => {
                    tracing::warn!(%cause, "the previous version is left out");
                }
                Err(cause) => return Err(cause),
            }
        }
        parts.sort_by_key(|part| (Reverse(part.manifest.sequence()), part.shard));
        let shown = path.display();
        ensure!(
            !parts.is_empty() || !path.join(MANIFEST).exists(),
            Invalid,
            "{shown} holds a whole build; name one share in it, such as {}",
            path.join("server-0").display()
        );
        ensure!(!parts.is_empty(), Invalid, "{shown} is not a share: it has no {HEADER}");
        for pair in parts.windows(2) {
            let (a, b) = (&pair[0], &pair[1]);
            ensure!(
                (a.manifest.name(), a.server) == (b.manifest.name(), b.server)
                    && (a.manifest == b.manifest || a.manifest.sequence() != b.manifest.sequence()),
                Damaged,
                "{} and {} belong to different builds or servers",
                a.folder.display(),
                b.folder.display()
            );
        }
        // A copy that was cut short can leave one version in both places.
        parts.dedup_by(|a, b| a.manifest == b.manifest && a.shard == b.shard);
        Ok(Self { parts })
    }

    /// Every shard of every version, newest first. There is at least one.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// The manifest of the newest version.
    pub fn manifest(&self) -> &Manifest {
        &self.parts[0].manifest
    }

    /// This share's number.
    pub fn server(&self) -> usize {
        self.parts[0].server
    }
}

/// The folders of a share that hold a header or a node, whole or not.
pub(crate) fn part_folders(share: &Path) -> Result<Vec<PathBuf>> {
    let shards = files::list(share)?.into_iter().filter(|n| files::numbered(n, SHARD).is_some());
    let mut folders = Vec::new();
    for newest in [share.to_owned()].into_iter().chain(shards.map(|name| share.join(name))) {
        let previous = newest.join(PREVIOUS);
        for folder in [newest, previous].into_iter().filter(|folder| folder.is_dir()) {
            if files::list(&folder)?.iter().any(|name| is_part_file(name)) {
                folders.push(folder);
            }
        }
    }
    Ok(folders)
}

pub(crate) fn is_part_file(name: &str) -> bool {
    name == HEADER || files::numbered(name, NODE).is_some()
}

/// Where in its share a shard of the newest version lies.
pub(crate) fn shard_folder(share: &Path, shards: usize, shard: usize) -> PathBuf {
    if shards == 1 { share.to_owned() } else { share.join(format!("{SHARD}{shard}")) }
}

pub(crate) fn node_path(folder: &Path, node: usize) -> PathBuf {
    folder.join(format!("{NODE}{node}"))
}

/// The columns of the generator that a node stores.
pub(crate) fn node_columns(code: &Code, server: usize, node: usize) -> Range<usize> {
    let symbols = code.holding(server).symbols_per_node;
    let start = code.stored(server).start + node * symbols;
    start..start + symbols
}

/// One shard of one version of a share: a folder with a header and a file for each node.
#[derive(Debug, Clone)]
pub struct Part {
    manifest: Manifest,
    server: usize,
    shard: usize,
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Header {
    server: usize,
    shard: usize,
    manifest: Manifest,
}

impl Part {
    /// The part that belongs in `folder`, whatever is there now.
    pub(crate) fn new(
        manifest: &Manifest,
        server: usize,
        shard: usize,
        folder: PathBuf,
    ) -> Result<Self> {
        let (servers, shards) = (manifest.code().servers(), manifest.shards());
        ensure!(server < servers, Invalid, "there is no server {server} among {servers}");
        ensure!(shard < shards, Invalid, "there is no shard {shard} among {shards}");
        Ok(Self { manifest: manifest.clone(), server, shard, folder })
    }

    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(HEADER);
        Self::from_header(&files::read_document(&path)?, folder)
            .map_err(|cause| cause.context(path.display()))
    }

    pub(crate) fn from_header(json: &[u8], folder: &Path) -> Result<Self> {
        let Header { server, shard, manifest } = Document::from_value(document::parse(json)?)?.body;
        Self::new(&manifest, server, shard, folder.to_owned())
    }

    /// The content of `share.json`.
    pub(crate) fn header(&self) -> String {
        let (server, shard, manifest) = (self.server, self.shard, self.manifest.clone());
        Document::new(Header { server, shard, manifest }).to_json()
    }

    /// The manifest of this version.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The share's number.
    pub fn server(&self) -> usize {
        self.server
    }

    /// The shard's number: 0 in a share that is whole.
    pub fn shard(&self) -> usize {
        self.shard
    }

    /// Where its files are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn words(&self) -> Range<usize> {
        self.manifest.shard_words(self.shard)
    }
}
