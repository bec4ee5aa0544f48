//! The publisher's folder, which holds a whole version at every moment.
//!
//! A new version is staged inside it. Each staged share gets links to the older versions that it keeps
//! (`complete`), and then trades places with the share that is there. `manifest.json` moves last.
//!
//! Once one share has the new version, a server may have loaded it, so it is never taken back. If the
//! job ends there, the next one finishes it (`unfinished`).

mod complete;
mod unfinished;
mod workshop;

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use unfinished::newest_in;
pub(super) use workshop::Workshop;

use super::{BuildReporter, Tune, changes::changes, upkeep::Upkeep};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    records::StoredDialect,
    store::{
        files::{self, cannot},
        folders::{FolderLock, NewFolders, lock},
        share::{
            names::{self, MANIFEST, SEQUENCE},
            scan,
            swap::{Swap, check_replaceable},
        },
    },
    table::Manifest,
};

/// The folder in which a new version is put together.
const STAGING: &str = ".pirx-build";
/// The file that says how the table's input was read.
const DIALECT: &str = "dialect.json";
/// The file of [`Settings`]. A folder whose builds have all had the defaults lacks it.
const SETTINGS: &str = "settings.json";
/// The file of the patches' [`Upkeep`]. Only a table that has a pace has one.
const UPKEEP: &str = "upkeep.json";
/// The folder in which a feed writes a new base, while versions go on being published.
const WORKSHOP: &str = ".pirx-base";
/// In the staging folder: where shares step aside if the system cannot exchange two folders.
const ASIDE: &str = "aside";

/// The settings of a build that its updates keep to, and that the manifest does not tell.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Settings {
    pub tune: Tune,
    /// The length of a row in the base, if the user has fixed it for a table that has a pace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row_bytes: Option<usize>,
}

/// An output folder that this build has to itself. Dropping it removes what is not published.
pub(super) struct Output {
    folder: PathBuf,
    staging: PathBuf,
    /// The newest version that is published, if any.
    current: Option<Manifest>,
    dialect: Option<StoredDialect>,
    settings: Settings,
    /// What became of an earlier job that had not ended well.
    warnings: Vec<String>,
    /// Whether what is staged must stay, for the next job to finish.
    is_under_way: bool,
    _folders: NewFolders,
    _lock: FolderLock,
}

impl Output {
    /// Locks `folder` for a new version of the database `name`, and clears up after any earlier job.
    /// `inputs` are the paths that the build reads, which must not contain the folder.
    pub fn open(folder: &Path, name: &str, inputs: &[PathBuf]) -> Result<Self> {
        ensure!(!folder.is_file(), Invalid, "{} is a file, not a folder", folder.display());
        let _folders = NewFolders::create(folder)?;
        let staging = folder.join(STAGING);
        let _lock = lock(folder, "build")?;
        let mut output = Self {
            folder: folder.to_owned(),
            staging,
            current: None,
            dialect: None,
            settings: Settings::default(),
            warnings: Vec::new(),
            is_under_way: true,
            _folders,
            _lock,
        };

        ensure!(
            !inputs.iter().any(|input| lies_in(folder, input)),
            Invalid,
            "{} lies in the input: build somewhere else",
            folder.display()
        );
        output.begin(name)?;
        output.clear_workshop()?;
        Ok(output)
    }

    /// Clears up after the last job, and gets ready to stage a version of the database `name`.
    pub fn begin(&mut self, name: &str) -> Result<()> {
        self.is_under_way = true;
        self.restore_aside()?;
        self.finish_earlier()?;
        self.is_under_way = false;
        self.tidy()?;

        self.current = self.inspect(name)?;
        // If the dialect is lost, an update detects that of its own input.
        self.dialect = self.read_optional(DIALECT);
        self.settings = self.read_settings();
        // If a staged version is never published, its number is signed again. So a web server that
        // shows the folder must not be able to show what is staged.
        files::create_private_folder(&self.staging).map_err(cannot("write in", &self.folder))
    }

    /// The content of the JSON file `name`, unless it is missing or damaged.
    fn read_optional<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_slice(&files::read_document(&self.folder.join(name)).ok()?).ok()
    }

    /// Opens a `folder` that already holds a database, whatever the database's name.
    pub fn existing(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let shown = folder.display();
        ensure!(
            path.exists(),
            Invalid,
            hint = Hint::Build,
            "{shown} holds no {MANIFEST}: name the folder that {hint} wrote"
        );
        let manifest = Manifest::from_json(files::read_document(&path)?)
            .map_err(|cause| cause.context(shown))?;
        Self::open(folder, manifest.name(), &[])
    }

    pub fn current(&self) -> Option<&Manifest> {
        self.current.as_ref()
    }

    /// How the last build read its input, if that is known.
    pub fn dialect(&self) -> Option<&StoredDialect> {
        self.dialect.as_ref()
    }

    /// The settings of the last build.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// Reads the last build's settings. Any shape gives right answers, so a damaged file only warns.
    fn read_settings(&mut self) -> Settings {
        let path = self.folder.join(SETTINGS);
        if !path.exists() {
            return Settings::default();
        }
        let json = files::read_document(&path).unwrap_or_default();
        serde_json::from_slice(&json).unwrap_or_else(|cause| {
            self.warnings.push(format!("{} is damaged, and is ignored: {cause}", path.display()));
            Settings::default()
        })
    }

    /// Stages a build's `settings`, to be published with its version, and warns of a change.
    pub fn stage_settings(&mut self, settings: Settings) -> Result<()> {
        if settings == Settings::default() && !self.folder.join(SETTINGS).exists() {
            return Ok(());
        }
        if self.current.is_some() && settings.tune != self.settings.tune {
            let warning =
                format!("{} was {}, and is now {}", Hint::Tune, self.settings.tune, settings.tune);
            self.warnings.push(warning);
        }
        let json = serde_json::to_string(&settings).expect("the settings are a JSON object");
        files::write_synced(&self.staging.join(SETTINGS), json + "\n")
    }

    /// What the patches have cost so far. That only guides merges and reverts, so it may be lost.
    pub fn upkeep(&self) -> Upkeep {
        self.read_optional(UPKEEP).unwrap_or_default()
    }

    /// Stages `upkeep`, to be published with its version.
    pub fn stage_upkeep(&self, upkeep: &Upkeep) -> Result<()> {
        let json = serde_json::to_string(upkeep).expect("the upkeep is a JSON object");
        files::write_synced(&self.staging.join(UPKEEP), json + "\n")
    }

    /// Whether a version has reached some shares only, so that [`Self::begin`] has it to finish.
    pub fn is_under_way(&self) -> bool {
        self.is_under_way
    }

    /// Takes the warnings about an earlier build or update that was left unfinished.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn staging(&self) -> &Path {
        &self.staging
    }

    pub fn staged_share(&self, server: usize) -> PathBuf {
        names::share_folder(&self.staging, server)
    }

    pub fn share(&self, server: usize) -> PathBuf {
        names::share_folder(&self.folder, server)
    }

    fn swap(&self, server: usize) -> Swap {
        Swap {
            share: self.share(server),
            staged: self.staged_share(server),
            aside: names::share_folder(&self.staging.join(ASIDE), server),
        }
    }

    /// The sequence number of the next version. A job that was killed may have left a signed version in some
    /// shares. Its number is never signed again, since a client could not tell which of the two is the later.
    pub fn next_sequence(&self) -> u64 {
        let servers = scan::servers(&self.folder).unwrap_or_default();
        let in_shares = servers.into_iter().filter_map(|server| newest_in(&self.share(server)));
        let signed = in_shares.filter(|manifest| manifest.publisher().is_some());
        let last_held =
            signed.chain(self.current.clone()).map(|manifest| manifest.sequence()).max();

        let noted = fs::read_to_string(self.folder.join(SEQUENCE)).ok();
        let last_noted = noted.and_then(|text| text.trim().parse().ok());
        last_held.max(last_noted).map_or(1, |last| last.saturating_add(1))
    }

    /// The version that the folder holds. Anything else in the way is an error.
    fn inspect(&self, name: &str) -> Result<Option<Manifest>> {
        let path = self.folder.join(MANIFEST);
        let shown = self.folder.display();
        if !path.exists() {
            return match files::list(&self.folder)?.iter().find(|name| !names::is_litter(name)) {
                Some(other) => Err(error!(
                    Invalid,
                    "{shown} holds {other:?} and no pirx database: build into a new or empty folder"
                )),
                None => Ok(None),
            };
        }
        let current = Manifest::from_json(files::read_document(&path)?)
            .map_err(|cause| cause.context(format!("cannot add a version to {shown}")))?;
        ensure!(
            current.name() == name,
            Invalid,
            hint = Hint::Name,
            "{shown} holds the database {:?}, not {name:?}: give that {hint} to update it, or build into another folder",
            current.name()
        );
        for server in scan::servers(&self.folder)? {
            check_replaceable(&self.share(server))?;
        }
        Ok(Some(current))
    }

    /// Adds the headers to the staged node files, and makes `manifest` the newest version.
    /// `dialect` is how the input was read, and is kept for later updates.
    pub fn publish(
        &mut self,
        manifest: &Manifest,
        dialect: Option<&StoredDialect>,
        report: &mut BuildReporter,
    ) -> Result<()> {
        // A dialect tells of the keys, so a hidden table's is never written in the clear.
        let dialect = dialect.filter(|own| !manifest.is_hidden() || own.sealed().is_some());
        report.warnings.append(&mut self.warnings);
        for server in 0..manifest.code().servers() {
            self.complete(manifest, server, &mut report.warnings)?;
        }
        if let Some(dialect) = dialect {
            let json = serde_json::to_string(dialect).expect("a dialect is a JSON object");
            files::write_synced(&self.staging.join(DIALECT), json + "\n")?;
        }
        files::write_synced(&self.staging.join(MANIFEST), manifest.to_json())?;
        files::sync_folder(&self.staging)?;

        self.swap_in(manifest, report).map_err(|cause| self.unpublished(manifest, cause))?;
        self.is_under_way = false;
        if dialect.is_none() {
            fs::remove_file(self.folder.join(DIALECT)).ok();
        }

        if let Some(previous) = self.current.replace(manifest.clone()) {
            report.warnings.extend(changes(&previous, manifest));
            // A share that the code no longer has stays while it holds the previous version.
            let mut used = manifest.code().servers();
            if previous.sequence() >= manifest.oldest() {
                used = used.max(previous.code().servers());
            }
            self.retire_shares(used, &mut report.warnings);
        }
        Ok(())
    }

    /// Moves each staged share of the version `manifest` into place, and then the manifest itself.
    fn swap_in(&mut self, manifest: &Manifest, report: &mut BuildReporter) -> Result<()> {
        let count = manifest.code().servers();
        for server in 0..count {
            self.swap(server).commit()?;
            // A first build has no clients yet, so it can still be taken back whole.
            self.is_under_way = self.current.is_some();
            report.step("publishing", server as u64 + 1, count as u64);
        }
        self.commit()
    }

    /// Moves the shares numbered `first` and up into the staging folder, to be removed with it.
    fn retire_shares(&self, first: usize, warnings: &mut Vec<String>) {
        let servers = scan::servers(&self.folder).unwrap_or_default();
        for server in servers.into_iter().filter(|&server| server >= first) {
            let share = self.share(server);
            if let Err(cause) = fs::rename(&share, self.staged_share(server)) {
                warnings.push(cannot("remove", &share)(cause).to_string());
            }
        }
    }

    /// The error for a `manifest` that `cause` kept from being published, with what became of it.
    fn unpublished(&self, manifest: &Manifest, cause: Error) -> Error {
        let error = if self.is_under_way {
            error!(
                Io,
                "{cause}; version {} is in some of the shares already, and the next update or build finishes it",
                manifest.version()
            )
        } else {
            error!(Io, "{cause}; nothing has changed")
        };
        error.with_source(cause)
    }

    /// Moves the staged manifest and the files beside it into place, once every share has that version.
    fn commit(&self) -> Result<()> {
        files::sync_folder(&self.folder)?;
        let staged =
            [DIALECT, SETTINGS, UPKEEP].into_iter().filter(|name| self.staging.join(name).exists());
        for name in staged.chain([MANIFEST]) {
            let path = self.folder.join(name);
            fs::rename(self.staging.join(name), &path).map_err(cannot("write", &path))?;
        }
        files::sync_folder(&self.folder)
    }
}

/// Reads the `manifest.json` in `folder`.
fn read_manifest(folder: &Path) -> Result<Manifest> {
    Manifest::from_json(files::read_document(&folder.join(MANIFEST))?)
}

/// Whether `inner` is `outer` or lies in it, once links are followed.
fn lies_in(inner: &Path, outer: &Path) -> bool {
    match (inner.canonicalize(), outer.canonicalize()) {
        (Ok(inner), Ok(outer)) => inner.starts_with(outer),
        _ => false,
    }
}
