//! Creating and locking the folder that a job, such as a build or an install, writes to.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use super::files::{self, cannot};
use crate::error::{Result, ensure};

/// The folder that holds `path`, which is `.` for a bare name.
pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The folders that were created for a job. Dropping this removes any that are still empty.
pub(super) struct NewFolders(Vec<PathBuf>);

impl NewFolders {
    /// Creates `folder` and any above it that are missing, durably.
    pub fn create(folder: &Path) -> Result<Self> {
        let missing = folder.ancestors().take_while(|folder| !folder.exists());
        let made = Self(missing.map(Path::to_owned).collect());
        fs::create_dir_all(folder).map_err(cannot("create", folder))?;
        for folder in &made.0 {
            files::sync_folder(folder_of(folder))?;
        }
        Ok(made)
    }
}

impl Drop for NewFolders {
    fn drop(&mut self) {
        for folder in &self.0 {
            fs::remove_dir(folder).ok();
        }
    }
}

/// Keeps other jobs out of a folder until it is dropped.
pub(super) struct FolderLock(File);

impl Drop for FolderLock {
    /// Closing the file is not enough: a process that another thread is starting holds a copy for a moment.
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

/// Locks `folder`. If it is locked already, the error names the `job`.
pub(super) fn lock(folder: &Path, job: &str) -> Result<FolderLock> {
    let file =
        if cfg!(unix) { File::open(folder) } else { File::create(folder.join(".pirx-lock")) };
    let file = file.map_err(cannot("lock", folder))?;
    // Some network file systems have no locks, which is no reason to refuse every job.
    let held = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    ensure!(!held, Io, "another {job} is writing to {}: wait for it to end", folder.display());
    Ok(FolderLock(file))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_fails;

    #[test]
    fn a_lock_ends_when_it_is_dropped_though_its_file_has_a_copy() {
        let folder = tempfile::tempdir().unwrap();
        let held = lock(folder.path(), "build").unwrap();
        let _copy = held.0.try_clone().unwrap();
        assert_fails(lock(folder.path(), "build"), "another build");
        drop(held);
        lock(folder.path(), "build").unwrap();
    }
}
