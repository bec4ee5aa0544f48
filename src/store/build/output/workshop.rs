//! A folder in which a new base is written, while the shares go on taking new versions.
//!
//! It has its own links to the files of the version that the base is made from, since the shares may
//! drop those meanwhile. Nothing in it is published, so the next job simply removes what a kill leaves.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{Output, WORKSHOP, complete::link_version};
use crate::{
    error::Result,
    store::{
        Part,
        files::{self, cannot},
        share::names,
    },
    table::Manifest,
};

/// The workshop of a publisher's folder. Dropping this removes it.
pub(in crate::store::build) struct Workshop {
    folder: PathBuf,
}

impl Workshop {
    /// The folder for scratch files, and for each server's files of the new base.
    pub fn staging(&self) -> &Path {
        &self.folder
    }

    /// A share of `server` that holds only the version which the workshop was opened with.
    pub fn source(&self, server: usize) -> PathBuf {
        names::share_folder(&self.folder.join("source"), server)
    }
}

impl Drop for Workshop {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.folder).ok();
    }
}

impl Output {
    /// Makes the workshop, with links to the files of `newest`, which is every share's newest version.
    pub fn open_workshop(&self, newest: &Manifest) -> Result<Workshop> {
        self.clear_workshop()?;
        let workshop = Workshop { folder: self.folder.join(WORKSHOP) };
        files::create_private_folder(&workshop.folder).map_err(cannot("write in", &self.folder))?;
        for server in 0..newest.code().servers() {
            let held = Part::firsts(newest, server, &self.share(server), None, 0)?;
            let linked = Part::firsts(newest, server, &workshop.source(server), None, 0)?;
            held.iter().zip(&linked).try_for_each(|(held, linked)| link_version(held, linked))?;
        }
        Ok(workshop)
    }

    /// Moves the files that `workshop` has written for so many `servers` into the empty staging folder.
    pub fn stage_from(&self, workshop: &Workshop, servers: usize) -> Result<()> {
        for server in 0..servers {
            let written = names::share_folder(workshop.staging(), server);
            fs::rename(&written, self.staged_share(server)).map_err(cannot("move", &written))?;
        }
        Ok(())
    }

    pub(super) fn clear_workshop(&self) -> Result<()> {
        let folder = self.folder.join(WORKSHOP);
        if folder.exists() {
            fs::remove_dir_all(&folder).map_err(cannot("remove", &folder))?;
        }
        Ok(())
    }
}
