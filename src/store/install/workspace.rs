//! The hidden folder beside a share in which an install works, and whether a share can be replaced from there.
//!
//! It holds the new share until the swap, and the old one after it. Only its downloads outlast an
//! install, and only one that has failed.

use std::{
    fs,
    path::{self, Path, PathBuf},
};

use super::downloads::Downloads;
use crate::{
    error::{Result, ensure, error},
    store::{
        files::{UNFINISHED, cannot},
        folders::{FolderLock, NewFolders, lock},
        share::swap::Swap,
    },
};

/// The working folder of one share, locked against other installs.
pub(super) struct Workspace {
    folder: PathBuf,
    pub swap: Swap,
    pub downloads: Downloads,
    _lock: FolderLock,
    _folders: NewFolders,
}

impl Workspace {
    /// Takes the working folder of the absolute path `share`, and clears away any install that was killed.
    pub fn open(share: PathBuf) -> Result<Self> {
        let folder = folder_beside(&share)?;
        let workspace = Self {
            _folders: NewFolders::create(&folder)?,
            _lock: lock(&folder, "install")?,
            swap: Swap { share, staged: folder.join("new"), aside: folder.join("old") },
            downloads: Downloads::new(folder.join("downloads")),
            folder,
        };
        workspace.tidy()?;
        Ok(workspace)
    }

    /// Removes all but the downloads, and the folder itself if there are none.
    pub fn close(self) -> Result<()> {
        self.tidy()?;
        self.downloads.remove_if_empty();
        fs::remove_dir(&self.folder).ok();
        Ok(())
    }

    /// Clears away a swap that has ended, in whatever way.
    fn tidy(&self) -> Result<()> {
        self.swap.restore()?;
        for folder in [&self.swap.staged, &self.swap.aside] {
            if folder.exists() {
                // Only root may list this, as removing it with all the rest would do.
                fs::remove_dir(folder.join("lost+found")).ok();
                fs::remove_dir_all(folder).map_err(cannot("remove", folder))?;
            }
        }
        Ok(())
    }
}

/// The absolute path of the folder to replace with the share at `from`. If `share` is a link, that is its target.
pub(super) fn destination(share: &Path, from: &Path) -> Result<PathBuf> {
    let found = share.canonicalize().or_else(|_| path::absolute(share));
    let share = found.map_err(cannot("find", share))?;
    let is_nested = from
        .canonicalize()
        .is_ok_and(|from| from != share && (from.starts_with(&share) || share.starts_with(&from)));
    ensure!(
        !is_nested,
        Invalid,
        "one of {} and {} lies in the other: keep them apart",
        from.display(),
        share.display()
    );
    ensure!(
        !is_mount_point(&share),
        Invalid,
        "{} is a mount point, which cannot be replaced: name a folder in it, such as {}",
        share.display(),
        share.join("share").display()
    );
    Ok(share)
}

/// Fails unless a working folder can be made for the absolute path `share`.
pub(super) fn check_writable(share: &Path) -> Result<()> {
    NewFolders::create(&folder_beside(share)?).map(drop)
}

fn folder_beside(share: &Path) -> Result<PathBuf> {
    let name = share
        .file_name()
        .ok_or_else(|| error!(Invalid, "{} cannot be replaced", share.display()))?;
    Ok(share.with_file_name(format!("{UNFINISHED}install-{}", name.to_string_lossy())))
}

#[cfg(target_os = "linux")]
fn is_mount_point(folder: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};
    statx(CWD, folder, AtFlags::empty(), StatxFlags::empty())
        .is_ok_and(|status| status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

/// Elsewhere a mount point is found only when the swap fails.
#[cfg(not(target_os = "linux"))]
fn is_mount_point(_: &Path) -> bool {
    false
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::testing::assert_fails;

    #[test]
    fn a_mount_point_is_refused_with_a_folder_to_name_instead() {
        let outcome = destination(Path::new("/"), Path::new("no-such-source"));
        assert_fails(outcome, "is a mount point, which cannot be replaced: name a folder in it");
    }
}
