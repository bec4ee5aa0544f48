//! An install that a follower runs again and again, over one connection.

use std::path::PathBuf;

use super::{Installed, job::InstallRun, source::Source, stage::HeldFiles, vet::Terms};
use crate::{error::Result, store::Progress};

/// A share, and where and on what terms it gets its versions.
pub struct Subscription {
    pub(super) source: Source,
    pub(super) share: PathBuf,
    pub(super) terms: Terms,
}

impl Subscription {
    /// Installs the source's newest version, unless the share has it. The caller must have verified the share.
    pub fn take_new(&self) -> Result<Option<Installed>> {
        self.run(HeldFiles::Verified, &mut drop).if_new()
    }

    /// Installs the source's newest version, and fetches again any file of the share that is damaged.
    pub fn mend(&self) -> Result<Installed> {
        let mut ignore = drop;
        let mut run = self.run(HeldFiles::Doubted, &mut ignore);
        // Only this way of installing bears with a source folder that changes meanwhile.
        match run.if_new()? {
            Some(installed) => Ok(installed),
            None => run.always(),
        }
    }

    pub(super) fn run<'a>(
        &'a self,
        held_files: HeldFiles,
        progress: &'a mut dyn FnMut(Progress),
    ) -> InstallRun<'a> {
        let Self { source, share, terms } = self;
        InstallRun { source, share, terms, held_files, progress }
    }
}
