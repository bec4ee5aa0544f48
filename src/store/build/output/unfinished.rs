//! Deals with what a build or an update leaves behind, whether it succeeded, failed or was killed.
//!
//! A later version that has reached the first share is finished, since a server may have loaded it.
//! A first version has no clients yet, so it is removed whole.

use std::{fs, path::Path};

use super::{ASIDE, DIALECT, Output, SETTINGS, read_manifest};
use crate::{
    error::Result,
    store::{
        Share,
        files::{self, cannot},
        share::{names::MANIFEST, scan},
    },
    table::Manifest,
};

impl Output {
    /// Finishes a version that the first share holds and `manifest.json` does not name yet.
    pub(super) fn finish_earlier(&mut self) -> Result<()> {
        let Ok(named) = read_manifest(&self.folder) else { return Ok(()) };
        let Some(newer) = newest_in(&self.share(0)) else { return Ok(()) };
        if newer.name() != named.name() || newer.sequence() <= named.sequence() {
            return Ok(());
        }

        let version = newer.version();
        let lacks_it = |share: &Path| newest_in(share).as_ref() != Some(&newer);
        let swaps = (0..newer.code().servers()).map(|server| self.swap(server));
        let behind: Vec<_> = swaps.filter(|swap| lacks_it(&swap.share)).collect();
        if behind.iter().any(|swap| lacks_it(&swap.staged)) {
            self.warnings.push(format!(
                "version {version} had reached only some shares and could not be finished: \
                 its changes are undone"
            ));
            return Ok(());
        }

        for swap in behind {
            swap.commit()?;
        }
        fs::create_dir_all(&self.staging).map_err(cannot("write in", &self.folder))?;
        files::write_synced(&self.staging.join(MANIFEST), newer.to_json())?;
        self.warnings
            .push(format!("version {version} had been left unfinished, and was finished first"));
        self.commit()
    }

    /// Puts back each share that had stepped aside for one that never came.
    pub(super) fn restore_aside(&self) -> Result<()> {
        for server in scan::servers(&self.staging.join(ASIDE)).unwrap_or_default() {
            self.swap(server).restore()?;
        }
        Ok(())
    }

    /// Clears up after a job, however it went.
    pub fn end(&self) {
        if let Err(cause) = self.tidy() {
            tracing::warn!(%cause, "the next build clears up after this one");
        }
    }

    /// Removes the staging folder, unless the next job needs it to finish a version.
    pub(super) fn tidy(&self) -> Result<()> {
        self.restore_aside()?;
        if self.is_under_way || !self.staging.exists() {
            return Ok(());
        }
        let is_first = read_manifest(&self.staging).is_ok_and(|staged| staged.sequence() == 1);
        if is_first && !self.folder.join(MANIFEST).exists() {
            self.remove_first_version()?;
        }
        fs::remove_dir_all(&self.staging).map_err(cannot("remove", &self.staging))
    }

    /// Removes whatever a first build had moved into place before it ended.
    fn remove_first_version(&self) -> Result<()> {
        for server in scan::servers(&self.folder)? {
            let share = self.share(server);
            fs::remove_dir_all(&share).map_err(cannot("remove", &share))?;
        }
        fs::remove_file(self.folder.join(DIALECT)).ok();
        fs::remove_file(self.folder.join(SETTINGS)).ok();
        Ok(())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.end();
    }
}

/// The newest version in the folder `share`, if that opens.
pub(super) fn newest_in(share: &Path) -> Option<Manifest> {
    Some(Share::open(share).ok()?.manifest().clone())
}
