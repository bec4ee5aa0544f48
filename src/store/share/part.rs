//! A part of a table as one share holds it, and the header that describes it.
//!
//! A [`Part`] is a manifest and a position: which server, shard and part, and in which folder. The
//! names, lengths and digests of its files all follow from those, so it can describe a file that is lost.

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::names::{self, HEADER, PREVIOUS};
use crate::{
    code::Code,
    error::{Result, ensure},
    store::files::{self, cannot},
    table::{
        Layout, Manifest,
        document::{self, Document},
    },
};

/// The columns of the generator of `code` that the node numbered `node` of `server` stores.
pub(crate) fn node_columns(code: &Code, server: usize, node: usize) -> Range<usize> {
    let symbols = code.holding(server).symbols_per_node;
    let start = code.stored(server).start + node * symbols;
    start..start + symbols
}

/// What a share holds of one part of a table, in one shard of one version: a file for each node.
///
/// A classic table is one part. The parts of a compact one have a folder and a header in common.
#[derive(Debug, Clone)]
pub struct Part {
    manifest: Manifest,
    server: usize,
    shard: usize,
    number: usize,
    folder: PathBuf,
    /// How many times `folder` is the `previous` of another.
    age: usize,
}

/// The content of `share.json`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Header {
    server: usize,
    shard: usize,
    manifest: Manifest,
}

impl Part {
    /// The first part of the version `manifest` for `server` and `shard`, placed in `folder`. No
    /// file is read.
    pub(crate) fn new(
        manifest: &Manifest,
        server: usize,
        shard: usize,
        folder: PathBuf,
    ) -> Result<Self> {
        let servers = manifest.code().servers();
        let shards = manifest.shards();
        ensure!(server < servers, Invalid, "there is no server {server} among {servers}");
        ensure!(shard < shards, Invalid, "there is no shard {shard} among {shards}");
        Ok(Self { manifest: manifest.clone(), server, shard, number: 0, folder, age: 0 })
    }

    /// This part, with its age worked out from where its folder lies in the share or shard at `root`.
    pub(crate) fn within(self, root: &Path) -> Self {
        let is_older = |folder: &&Path| *folder != root && folder.ends_with(PREVIOUS);
        Self { age: self.folder.ancestors().take_while(is_older).count(), ..self }
    }

    /// The number of versions in the share that are newer than this part's.
    pub(crate) fn age(&self) -> usize {
        self.age
    }

    /// Whether the share has a newer version than this part's.
    pub(crate) fn is_previous(&self) -> bool {
        self.age > 0
    }

    /// This part's shard, if `root` is the folder of that one shard among several, and not of a whole share.
    pub(crate) fn lone_shard(&self, root: &Path) -> Option<usize> {
        (self.folder == root && self.manifest.shards() > 1).then_some(self.shard)
    }

    /// The first part of each shard of the version `manifest`, which has `age` newer ones in the share of
    /// `server` at `root`. If there is a `lone_shard`, `root` is the folder of only that shard.
    pub(crate) fn firsts(
        manifest: &Manifest,
        server: usize,
        root: &Path,
        lone_shard: Option<usize>,
        age: usize,
    ) -> Result<Vec<Self>> {
        let mut firsts = Vec::new();
        for shard in 0..manifest.shards() {
            let top = match lone_shard {
                None => names::shard_folder(root, manifest.shards(), shard),
                Some(lone) if lone == shard => root.to_owned(),
                Some(_) => continue,
            };
            firsts.push(Self { age, ..Self::new(manifest, server, shard, names::aged(top, age))? });
        }
        Ok(firsts)
    }

    /// A copy of this part that lies in `folder`, with the same age.
    pub(crate) fn moved(&self, folder: PathBuf) -> Self {
        Self { folder, ..self.clone() }
    }

    /// Every part of this version and shard, in order. They share this part's folder.
    pub(crate) fn all(&self) -> impl Iterator<Item = Self> {
        (0..self.manifest.parts()).map(|number| Self { number, ..self.clone() })
    }

    /// Reads the header in `folder`, which lies in the share or shard at `root`, and returns its first part.
    pub(crate) fn open(root: &Path, folder: &Path) -> Result<Self> {
        let path = folder.join(HEADER);
        Self::from_header(&files::read_document(&path)?, folder)
            .map(|part| part.within(root))
            .map_err(|cause| cause.context(path.display()))
    }

    /// The first part of the header `json`, placed in `folder`.
    pub(crate) fn from_header(json: &[u8], folder: &Path) -> Result<Self> {
        let read = |_, members| Header::deserialize(members);
        let Header { server, shard, manifest } =
            Document::from_value(document::parse(json)?, read)?.body;
        Self::new(&manifest, server, shard, folder.to_owned())
    }

    /// The content of `share.json`.
    pub(crate) fn header(&self) -> String {
        let manifest = self.manifest.clone();
        Document::new(
            manifest.format(),
            Header { server: self.server, shard: self.shard, manifest },
        )
        .to_json()
    }

    /// Creates this part's folder, and writes its header there. It is for a staged share, which nobody reads yet.
    pub(crate) fn write_header(&self) -> Result<()> {
        fs::create_dir_all(&self.folder).map_err(cannot("create", &self.folder))?;
        files::write_synced(&self.folder.join(HEADER), self.header())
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

    /// The part's number in its table.
    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// Whether this part loads to the same rows as `other`, as a base does in each version that keeps it.
    pub(crate) fn has_rows_of(&self, other: &Self) -> bool {
        let ours = self.manifest.code();
        let theirs = other.manifest.code();
        self.nodes().map(|node| self.label(node)).eq(other.nodes().map(|node| other.label(node)))
            && self.row_bytes() == other.row_bytes()
            && ours.field() == theirs.field()
            && ours.served(self.server) == theirs.served(other.server)
    }

    /// The folder that holds this part's header.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The folder that holds this part's node files. A compact table's stay in place when the
    /// version grows older.
    pub(crate) fn home(&self) -> &Path {
        let steps = if self.manifest.layout() == Layout::Compact { self.age } else { 0 };
        self.folder.ancestors().nth(steps).unwrap_or(&self.folder)
    }

    /// The words in this shard, numbered as in the whole part.
    pub(crate) fn words(&self) -> Range<usize> {
        self.manifest.shard_words(self.number, self.shard)
    }

    pub(crate) fn row_bytes(&self) -> usize {
        self.manifest.part(self.number).0.row_bytes
    }
}
