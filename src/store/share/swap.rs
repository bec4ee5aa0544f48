//! Puts a staged folder in a share's place, so that a reader or a crash finds one whole share or the other.
//!
//! A build or an install fills the staged folder, and [links](link) in the files that stay. Then it
//! calls [`Swap::seal`] and [`Swap::commit`], and syncs the folder that holds the share. The next job
//! calls [`Swap::restore`] first, in case this one was killed in between.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use super::names::{self, PREVIOUS, SHARD};
use crate::{
    error::{Result, ensure},
    store::files::{self, cannot},
};

/// A share's folder and its replacement. All three paths are on one file system.
pub struct Swap {
    /// The folder that servers read, which need not exist yet.
    pub share: PathBuf,
    /// Where the new share is put together.
    pub staged: PathBuf,
    /// Where the old share steps aside to, if the system cannot exchange two folders.
    pub aside: PathBuf,
}

impl Swap {
    /// Gives the staged folder the share's permissions, and makes it durable. `unsynced` are the
    /// folders in it, itself included, whose names have not been synced yet.
    pub fn seal<'a>(&self, unsynced: impl IntoIterator<Item = &'a Path>) -> Result<()> {
        if let Ok(old) = fs::metadata(&self.share) {
            fs::set_permissions(&self.staged, old.permissions())
                .map_err(cannot("write", &self.staged))?;
        }
        unsynced.into_iter().try_for_each(files::sync_folder)
    }

    /// Makes the staged folder the share. The old share is left at `staged` or at `aside`.
    ///
    /// The caller syncs the folder above the share, so that a build can do so once for all its shares.
    pub fn commit(&self) -> Result<()> {
        self.rename().map_err(cannot("replace", &self.share))
    }

    fn rename(&self) -> io::Result<()> {
        if self.share.exists() {
            if exchange(&self.staged, &self.share) {
                return Ok(());
            }
            if let Some(parent) = self.aside.parent() {
                fs::create_dir_all(parent)?;
            }
            fs::rename(&self.share, &self.aside)?;
        }
        fs::rename(&self.staged, &self.share)
    }

    /// Puts back a share that stepped aside for one that never came.
    pub fn restore(&self) -> Result<()> {
        if self.aside.symlink_metadata().is_ok() && !self.share.exists() {
            fs::rename(&self.aside, &self.share).map_err(cannot("restore", &self.share))?;
        }
        Ok(())
    }
}

/// Fails if `folder` is a link or holds anything but a share, since a swap replaces the whole folder.
pub fn check_replaceable(folder: &Path) -> Result<()> {
    ensure!(
        !folder.is_symlink(),
        Invalid,
        "{} is a link, which an update would replace: move the folder itself there",
        folder.display()
    );
    for name in files::list(folder)? {
        let path = folder.join(&name);
        if name == PREVIOUS || files::numbered(&name, SHARD).is_some() {
            check_replaceable(&path)?;
        } else {
            ensure!(
                names::is_part_file(&name) || names::is_litter(&name),
                Invalid,
                "{} is no part of a share, and an update would remove it: move it away",
                path.display()
            );
        }
    }
    Ok(())
}

/// Gives the file `from` the second name `to`, or else copies it there. A node that is a symbolic
/// link to another disk stays on that disk.
pub fn link(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(unix)]
    if from.is_symlink() {
        return std::os::unix::fs::symlink(from.canonicalize()?, to);
    }
    if fs::hard_link(from, to).is_ok() {
        return Ok(());
    }
    let mut copy = File::create(to)?;
    io::copy(&mut File::open(from)?, &mut copy)?;
    copy.sync_all()
}

/// Swaps two folders in one step, and returns whether the system and the file system could.
#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn exchange(a: &Path, b: &Path) -> bool {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE).is_ok()
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn exchange(_: &Path, _: &Path) -> bool {
    false
}
