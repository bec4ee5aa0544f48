//! Installing a new version: a share's folder is made equal to the publisher's copy, in one step.

mod source;
mod stage;

use std::{
    fmt, fs,
    path::{self, Path, PathBuf},
};

use source::Source;
use stage::Stage;

use super::{
    Part, Progress, Share,
    files::{UNFINISHED, cannot},
    folders::{NewFolders, lock},
};
use crate::{
    error::{Error, ErrorKind, Hint, Result, ensure, error},
    table::{Manifest, PublicKey},
};

/// How often an install begins again because the publisher has moved on meanwhile.
const RETRIES: usize = 3;

/// Makes a folder, which need not exist, equal to a share elsewhere.
///
/// An install verifies every file, and copies only those that the folder does not hold whole. If it
/// fails or is killed, the folder is as it was. It needs to write in the folder above.
#[must_use]
pub struct Install<'a> {
    from: PathBuf,
    share: PathBuf,
    publisher: Option<PublicKey>,
    #[cfg(feature = "client")]
    network: crate::transport::Connector,
    progress: Box<dyn FnMut(Progress) + 'a>,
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
    /// The bytes of data that the share already had.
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
            publisher: None,
            #[cfg(feature = "client")]
            network: Default::default(),
            progress: Box::new(drop),
        }
    }

    /// Refuses a version that `key` has not signed, that has expired, or that is older than the share's.
    pub fn publisher(self, key: PublicKey) -> Self {
        Self { publisher: Some(key), ..self }
    }

    /// Sets how to reach a source that is a URL. The timeout of `network` is for each piece of a file.
    #[cfg(feature = "client")]
    pub fn network(self, network: crate::transport::Connector) -> Self {
        Self { network, ..self }
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Installs the share, and so mends any file that is damaged. It blocks, so async code should give it a thread.
    pub fn run(mut self) -> Result<Installed> {
        match self.source()? {
            source @ Source::Folder(_) => {
                let parts = source.checked(&mut self.progress)?;
                self.take(&source, &parts[0], |_| Ok(parts.clone()))
            }
            #[cfg(feature = "client")]
            source => self.fetch(&source, source.newest(false)?),
        }
    }

    /// Like [`Self::run`], but if the share has the source's newest version already, reads only the
    /// source's header and returns `None`.
    pub fn run_if_new(mut self) -> Result<Option<Installed>> {
        let source = self.source()?;
        let held = Share::open(&self.share).ok();
        let first = held.as_ref().map(|held| &held.parts()[0]);
        let newest = source.newest(first.is_some_and(|first| first.folder() != self.share))?;
        if first.is_some_and(|first| first.header() == newest.header()) {
            return self.check_signer(newest.manifest()).map(|()| None);
        }
        self.fetch(&source, newest).map(Some)
    }

    fn source(&self) -> Result<Source> {
        match self.from.to_str().filter(|text| text.contains("://")) {
            None => Ok(Source::Folder(self.from.clone())),
            #[cfg(feature = "client")]
            Some(url) => {
                let site =
                    crate::transport::Site::new(url, &self.network, self.publisher.is_some())?;
                Ok(Source::Site(self.from.clone(), site.into()))
            }
            #[cfg(not(feature = "client"))]
            Some(_) => Err(error!(Unsupported, "a URL needs the cargo feature \"client\"")),
        }
    }

    /// Takes the `newest` version, or a later one if files go missing because that has come.
    fn fetch(&mut self, source: &Source, mut newest: Part) -> Result<Installed> {
        let mut retries = 0..RETRIES;
        let publisher = self.publisher;
        loop {
            let cause =
                match self.take(source, &newest, |held| source.walk(&newest, held, publisher)) {
                    Ok(installed) => return Ok(installed),
                    Err(cause) => cause,
                };
            match retries.next().and_then(|_| source.newest(newest.folder() != source.root()).ok())
            {
                Some(now) if now.manifest() != newest.manifest() => newest = now,
                _ => return Err(cause),
            }
        }
    }

    /// Installs what `list` gives for the parts that are held.
    fn take(
        &mut self,
        source: &Source,
        newest: &Part,
        list: impl FnOnce(&[Part]) -> Result<Vec<Part>>,
    ) -> Result<Installed> {
        // A link to the folder stays, and its target is replaced.
        let share = self.share.canonicalize().or_else(|_| path::absolute(&self.share));
        let share = &share.map_err(cannot("find", &self.share))?;
        let from = source.root();
        ensure!(
            from.canonicalize().ok().is_none_or(
                |real| real == *share || !real.starts_with(share) && !share.starts_with(&real)
            ),
            Invalid,
            "one of {} and {} lies in the other: keep them apart",
            from.display(),
            share.display()
        );
        let name = share
            .file_name()
            .ok_or_else(|| error!(Invalid, "{} cannot be replaced", share.display()))?;
        let staging =
            share.with_file_name(format!("{UNFINISHED}install-{}", name.to_string_lossy()));
        let _folders = NewFolders::create(&staging)?;
        let _lock = lock(&staging, "install")?;
        let stage = Stage { share, new: &staging.join("new"), aside: &staging.join("old") };
        stage.tidy()?;
        let outcome = (|| {
            self.check_signer(newest.manifest())?;
            let held = stage.held(from, newest)?;
            let mut parts = list(&held)?;
            // Whoever could write the source could have put any version behind the newest.
            let is_foreign = |part: &Part| {
                self.check_signer(part.manifest()).is_err()
                    && held.iter().all(|old| old.manifest() != part.manifest())
            };
            parts.truncate(parts.iter().position(is_foreign).unwrap_or(usize::MAX));
            let installed = self.judge(&parts, &held)?;
            stage.run(source, &parts, &held, installed, &mut self.progress)
        })();
        let tidied = stage.tidy().map(|()| drop(fs::remove_dir(&staging)));
        outcome.and_then(|installed| tidied.map(|()| installed))
    }

    fn check_signer(&self, manifest: &Manifest) -> Result<()> {
        self.publisher.map_or(Ok(()), |publisher| manifest.check_signer(publisher))
    }

    /// What speaks against `parts` in place of those `held`: an error with a publisher, and else warnings.
    fn judge(&self, parts: &[Part], held: &[Part]) -> Result<Installed> {
        let manifest = parts[0].manifest();
        let replaced = held.iter().map(Part::manifest).max_by_key(|old| old.sequence());
        let own = held.iter().map(Part::manifest).filter(|old| self.check_signer(old).is_ok());
        let twins = itertools::iproduct!(own.clone(), parts.iter().map(Part::manifest));
        let mut twins = twins.filter(|(old, new)| {
            old.sequence() == new.sequence() && old != new && old.publisher().is_some()
        });
        let newer =
            own.filter(|old| old.sequence() > manifest.sequence()).max_by_key(|old| old.sequence());

        let mut doubts = Vec::new();
        if let Some((old, new)) = twins.next() {
            doubts.push(miscounted(format_args!(
                "one number was signed twice, as {} and as {}, and clients could not tell which is the later",
                old.version(),
                new.version()
            )));
        }
        if let Some(old) = newer {
            doubts.push(miscounted(format_args!(
                "this goes back from version {} to {}",
                old.version(),
                manifest.version()
            )));
        }
        if let Some(warning) = manifest.expiry_warning() {
            doubts.push(Error::new(ErrorKind::Damaged, warning).with_hint(Hint::Update));
        }
        if self.publisher.is_some() && !doubts.is_empty() {
            return Err(doubts.remove(0));
        }

        Ok(Installed {
            manifest: manifest.clone(),
            replaced: replaced.cloned(),
            copied_bytes: 0,
            kept_bytes: 0,
            warnings: doubts.iter().map(Error::to_string).collect(),
        })
    }
}

/// The error for a version whose number shows, by this `symptom`, that its publisher has lost count.
fn miscounted(symptom: fmt::Arguments) -> Error {
    error!(
        Damaged,
        hint = Hint::Recover,
        "{symptom}: if the publisher's folder was lost or restored from a backup, {hint} makes it again from the operators' shares"
    )
}
