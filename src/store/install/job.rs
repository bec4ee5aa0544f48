//! The steps of an install: choose the versions, vet them, stage them, and swap them in.

use std::{
    fs,
    path::{self, Path, PathBuf},
};

use super::{
    Installed,
    source::{Source, SourceArrangement},
    stage::Stage,
    vet,
};
use crate::{
    error::{Result, ensure, error},
    store::{
        Part, Progress, Share,
        files::{self, UNFINISHED, cannot},
        folders::{NewFolders, folder_of, lock},
        share::swap::Swap,
    },
    table::PublicKey,
};

/// How often an install begins again because the publisher has moved on meanwhile.
const RETRIES: usize = 3;

/// An install that is running.
pub(super) struct InstallRun<'a> {
    pub source: Source,
    pub share: &'a Path,
    pub publisher: Option<PublicKey>,
    pub progress: &'a mut dyn FnMut(Progress),
}

/// How an install learns which older versions come with the newest.
#[derive(Clone, Copy)]
enum History<'a> {
    /// The source's folder has been checked, and holds these parts.
    Checked(&'a [Part]),
    /// The source's headers are read one after another, as far back as is needed.
    Walked,
}

impl InstallRun<'_> {
    /// Installs the source's newest version, even if the share has it already.
    pub fn always(&mut self) -> Result<Installed> {
        match self.source {
            Source::Folder(_) => {
                let parts = self.source.checked(self.progress)?;
                self.attempt(&parts[0], History::Checked(&parts))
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
            vet::check_signer(newest.manifest(), self.publisher)?;
            return Ok(None);
        }
        self.fetch(newest).map(Some)
    }

    /// Installs the `newest` version. Its files may vanish because the publisher has replaced it, so
    /// after a failure this tries the source's new version, if it has one.
    fn fetch(&mut self, mut newest: Part) -> Result<Installed> {
        for _ in 0..RETRIES {
            let cause = match self.attempt(&newest, History::Walked) {
                Ok(installed) => return Ok(installed),
                Err(cause) => cause,
            };
            match self.source.newest(SourceArrangement::of(&newest, self.source.root())) {
                Ok(now) if now.manifest() != newest.manifest() => newest = now,
                _ => return Err(cause),
            }
        }
        self.attempt(&newest, History::Walked)
    }

    /// Replaces the share under a lock, and clears up before and after.
    fn attempt(&mut self, newest: &Part, history: History) -> Result<Installed> {
        let share = self.destination()?;
        let name = share
            .file_name()
            .ok_or_else(|| error!(Invalid, "{} cannot be replaced", share.display()))?;
        let staging =
            share.with_file_name(format!("{UNFINISHED}install-{}", name.to_string_lossy()));
        let _folders = NewFolders::create(&staging)?;
        let _lock = lock(&staging, "install")?;
        let swap = Swap { share, staged: staging.join("new"), aside: staging.join("old") };

        tidy(&swap)?;
        let outcome = self.replace(&swap, newest, history);
        let tidied = tidy(&swap);
        if tidied.is_ok() {
            fs::remove_dir(&staging).ok();
        }
        let installed = outcome?;
        tidied?;
        Ok(installed)
    }

    /// The absolute path of the folder to replace. If the share is a link, that is its target.
    fn destination(&self) -> Result<PathBuf> {
        let share = self.share.canonicalize().or_else(|_| path::absolute(self.share));
        let share = share.map_err(cannot("find", self.share))?;
        let from = self.source.root();
        let is_nested = from.canonicalize().is_ok_and(|from| {
            from != share && (from.starts_with(&share) || share.starts_with(&from))
        });
        ensure!(
            !is_nested,
            Invalid,
            "one of {} and {} lies in the other: keep them apart",
            from.display(),
            share.display()
        );
        Ok(share)
    }

    /// Stages the `newest` version and those behind it, and makes them the share.
    fn replace(&mut self, swap: &Swap, newest: &Part, history: History) -> Result<Installed> {
        vet::check_signer(newest.manifest(), self.publisher)?;
        let held = vet::held_parts(&swap.share)?;
        vet::check_same_share(&held, &swap.share, newest, self.source.root())?;

        let mut parts = match history {
            History::Checked(parts) => parts.to_vec(),
            History::Walked => self.source.walk(newest, &held, self.publisher)?,
        };
        vet::drop_foreign(&mut parts, &held, self.publisher);
        let installed = Installed {
            manifest: parts[0].manifest().clone(),
            replaced: held.iter().map(Part::manifest).max_by_key(|old| old.sequence()).cloned(),
            copied_bytes: 0,
            kept_bytes: 0,
            warnings: vet::check_succession(&parts, &held, self.publisher)?,
        };

        let stage = Stage::new(&self.source, swap, &held, installed, self.progress);
        let installed = stage.fill(&parts)?;
        swap.commit()?;
        files::sync_folder(folder_of(&swap.share))?;
        Ok(installed)
    }
}

/// Clears away an install that has ended, in whatever way.
fn tidy(swap: &Swap) -> Result<()> {
    swap.restore()?;
    for folder in [&swap.staged, &swap.aside] {
        if folder.exists() {
            fs::remove_dir_all(folder).map_err(cannot("remove", folder))?;
        }
    }
    Ok(())
}
