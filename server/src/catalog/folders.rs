//! The versions that a database's folders hold now, and which of them are whole.

use std::{
    cmp::Reverse,
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use itertools::Itertools;
use pirx::Hint;
use pirx::internal::PartExt;
use pirx::internal::ShareExt;
use pirx::store::{Part, Share};

use crate::Error;

/// Reads the headers of the database `name` in the folders `paths`. Returns each version's parts,
/// newest first, or why that version cannot be served. There is at least one.
///
/// A version is whole if it has every shard that has a folder here. It needs all its shards if some
/// version has them all, or `had_all`.
pub fn read(
    name: &str,
    paths: &[PathBuf],
    had_all: bool,
) -> Result<Vec<Result<Vec<Part>, Error>>, Error> {
    let mut parts = Vec::new();
    let mut versions = Vec::new();
    for path in paths {
        let (share, damaged) = Share::salvage(path)?;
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

    let by_version = || parts.chunk_by(|a, b| a.manifest() == b.manifest());
    let shards_of = |parts: &[Part]| parts.iter().map(Part::shard).collect::<BTreeSet<_>>();
    let needs_all =
        had_all || by_version().any(|own| shards_of(own).len() == own[0].manifest().shards());
    let given = &shards_of(&parts) | &paths.iter().flat_map(|path| shard_folders(path)).collect();
    versions.extend(by_version().map(|own| {
        let manifest = own[0].manifest();
        let held = shards_of(own);
        let needed = (0..manifest.shards()).filter(|shard| needs_all || given.contains(shard));
        match needed.filter(|shard| !held.contains(shard)).join(", ") {
            missing if missing.is_empty() => Ok(own.to_vec()),
            missing => Err(Error::new(format!(
                "version {} of {name:?} lacks shard {missing}: finish copying it, as {} does",
                manifest.version(),
                Hint::Install
            ))),
        }
    }));
    Ok(versions)
}

/// The numbers of the shards that have folders in this one, even empty ones.
fn shard_folders(path: &Path) -> Vec<usize> {
    let names = path.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    names.filter_map(|name| name.to_str()?.strip_prefix("shard-")?.parse().ok()).collect()
}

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
        } else if same_sequence && (a.number(), a.shard()) == (b.number(), b.shard()) {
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
