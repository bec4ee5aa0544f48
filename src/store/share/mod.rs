//! A share's folder: all that one server stores of a database.
//!
//! The folder holds the newest version, as a header and its node and side files. Each older version
//! lies in the `previous` folder of the one after it, and its *age* is the number of newer ones. A
//! share that is cut into shards has that whole arrangement once in each of `shard-0`, `shard-1` and so on.
//!
//! Builds, installs, repairs and servers all go through these modules:
//!
//! - `names` says what the files are called, and where they lie.
//! - `part` reads and writes a header, and describes the files that go with it.
//! - `scan` finds the versions that a folder holds.
//! - `retention` decides which versions a folder or a server keeps.
//! - `swap` puts a staged folder in a share's place, in one step.

pub(super) mod names;
mod part;
pub(crate) mod retention;
pub(crate) mod scan;
pub(super) mod swap;

use std::{cmp::Reverse, path::Path};

pub(super) use names::shard_folder;
use names::{HEADER, MANIFEST, PREVIOUS};
pub use part::Part;
pub(super) use part::node_columns;
use scan::{Scan, Unreadable};

use crate::{
    error::{Error, Result, ensure},
    table::Manifest,
};

/// What one server holds of a database.
#[derive(Debug, Clone)]
pub struct Share {
    parts: Vec<Part>,
}

/// What can be opened of a share whose newest version may have damaged headers.
pub struct Salvaged {
    /// The parts whose headers can be read.
    pub share: Share,
    /// An error for each header of the newest version that cannot.
    pub damaged: Vec<Error>,
}

impl Share {
    /// Opens the share at `path`, a folder such as `DIR/server-0` or `DIR/server-0/shard-1`, by
    /// reading its headers.
    ///
    /// An older version is left out, with a warning in the log, if its header is damaged.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let Salvaged { share, damaged } = Self::salvage(path.as_ref())?;
        match damaged.into_iter().next() {
            Some(cause) => Err(cause),
            None => Ok(share),
        }
    }

    /// Like [`Self::open`], but goes on past damaged headers of the newest version.
    pub(crate) fn salvage(path: &Path) -> Result<Salvaged> {
        let scan = Scan::whole(path)?;
        let mut parts = scan.parts();
        let mut damaged = Vec::new();
        for Unreadable { folder, cause } in scan.unreadable {
            if folder != path && folder.ends_with(PREVIOUS) {
                tracing::warn!(%cause, "an older version is left out");
            } else {
                damaged.push(cause);
            }
        }
        if parts.is_empty() && !damaged.is_empty() {
            return Err(damaged.remove(0));
        }

        let shown = path.display();
        ensure!(
            !parts.is_empty() || !path.join(MANIFEST).exists(),
            Invalid,
            "{shown} holds a whole build; name one share in it, such as {}",
            names::share_folder(path, 0).display()
        );
        ensure!(!parts.is_empty(), Invalid, "{shown} is not a share: it has no {HEADER}");

        parts
            .sort_by_key(|part| (Reverse(part.manifest().sequence()), part.shard(), part.number()));
        check_one_share(&parts)?;
        // A copy that was cut short can leave one version both at the top and in `previous`.
        parts.dedup_by(|a, b| {
            a.manifest() == b.manifest() && a.shard() == b.shard() && a.number() == b.number()
        });
        Ok(Salvaged { share: Self { parts }, damaged })
    }

    /// Every part of every shard of every version, newest first. There is at least one.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// The manifest of the newest version.
    pub fn manifest(&self) -> &Manifest {
        self.parts[0].manifest()
    }

    /// This share's number.
    pub fn server(&self) -> usize {
        self.parts[0].server()
    }
}

/// The parts in the share at `path` whose headers can be read, whether or not they belong together.
/// It fails if there is none.
pub(super) fn readable_parts(path: &Path) -> Result<Vec<Part>> {
    let parts = Scan::whole(path)?.parts();
    if parts.is_empty() {
        // Opening the share gives the error that says why.
        Share::open(path)?;
    }
    Ok(parts)
}

/// Fails unless `parts`, which are sorted by sequence, are all of one database and one server, and
/// have one manifest for each sequence number.
fn check_one_share(parts: &[Part]) -> Result<()> {
    for [a, b] in parts.array_windows() {
        let is_same_share = a.manifest().name() == b.manifest().name() && a.server() == b.server();
        let is_number_reused =
            a.manifest().sequence() == b.manifest().sequence() && a.manifest() != b.manifest();
        ensure!(
            is_same_share && !is_number_reused,
            Damaged,
            "{} and {} belong to different builds or servers",
            a.folder().display(),
            b.folder().display()
        );
    }
    Ok(())
}
