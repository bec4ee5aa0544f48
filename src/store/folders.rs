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

/// Locks `folder` until the returned file is dropped. If it is locked already, the error names the `job`.
pub(super) fn lock(folder: &Path, job: &str) -> Result<File> {
    let file =
        if cfg!(unix) { File::open(folder) } else { File::create(folder.join(".pirx-lock")) };
    let file = file.map_err(cannot("lock", folder))?;
    // Some network file systems have no locks, which is no reason to refuse every job.
    let held = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    ensure!(!held, Io, "another {job} is writing to {}: wait for it to end", folder.display());
    Ok(file)
}
