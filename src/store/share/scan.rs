//! Finds the versions that a share's folder holds, and reads their headers.
//!
//! A scan looks at the top of the share and in each shard's folder, and from each goes down the chain
//! of `previous` folders. Callers differ in the ages that they look at, in the [`Evidence`] that makes
//! a folder a version's, and in what they make of a header that cannot be read.

use std::{
    ops::Range,
    path::{self, Path, PathBuf},
};

use itertools::iproduct;

use super::{
    Part,
    names::{self, HEADER, PREVIOUS, SERVER, SHARD},
    retention::KEPT_VERSIONS,
};
use crate::{
    error::{Error, Result},
    store::files,
    table::Layout,
};

/// The ages of the newest version and the one before it, which are noticed even without a header.
pub const RECENT: Range<usize> = 0..2;
/// The ages of the other versions that a share may keep.
pub const OLDER: Range<usize> = 2..KEPT_VERSIONS;

/// What a folder must hold to count as a version's.
#[derive(Clone, Copy)]
pub enum Evidence {
    /// Nothing: an empty folder counts too.
    None,
    /// A header, a node file or a side file, though it may be an older version's.
    PartFile,
    /// A header or a classic node file, which can only be this version's.
    OwnFile,
    /// A header.
    Header,
}

impl Evidence {
    /// Whether a folder with the files called `held` has this evidence.
    pub fn is_among(self, held: &[String]) -> bool {
        match self {
            Self::None => true,
            Self::PartFile => held.iter().any(|name| names::is_part_file(name)),
            Self::OwnFile => held.iter().any(|name| names::is_own_file(name)),
            Self::Header => held.iter().any(|name| name == HEADER),
        }
    }
}

/// The headers in a share's folder, in the order in which they were found.
#[derive(Default)]
pub struct Scan {
    /// The first part of each folder whose header was read.
    pub firsts: Vec<Part>,
    pub unreadable: Vec<Unreadable>,
}

/// A version's folder whose header is missing or damaged, or cannot be read just now.
pub struct Unreadable {
    pub folder: PathBuf,
    pub cause: Error,
}

impl Scan {
    /// Reads the header of every version in `share`. That may be the folder of an older version, and
    /// the newer ones are then left out.
    pub fn whole(share: &Path) -> Result<Self> {
        if let Some(Nested { top, folder }) = Nested::at(share) {
            let mut scan = Self::whole(&top)?;
            scan.firsts.retain(|first| first.folder().starts_with(&folder));
            scan.unreadable.retain(|unreadable| unreadable.folder.starts_with(&folder));
            return Ok(scan);
        }
        let mut found = folders(share, RECENT, Evidence::OwnFile)?;
        found.extend(folders(share, OLDER, Evidence::Header)?);
        Ok(Self::read(share, found))
    }

    /// Reads the header in each of the [`folders`] that these arguments select.
    pub fn of(share: &Path, ages: Range<usize>, evidence: Evidence) -> Result<Self> {
        Ok(Self::read(share, folders(share, ages, evidence)?))
    }

    fn read(share: &Path, folders: Vec<PathBuf>) -> Self {
        let mut scan = Self::default();
        for folder in folders {
            match Part::open(share, &folder) {
                Ok(first) => scan.firsts.push(first),
                Err(cause) => scan.unreadable.push(Unreadable { folder, cause }),
            }
        }
        scan
    }

    /// Every part that the headers describe.
    pub fn parts(&self) -> Vec<Part> {
        self.firsts.iter().flat_map(Part::all).collect()
    }
}

/// The folder of an older compact version, which holds only a header. Both paths are absolute.
pub struct Nested {
    /// The folder of the newest version, where the older one's files lie too.
    pub top: PathBuf,
    folder: PathBuf,
}

impl Nested {
    /// Where `folder` lies in its share, if it is that of an older compact version.
    pub fn at(folder: &Path) -> Option<Self> {
        let folder = path::absolute(folder).ok().filter(|folder| folder.ends_with(PREVIOUS))?;
        let top = folder.ancestors().find(|above| !above.ends_with(PREVIOUS))?.to_owned();
        let first = Part::open(&folder, &folder).ok()?;
        // A share may itself be called `previous`, and then it has its own files.
        let lacks_files = first.paths().all(|path| !path.exists());
        let is_in_share = top.join(HEADER).exists() || !intended_shards(&top).is_empty();
        let is_compact = first.manifest().layout() == Layout::Compact;
        (is_compact && lacks_files && is_in_share).then_some(Self { top, folder })
    }
}

/// The folders in `share` of the versions whose age is in `ages`, if they hold the `evidence`.
pub fn folders(share: &Path, ages: Range<usize>, evidence: Evidence) -> Result<Vec<PathBuf>> {
    let mut tops = vec![share.to_owned()];
    for name in files::list(share)? {
        if files::numbered(&name, SHARD).is_some() {
            tops.push(share.join(name));
        }
    }

    let mut found = Vec::new();
    for (top, age) in iproduct!(tops, ages) {
        let folder = names::aged(top, age);
        if folder.is_dir() && evidence.is_among(&files::list(&folder)?) {
            found.push(folder);
        }
    }
    Ok(found)
}

/// The numbers of the shards that someone has made a folder for in `share`. A folder counts even if
/// no scan finds a version there, because it is empty or is spelt like `shard-01`.
pub fn intended_shards(share: &Path) -> Vec<usize> {
    let names = files::list(share).unwrap_or_default();
    names.iter().filter_map(|name| name.strip_prefix(SHARD)?.parse().ok()).collect()
}

/// The numbers of the shares in a `folder` that holds one for each server.
pub fn servers(folder: &Path) -> Result<Vec<usize>> {
    Ok(files::list(folder)?.iter().filter_map(|name| files::numbered(name, SERVER)).collect())
}
