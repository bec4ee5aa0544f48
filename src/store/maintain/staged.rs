//! A file that is written beside its place, and takes that place only when it is whole.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::{
    error::Result,
    store::{
        files::{self, UNFINISHED, cannot},
        folders::folder_of,
    },
};

/// A temporary file at `path`, which is removed unless it is committed to its place. Its name is
/// fixed, so that a later run reuses what a killed one left.
pub(super) struct StagedFile {
    pub path: PathBuf,
    place: PathBuf,
}

impl StagedFile {
    /// Stages a file that is to replace `place`. If that is a link to another disk, the link stays
    /// and its target is replaced, unless the disk is gone.
    pub fn new(place: &Path) -> Self {
        let target = fs::read_link(place).map(|target| folder_of(place).join(target));
        let place = target.ok().filter(|target| folder_of(target).is_dir()).unwrap_or(place.into());
        let name = place.file_name().unwrap_or_default().to_string_lossy();
        let path = place.with_file_name(format!("{UNFINISHED}{name}"));
        // A leftover with this name could be a link, which writing would follow.
        fs::remove_file(&path).ok();
        Self { path, place }
    }

    /// Moves the file to its place, durably. The caller has synced its content.
    pub fn commit(self) -> Result<()> {
        fs::rename(&self.path, &self.place).map_err(cannot("replace", &self.place))?;
        files::sync_folder(folder_of(&self.place))
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
