//! The versions that a database's folders hold now, and which of them are whole.
//!
//! An operator may name a share's folder, or the folders of some of its shards. Their parts are pooled
//! and grouped by version, and a version that lacks a shard is taken to be still on its way.

use std::{cmp::Reverse, collections::BTreeSet, path::PathBuf};

use itertools::Itertools;
use pirx::{
    Hint,
    internal::{
        ManifestExt, PartExt, ShareExt,
        share::{self, Salvaged},
    },
    store::{Part, Share},
};

use crate::Error;

/// The parts of one version, or why that version cannot be served.
pub type OnDisk = Result<Vec<Part>, Error>;

/// What a database's folders hold.
pub struct Found {
    /// The versions that are not withdrawn, newest first. There is at least one.
    pub versions: Vec<OnDisk>,
    /// The lowest sequence number that no manifest here withdraws.
    pub oldest: u64,
}

impl Found {
    /// The parts of each version that is whole.
    pub fn whole(&self) -> Vec<Vec<Part>> {
        self.versions.iter().flatten().cloned().collect()
    }
}

/// The shards that a version needs to be whole.
#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    /// All that its manifest has.
    AllShards,
    /// Those that have a folder here, or all if some version here has all of its own.
    ShardsPresent,
}

/// Reads the headers of the database `name` in the folders `paths`.
pub fn read(name: &str, paths: &[PathBuf], needs: Needs) -> Result<Found, Error> {
    let mut parts = Vec::new();
    let mut versions = Vec::new();
    for path in paths {
        let Salvaged { share, damaged } = Share::salvage(path)?;
        let found = share.manifest().name();
        if found != name {
            let cause = format!("it now holds {found:?}; restart to serve that");
            return Err(Error::file(&format!("a share of {name:?}"), path, cause));
        }
        parts.extend_from_slice(share.parts());
        versions.extend(damaged.into_iter().map(|cause| Err(cause.into())));
    }
    parts.sort_by_key(|part| (Reverse(part.manifest().sequence()), part.number(), part.shard()));
    check_agreement(name, &parts)?;

    // A plain copy of a share leaves the files of withdrawn versions behind.
    let oldest = parts.iter().map(|part| part.manifest().oldest()).max().unwrap_or(0);
    parts.retain(|part| part.manifest().sequence() >= oldest);

    let by_version = parts.chunk_by(|a, b| a.manifest() == b.manifest()).collect_vec();
    let has_all = |parts: &&[Part]| shards_of(parts).len() == parts[0].manifest().shards();
    let needs_all = needs == Needs::AllShards || by_version.iter().any(has_all);
    let mut present = shards_of(&parts);
    present.extend(paths.iter().flat_map(|path| share::intended_shards(path)));

    for version in by_version {
        let all = 0..version[0].manifest().shards();
        let needed = all.filter(|shard| needs_all || present.contains(shard));
        versions.push(if_whole(version, needed));
    }
    Ok(Found { versions, oldest })
}

fn shards_of(parts: &[Part]) -> BTreeSet<usize> {
    parts.iter().map(Part::shard).collect()
}

/// The `parts` of one version, unless they lack one of the `needed` shards.
fn if_whole(parts: &[Part], needed: impl Iterator<Item = usize>) -> OnDisk {
    let held = shards_of(parts);
    let missing = needed.filter(|shard| !held.contains(shard)).join(", ");
    if missing.is_empty() {
        return Ok(parts.to_vec());
    }
    let manifest = parts[0].manifest();
    Err(Error::new(format!(
        "version {} of {:?} lacks shard {missing}: finish copying it, as {} does",
        manifest.version(),
        manifest.name(),
        Hint::Install
    )))
}

/// Fails unless the sorted `parts` of the database `name` can be served together.
fn check_agreement(name: &str, parts: &[Part]) -> Result<(), Error> {
    for [a, b] in parts.array_windows() {
        let same_sequence = a.manifest().sequence() == b.manifest().sequence();
        let fault = if a.server() != b.server() {
            "are different servers' shares, and whoever serves both may learn the keys"
        } else if same_sequence && a.manifest() != b.manifest() {
            &format!(
                "are from different builds with one name; give each a {} of its own",
                Hint::Name
            )
        } else if same_sequence && a.number() == b.number() && a.shard() == b.shard() {
            "are the same rows; name them once"
        } else {
            continue;
        };
        let a = a.folder().display();
        let b = b.folder().display();
        return Err(Error::new(format!("{a} and {b} of database {name:?} {fault}")));
    }
    Ok(())
}
