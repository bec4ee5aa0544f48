//! The steps of an install: choose the versions, vet them, stage them, and swap them in.

use std::path::Path;

use super::{
    Installed,
    history::History,
    source::{Source, SourceArrangement},
    stage::{HeldFiles, Stage},
    vet::{self, Terms},
    workspace::{self, Workspace},
};
use crate::{
    error::Result,
    store::{Part, Progress, Share, files, folders::folder_of},
};

/// How often an install begins again because the publisher has moved on meanwhile.
const RETRIES: usize = 3;

/// An install that is running.
pub(super) struct InstallRun<'a> {
    pub source: &'a Source,
    pub share: &'a Path,
    pub terms: &'a Terms,
    pub held_files: HeldFiles,
    pub progress: &'a mut dyn FnMut(Progress),
}

impl InstallRun<'_> {
    /// Installs the source's newest version, even if the share has it already.
    pub fn always(&mut self) -> Result<Installed> {
        match self.source {
            Source::Folder(_) => {
                let newest = self.source.checked_newest(self.progress)?;
                self.attempt(&newest)
            }
            #[cfg(feature = "client")]
            Source::Site(..) => self.fetch(self.source.newest(SourceArrangement::Flat)?),
        }
    }

    /// Installs the source's newest version, unless the share has it already.
    pub fn if_new(&mut self) -> Result<Option<Installed>> {
        let held = Share::open(self.share).ok();
        let first = held.as_ref().map(|held| &held.parts()[0]);
        let guess =
            first.map_or(SourceArrangement::Flat, |first| SourceArrangement::of(first, self.share));
        let newest = self.source.newest(guess)?;
        if first.is_some_and(|first| first.header() == newest.header()) {
            self.terms.check(&newest, self.source.root())?;
            return Ok(None);
        }
        self.fetch(newest).map(Some)
    }

    /// Installs the `newest` version. Its files may vanish because the publisher has replaced it, so
    /// after a failure this tries the source's new version, if it has one.
    fn fetch(&mut self, mut newest: Part) -> Result<Installed> {
        for _ in 0..RETRIES {
            let cause = match self.attempt(&newest) {
                Ok(installed) => return Ok(installed),
                // A new version would mend neither a disk nor a host, which may have asked for a wait.
                Err(cause) if !Source::may_lack(&cause) => {
                    return Err(cause);
                }
                Err(cause) => cause,
            };
            match self.source.newest(SourceArrangement::of(&newest, self.source.root())) {
                Ok(now) if now.manifest() != newest.manifest() => newest = now,
                _ => return Err(cause),
            }
        }
        self.attempt(&newest)
    }

    /// Replaces the share under a lock, and clears up before and after.
    fn attempt(&mut self, newest: &Part) -> Result<Installed> {
        let workspace = Workspace::open(workspace::destination(self.share, self.source.root())?)?;
        let outcome = self.replace(&workspace, newest);
        let closed = workspace.close();
        let installed = outcome?;
        closed?;
        Ok(installed)
    }

    /// Stages the `newest` version and those behind it, and makes them the share.
    fn replace(&mut self, workspace: &Workspace, newest: &Part) -> Result<Installed> {
        let Self { source, terms, held_files, progress, .. } = self;
        let share = &workspace.swap.share;
        terms.check(newest, source.root())?;
        let held = vet::held_parts(share)?;
        vet::check_same_share(&held, share, newest, source.root())?;

        let parts = History { source, newest, held: &held, terms }.parts()?;
        let installed = Installed {
            manifest: newest.manifest().clone(),
            replaced: held.iter().map(Part::manifest).max_by_key(|old| old.sequence()).cloned(),
            copied_bytes: 0,
            kept_bytes: 0,
            warnings: terms.check_succession(&parts, &held)?,
        };

        workspace.downloads.keep_only(&parts)?;
        let stage = Stage::new(source, workspace, &held, *held_files, installed, progress);
        let installed = stage.fill(&parts)?;
        workspace.swap.commit()?;
        files::sync_folder(folder_of(share))?;
        workspace.downloads.keep_only(&[])?;
        Ok(installed)
    }
}
