//! Installing a new version: a share's folder is made equal to the publisher's copy, in one step.
//!
//! `source` reads that copy from a folder or a web server, `history` chooses the older versions that
//! come with the newest, and `vet` decides whether they may replace what the share holds. `stage` puts
//! the new share together in the `workspace`, from the old one and from `downloads`. `job` takes those
//! steps in order.

mod downloads;
mod history;
mod job;
mod reporter;
mod source;
mod stage;
mod subscription;
mod vet;
mod workspace;

use std::path::{Path, PathBuf};

use reporter::Reporter;
use source::Source;
use stage::HeldFiles;
pub use subscription::Subscription;
use vet::Terms;

use super::{Progress, Share};
use crate::{
    error::Result,
    table::{Manifest, PublicKey, Publishers},
};

/// Makes a folder, which need not exist, equal to a share elsewhere.
///
/// An install verifies every file, and copies only those that the folder does not hold whole. If it
/// fails or is killed, the folder is as it was. It needs to write in the folder above, where it
/// then leaves what it has fetched for the next install to go on from.
///
/// It never takes a version that one which the folder holds has withdrawn.
///
/// It can be sent to another thread to run. Give it any callback with [`Self::sendable_progress`] then.
#[must_use]
pub struct Install<'a> {
    from: PathBuf,
    share: PathBuf,
    publishers: Option<Vec<PublicKey>>,
    database: Option<String>,
    share_number: Option<usize>,
    #[cfg(feature = "client")]
    network: crate::transport::Connector,
    progress: Reporter<'a>,
}

/// What an install did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Installed {
    /// The newest version that the share now holds.
    pub manifest: Manifest,
    /// The newest version that the share held before, if any.
    pub replaced: Option<Manifest>,
    /// The bytes of data that were copied.
    pub copied_bytes: u64,
    /// The bytes of data that the share already had, or that an earlier install had fetched.
    pub kept_bytes: u64,
    /// What the operator should know.
    pub warnings: Vec<String>,
}

/// Makes the folder `share` equal to the share at `from`, whoever published it, and calls
/// `progress` now and then. [`Install`] has more settings.
pub fn install(
    from: impl AsRef<Path>,
    share: impl AsRef<Path>,
    progress: impl FnMut(Progress),
) -> Result<Installed> {
    Install::new(from.as_ref(), share.as_ref()).progress(progress).run()
}

impl<'a> Install<'a> {
    /// An install into the folder `share`. `from` is a share's folder, or the URL at which a static
    /// web server shows one.
    pub fn new(from: impl Into<PathBuf>, share: impl Into<PathBuf>) -> Self {
        Self {
            from: from.into(),
            share: share.into(),
            publishers: None,
            database: None,
            share_number: None,
            #[cfg(feature = "client")]
            network: Default::default(),
            progress: Reporter::Sendable(Box::new(drop)),
        }
    }

    /// Refuses a version that `key` has not signed, that has expired, or that is older than the share's.
    pub fn publisher(self, key: PublicKey) -> Self {
        self.publishers([key])
    }

    /// Like [`Self::publisher`], but any of `keys` may have signed. The install fails if there is none.
    pub fn publishers(self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        Self { publishers: Some(keys.into_iter().collect()), ..self }
    }

    /// Refuses a share of any database but `name`. Otherwise the source chooses, if the folder is new.
    pub fn database(self, name: impl Into<String>) -> Self {
        Self { database: Some(name.into()), ..self }
    }

    /// Refuses any share but that of the server `number`. Otherwise the source chooses, if the folder is new.
    pub fn share(self, number: usize) -> Self {
        Self { share_number: Some(number), ..self }
    }

    /// Sets how to reach a source that is a URL. The timeout of `network` is for each piece of a file.
    #[cfg(feature = "client")]
    pub fn network(self, network: crate::transport::Connector) -> Self {
        Self { network, ..self }
    }

    /// Calls `progress` now and then, on this thread.
    ///
    /// The callback need not be `Send`, so it cannot follow the install to another thread. There
    /// the install would fail before it began, and the callback would never be dropped.
    pub fn progress(self, progress: impl FnMut(Progress) + 'a) -> Self {
        Self { progress: Reporter::tied(progress), ..self }
    }

    /// Calls `progress` now and then, on whichever thread runs the install.
    pub fn sendable_progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Reporter::Sendable(Box::new(progress)), ..self }
    }

    /// Installs the share, and so mends any file that is damaged. It blocks, so async code should give it a thread.
    pub fn run(mut self) -> Result<Installed> {
        self.subscribe()?.run(HeldFiles::Doubted, self.progress.callback()?).always()
    }

    /// Like [`Self::run`], but if the share has the source's newest version already, reads only the
    /// source's header and returns `None`.
    pub fn run_if_new(mut self) -> Result<Option<Installed>> {
        self.subscribe()?.run(HeldFiles::Doubted, self.progress.callback()?).if_new()
    }

    /// Fails if the folder holds another database or share than is required.
    pub(crate) fn check_held(&self) -> Result<()> {
        let Ok(held) = Share::salvage(&self.share) else { return Ok(()) };
        self.terms()?.check_pins(&held.share.parts()[0], &self.share)
    }

    /// Fails if the install could not succeed whatever its source offered. No request is sent.
    pub(crate) fn check_settings(&self) -> Result<()> {
        let source = self.source(&self.terms()?)?;
        source.check_path()?;
        let share = workspace::destination(&self.share, source.root())?;
        vet::held_parts(&share)?;
        workspace::check_writable(&share)
    }

    /// This install, as one that can be run again and again.
    pub(crate) fn subscribe(&self) -> Result<Subscription> {
        let terms = self.terms()?;
        Ok(Subscription { source: self.source(&terms)?, share: self.share.clone(), terms })
    }

    fn terms(&self) -> Result<Terms> {
        Ok(Terms {
            publishers: self.publishers.clone().map(Publishers::new).transpose()?,
            database: self.database.clone(),
            share_number: self.share_number,
        })
    }

    #[cfg_attr(not(feature = "client"), expect(unused_variables, reason = "only a URL needs them"))]
    fn source(&self, terms: &Terms) -> Result<Source> {
        match self.from.to_str().filter(|text| text.contains("://")) {
            None => Ok(Source::Folder(self.from.clone())),
            #[cfg(feature = "client")]
            Some(url) => {
                let site =
                    crate::transport::Site::new(url, &self.network, terms.publishers.as_ref())?;
                Ok(Source::Site(self.from.clone(), site.into()))
            }
            #[cfg(not(feature = "client"))]
            Some(_) => {
                Err(crate::error::error!(Unsupported, "a URL needs the cargo feature \"client\""))
            }
        }
    }
}
