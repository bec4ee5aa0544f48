//! A share's folder: which versions and shards it holds, and where.

use std::{
    cmp::Reverse,
    ops::Range,
    path::{Path, PathBuf},
};

use itertools::{Itertools, iproduct};
use serde::{Deserialize, Serialize};

use super::files;
use crate::{
    code::Code,
    error::{Error, Result, ensure},
    table::{
        Layout, Manifest,
        document::{self, Document},
        side,
    },
};

pub(crate) const MANIFEST: &str = "manifest.json";
/// The file, beside a recovered folder's manifest, that holds a later sequence number that was already used.
pub(crate) const SEQUENCE: &str = "last-sequence";
pub(crate) const HEADER: &str = "share.json";
pub(crate) const PREVIOUS: &str = "previous";
pub(crate) const SERVER: &str = "server-";
pub(crate) const SHARD: &str = "shard-";
pub(crate) const NODE: &str = "node-";

/// The most versions that a share keeps. Each older one lies in the `previous` of the one after it.
pub const KEPT_VERSIONS: usize = 8;

/// The versions that a share keeps of `versions`, which are newest first: at most
/// [`KEPT_VERSIONS`], on at most two bases.
pub(crate) fn kept(versions: impl IntoIterator<Item = Manifest>) -> Vec<Manifest> {
    let mut kept = versions.into_iter().take(KEPT_VERSIONS).collect_vec();
    kept.truncate(kept.chunk_by(Manifest::has_base_of).take(2).map(<[_]>::len).sum());
    kept
}

/// What one server holds of a database.
#[derive(Debug, Clone)]
pub struct Share {
    parts: Vec<Part>,
}

impl Share {
    /// Opens the share at `path`, a folder such as `DIR/server-0` or `DIR/server-0/shard-1`, by
    /// reading its headers.
    ///
    /// An older version is left out, with a warning in the log, if its header is damaged.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let (share, damaged) = Self::salvage(path.as_ref())?;
        damaged.into_iter().try_for_each(Err).map(|()| share)
    }

    /// Like [`Self::open`], but goes on past damaged headers of the newest version, and returns
    /// their errors too.
    pub(crate) fn salvage(path: &Path) -> Result<(Self, Vec<Error>)> {
        let mut parts = Vec::new();
        let mut damaged = Vec::new();
        for folder in part_folders(path, is_own_file)?.into_iter().chain(older_folders(path)?) {
            match Part::open(path, &folder) {
                Ok(part) => parts.extend(part.all()),
                Err(cause) if folder != path && folder.ends_with(PREVIOUS) => {
                    tracing::warn!(%cause, "an older version is left out");
                }
                Err(cause) => damaged.push(cause),
            }
        }
        if parts.is_empty() && !damaged.is_empty() {
            return Err(damaged.remove(0));
        }
        parts.sort_by_key(|part| (Reverse(part.manifest.sequence()), part.shard, part.number));
        let shown = path.display();
        ensure!(
            !parts.is_empty() || !path.join(MANIFEST).exists(),
            Invalid,
            "{shown} holds a whole build; name one share in it, such as {}",
            path.join("server-0").display()
        );
        ensure!(!parts.is_empty(), Invalid, "{shown} is not a share: it has no {HEADER}");
        for pair in parts.windows(2) {
            let a = &pair[0];
            let b = &pair[1];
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
        parts.dedup_by(|a, b| {
            a.manifest == b.manifest && (a.shard, a.number) == (b.shard, b.number)
        });
        Ok((Self { parts }, damaged))
    }

    /// Every part of every shard of every version, newest first. There is at least one.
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

/// The folders in `share` of the newest two versions that hold a file for whose name `counts` is true.
pub(crate) fn part_folders(share: &Path, counts: fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    folders_at(share, 0..2, |names| names.iter().any(|name| counts(name)))
}

/// The folders that hold the header of a version before the previous one.
pub(crate) fn older_folders(share: &Path) -> Result<Vec<PathBuf>> {
    folders_at(share, 2..KEPT_VERSIONS, |names| names.iter().any(|name| name == HEADER))
}

/// The folders in `share` of the versions whose age, the number of newer versions, is in `ages`. A
/// folder is left out unless `counts` is true of the names in it.
pub(crate) fn folders_at(
    share: &Path,
    ages: Range<usize>,
    counts: impl Fn(&[String]) -> bool,
) -> Result<Vec<PathBuf>> {
    let shards = files::list(share)?.into_iter().filter(|n| files::numbered(n, SHARD).is_some());
    let homes = [share.to_owned()].into_iter().chain(shards.map(|name| share.join(name)));
    let mut folders = Vec::new();
    for folder in
        iproduct!(homes, ages).map(|(home, age)| aged(home, age)).filter(|folder| folder.is_dir())
    {
        if counts(&files::list(&folder)?) {
            folders.push(folder);
        }
    }
    Ok(folders)
}

/// The folder of the version that has `age` newer ones, given that of the newest.
pub(crate) fn aged(mut newest: PathBuf, age: usize) -> PathBuf {
    newest.extend(vec![PREVIOUS; age]);
    newest
}

/// Whether `name` is that of a header, a node file or a side file.
pub(crate) fn is_part_file(name: &str) -> bool {
    let is_digest = |text: &str| text.len() == 16 && text.bytes().all(|b| b.is_ascii_hexdigit());
    let stem =
        name.rsplit_once('-').filter(|(_, end)| is_digest(end)).map_or(name, |(stem, _)| stem);
    name == HEADER
        || files::numbered(stem, NODE).is_some()
        || name.strip_prefix(side::PREFIX).is_some_and(is_digest)
}

/// Whether a file called `name` must belong to its folder's own version. A compact node need not:
/// it may be the previous version's.
pub(crate) fn is_own_file(name: &str) -> bool {
    name == HEADER || files::numbered(name, NODE).is_some()
}

/// The folder in `share` of the newest version's shard numbered `shard`, of `shards` in all.
pub(crate) fn shard_folder(share: &Path, shards: usize, shard: usize) -> PathBuf {
    if shards == 1 { share.to_owned() } else { share.join(format!("{SHARD}{shard}")) }
}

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

    pub(crate) fn is_previous(&self) -> bool {
        self.age > 0
    }

    /// The first part of each shard of the version `manifest`, which has `age` newer ones in the share of
    /// `server` at `root`. If `alone` numbers a shard, `root` is the folder of only that shard.
    pub(crate) fn firsts(
        manifest: &Manifest,
        server: usize,
        root: &Path,
        alone: Option<usize>,
        age: usize,
    ) -> Result<Vec<Self>> {
        let shards = (0..manifest.shards()).filter(|&shard| alone.is_none_or(|own| own == shard));
        let first = |shard| {
            let home = if alone.is_some() {
                root.into()
            } else {
                shard_folder(root, manifest.shards(), shard)
            };
            Ok(Self { age, ..Self::new(manifest, server, shard, aged(home, age))? })
        };
        shards.map(first).collect()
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

    pub(crate) fn from_header(json: &[u8], folder: &Path) -> Result<Self> {
        let read = |_, members| Header::deserialize(members);
        let Header { server, shard, manifest } =
            Document::from_value(document::parse(json)?, read)?.body;
        Self::new(&manifest, server, shard, folder.to_owned())
    }

    /// The content of `share.json`.
    pub(crate) fn header(&self) -> String {
        let server = self.server;
        let shard = self.shard;
        let manifest = self.manifest.clone();
        Document::new(manifest.format(), Header { server, shard, manifest }).to_json()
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
            && (self.row_bytes(), ours.field()) == (other.row_bytes(), theirs.field())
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

    pub(crate) fn words(&self) -> Range<usize> {
        self.manifest.shard_words(self.number, self.shard)
    }

    pub(crate) fn row_bytes(&self) -> usize {
        self.manifest.part(self.number).0.row_bytes
    }
}
