//! The shares that a repair or an export draws on: folders and running servers.
//!
//! A [`Helper`] lists the parts that it holds. For each it offers [`SymbolSource`]s, among which a
//! repair plan chooses.

use std::{collections::HashSet, ops::Range, path::Path};

use itertools::Itertools;

use crate::{
    error::{Error, Hint, Result, error},
    matrix::Matrix,
    store::{Part, share, side},
    table::{Manifest, side::SideFile},
};

/// A running server that combines the symbols it serves.
pub(super) trait Remote: Send + Sync {
    /// For each of `words` of `part` in turn, `matrix` times the symbols that the server serves.
    /// Only the reply's length is checked.
    fn combine(&self, part: &Part, words: Range<usize>, matrix: &Matrix) -> Result<Vec<u8>>;

    /// Fetches the side `file` of the version `manifest`, and checks its digest.
    fn side_file(&self, manifest: &Manifest, file: SideFile) -> Result<Vec<u8>>;
}

/// A share that a repair or an export reads from: a folder, or a running server.
pub(super) struct Helper {
    /// The share's path, or the server's address.
    pub name: String,
    /// The parts that the share holds. A server's parts have no folder.
    pub parts: Vec<Part>,
    /// How to reach the share, if it is a server.
    pub remote: Option<Box<dyn Remote>>,
}

/// The words that all servers code together: one shard of one part of one version.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct PartShard<'a> {
    pub manifest: &'a Manifest,
    pub part: usize,
    pub shard: usize,
}

impl<'a> PartShard<'a> {
    pub fn of(part: &'a Part) -> Self {
        Self { manifest: part.manifest(), part: part.number(), shard: part.shard() }
    }
}

/// A source of symbols that are read together: a node file, or all that a server serves.
#[derive(Clone)]
pub(super) struct SymbolSource<'a> {
    pub name: String,
    pub part: &'a Part,
    pub access: SymbolLocation<'a>,
}

/// Where a source's symbols are read.
#[derive(Clone, Copy)]
pub(super) enum SymbolLocation<'a> {
    /// The file of the node with this number.
    Node(usize),
    Remote(&'a dyn Remote),
}

impl Helper {
    /// The share in the folder `path`, with whichever of its parts still have their headers.
    pub fn folder(path: &Path) -> Result<Self> {
        let parts = share::readable_parts(path)?;
        Ok(Self { name: path.display().to_string(), parts, remote: None })
    }

    pub fn versions(&self) -> impl Iterator<Item = &Manifest> {
        self.parts.iter().map(Part::manifest).unique_by(|manifest| manifest.version())
    }

    pub fn holds(&self, manifest: &Manifest) -> bool {
        self.parts.iter().any(|part| part.manifest() == manifest)
    }

    /// The sources of the `wanted` words' symbols: one for each node of a folder, and one for a server.
    pub fn holders(&self, wanted: PartShard) -> Vec<SymbolSource<'_>> {
        let Some(part) = self.parts.iter().find(|part| PartShard::of(part) == wanted) else {
            return Vec::new();
        };
        match self.remote.as_deref() {
            None => part.nodes().map(|node| SymbolSource::node(part, node)).collect(),
            Some(remote) => {
                vec![SymbolSource {
                    name: self.name.clone(),
                    part,
                    access: SymbolLocation::Remote(remote),
                }]
            }
        }
    }

    /// The helper's name and the versions that it holds, for a message.
    pub fn describe(&self) -> String {
        let versions = self.versions().map(describe);
        format!("{} holds {}", self.name, versions.format(" and "))
    }
}

/// Reads the side `file` from the first of `helpers` that has it whole, and adds each failure to `faults`.
pub(super) fn side_file<'a>(
    helpers: impl IntoIterator<Item = &'a Helper>,
    file: SideFile,
    faults: &mut Vec<String>,
) -> Result<Vec<u8>> {
    for Helper { parts, remote, .. } in helpers {
        // Versions that have a side file in common may have it at one path, which is tried once.
        let mut tried = HashSet::new();
        for part in parts {
            let Some((held, path)) = part.side_file() else { continue };
            if held != file || !tried.insert(path.clone()) {
                continue;
            }
            let content = match remote {
                Some(remote) => remote.side_file(part.manifest(), file),
                None => side::read(file, &path),
            };
            match content {
                Ok(content) => return Ok(content),
                Err(cause) => faults.push(cause.to_string()),
            }
        }
    }
    Err(error!(
        Damaged,
        hint = Hint::Shares,
        "no share holds {} whole: give another with {hint}",
        file.name()
    ))
}

/// A version and its database's name, for a message.
pub(super) fn describe(manifest: &Manifest) -> String {
    format!("version {} of {:?}", manifest.version(), manifest.name())
}

/// The versions that every helper holds, newest first.
pub(super) fn common_versions(helpers: &[Helper]) -> Vec<Manifest> {
    let first = helpers.iter().take(1).flat_map(Helper::versions);
    let common = first.filter(|manifest| helpers.iter().all(|helper| helper.holds(manifest)));
    common.cloned().sorted_by_key(Manifest::sequence).rev().collect()
}

/// The error for `helpers` whose versions do not go together.
pub(super) fn different_builds(helpers: &[Helper]) -> Error {
    let held = helpers.iter().map(Helper::describe).join("; ");
    error!(Invalid, "the shares given are from different builds: {held}")
}

impl<'a> SymbolSource<'a> {
    pub fn node(part: &'a Part, node: usize) -> Self {
        Self {
            name: part.node_path(node).display().to_string(),
            part,
            access: SymbolLocation::Node(node),
        }
    }

    /// The generator's columns for the symbols that this source has.
    pub fn columns(&self) -> Range<usize> {
        match self.access {
            SymbolLocation::Node(node) => self.part.node_columns(node),
            SymbolLocation::Remote(_) => self.part.manifest().code().served(self.part.server()),
        }
    }
}

/// `cause`, followed by the `faults` for which helpers were left out, since those may explain it.
pub(super) fn with_faults(cause: Error, faults: &[String]) -> Error {
    let faults: String = faults.iter().map(|fault| format!("\nleft out: {fault}")).collect();
    cause.followed_by(faults)
}
