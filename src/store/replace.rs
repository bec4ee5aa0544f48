//! Putting one share's folder in another's place, in one step.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use super::{
    files,
    share::{self, PREVIOUS, SHARD},
};
use crate::error::{Result, ensure};

/// Moves `staged` to `share`. Where two folders cannot trade places, the old one first steps `aside`.
pub(super) fn replace(staged: &Path, share: &Path, aside: &Path) -> io::Result<()> {
    if share.exists() {
        if exchange(staged, share) {
            return Ok(());
        }
        aside.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::rename(share, aside)?;
    }
    fs::rename(staged, share)
}

/// Whether `name` is one that pirx or the system leaves in folders unasked.
pub(super) fn is_litter(name: &str) -> bool {
    name.starts_with(".pirx-") || matches!(name, ".DS_Store" | "lost+found")
}

/// Fails if `folder` is a link or holds anything but a share, since an update replaces the whole folder.
pub(super) fn check_replaceable(folder: &Path) -> Result<()> {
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
                share::is_part_file(&name) || is_litter(&name),
                Invalid,
                "{} is no part of a share, and an update would remove it: move it away",
                path.display()
            );
        }
    }
    Ok(())
}

/// Gives the file `from` the second name `to`, or else copies it there. A node on another disk stays there.
pub(super) fn link(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(unix)]
    if from.is_symlink() {
        return std::os::unix::fs::symlink(from.canonicalize()?, to);
    }
    fs::hard_link(from, to).or_else(|_| {
        let mut copy = File::create(to)?;
        io::copy(&mut File::open(from)?, &mut copy).and_then(|_| copy.sync_all())
    })
}

/// Swaps two folders in one step, where the system and the file system can.
#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn exchange(a: &Path, b: &Path) -> bool {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE).is_ok()
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn exchange(_: &Path, _: &Path) -> bool {
    false
}
