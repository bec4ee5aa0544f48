//! The output folder, which holds a whole version at every moment.
//!
//! A new version is staged inside it. Each staged share gets links to the current version, and
//! then trades places with the share that is there. `manifest.json` moves last.
//!
//! Once one share has the new version, a server may have loaded it, so it is never taken back. If the
//! job ends there, the next one finishes it.

use std::{
    cmp::Reverse,
    fs::{self, File},
    path::{Path, PathBuf},
};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{Report, Tune, changes::changes};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    input::Dialect,
    store::{
        Part, Share,
        files::{self, cannot},
        folders::{NewFolders, lock},
        maintain::Helper,
        replace::{check_replaceable, is_litter, link, replace},
        share::{self, HEADER, MANIFEST, SEQUENCE, SERVER},
    },
    table::Manifest,
};

const STAGING: &str = ".pirx-build";
/// How the table's input was read.
const DIALECT: &str = "dialect.json";
/// The file of [`Settings`]. A folder whose builds have all had the defaults lacks it.
const SETTINGS: &str = "settings.json";
/// In the staging folder: where shares step aside if the system cannot exchange two folders.
const ASIDE: &str = "aside";

/// The settings of a build that its updates keep to, and that the manifest does not tell.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Settings {
    pub tune: Tune,
}

/// An output folder that this build has to itself. Dropping it removes what is not published.
pub(super) struct Output {
    folder: PathBuf,
    staging: PathBuf,
    current: Option<Manifest>,
    dialect: Option<Dialect>,
    settings: Settings,
    /// What became of an earlier job that had not ended well.
    warnings: Vec<String>,
    /// Whether what is staged must stay, for the next job to finish.
    is_under_way: bool,
    _folders: NewFolders,
    _lock: File,
}

impl Output {
    pub fn open(folder: &Path, name: &str, input: Option<&Path>) -> Result<Self> {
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

        let real = |path: &Path| path.canonicalize().ok();
        let nested = real(folder).zip(input.and_then(real)).is_some_and(|(a, b)| a.starts_with(b));
        ensure!(!nested, Invalid, "{} lies in the input: build somewhere else", folder.display());
        output.restore_aside()?;
        output.finish_earlier()?;
        output.is_under_way = false;
        output.tidy()?;
        output.current = output.inspect(name)?;
        // Without it, changes are read by detection.
        let dialect = files::read_document(&folder.join(DIALECT)).ok();
        output.dialect = dialect.and_then(|json| serde_json::from_slice(&json).ok());
        output.settings = output.read_settings();
        fs::create_dir(&output.staging).map_err(cannot("write in", folder))?;
        Ok(output)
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
        Self::open(folder, manifest.name(), None)
    }

    pub fn current(&self) -> Option<&Manifest> {
        self.current.as_ref()
    }

    pub fn dialect(&self) -> Option<&Dialect> {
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

    /// Takes the warnings about an earlier build or update that was left unfinished.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    pub fn staging(&self) -> &Path {
        &self.staging
    }

    pub fn staged_share(&self, server: usize) -> PathBuf {
        self.staging.join(format!("{SERVER}{server}"))
    }

    pub fn share(&self, server: usize) -> PathBuf {
        self.folder.join(format!("{SERVER}{server}"))
    }

    /// The sequence number of the next version. A job that was killed may have left a signed version in some
    /// shares. Its number is never signed again, since a client could not tell which of the two is the later.
    pub fn next_sequence(&self) -> u64 {
        let shares = servers(&self.folder)
            .unwrap_or_default()
            .into_iter()
            .flat_map(|i| Share::open(self.share(i)));
        let signed =
            shares.map(|share| share.manifest().clone()).filter(|left| left.publisher().is_some());
        let last = signed.chain(self.current.clone()).map(|manifest| manifest.sequence()).max();
        let seen = fs::read_to_string(self.folder.join(SEQUENCE))
            .ok()
            .and_then(|text| text.trim().parse().ok());
        last.max(seen).map_or(1, |last| last.saturating_add(1))
    }

    /// The version that the folder holds. Anything else in the way is an error.
    fn inspect(&self, name: &str) -> Result<Option<Manifest>> {
        let path = self.folder.join(MANIFEST);
        let shown = self.folder.display();
        if !path.exists() {
            return match files::list(&self.folder)?.iter().find(|name| !is_litter(name)) {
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
        servers(&self.folder)?.into_iter().try_for_each(|i| check_replaceable(&self.share(i)))?;
        Ok(Some(current))
    }

    /// Adds the headers to the staged node files, and makes `manifest` the newest version.
    /// `dialect` is how the input was read, and is kept for later updates.
    pub fn publish(
        mut self,
        manifest: &Manifest,
        dialect: Option<&Dialect>,
        report: &mut Report,
    ) -> Result<()> {
        let count = manifest.code().servers();
        report.warnings.append(&mut self.warnings);
        for server in 0..count {
            self.complete(manifest, server, report)?;
        }
        if let Some(dialect) = dialect {
            let json = serde_json::to_string(dialect).expect("a dialect is a JSON object");
            files::write_synced(&self.staging.join(DIALECT), json + "\n")?;
        }
        files::write_synced(&self.staging.join(MANIFEST), manifest.to_json())?;
        files::sync_folder(&self.staging)?;
        let swapped = (0..count).try_for_each(|server| {
            self.install(server)?;
            // A first build has no clients yet, and is taken back whole.
            self.is_under_way = self.current.is_some();
            report.step("publishing", server as u64 + 1, count as u64);
            Ok(())
        });
        swapped.and_then(|()| self.commit()).map_err(|cause| self.unpublished(manifest, cause))?;
        self.is_under_way = false;

        let Some(previous) = &self.current else { return Ok(()) };
        report.warnings.extend(changes(previous, manifest));
        // A share that the code no longer has stays while it holds the previous version.
        let used = count.max(previous.code().servers());
        for server in servers(&self.folder).unwrap_or_default().into_iter().filter(|&i| i >= used) {
            let share = self.share(server);
            let removed = fs::rename(&share, self.staged_share(server));
            report.warnings.extend(removed.err().map(|e| cannot("remove", &share)(e).to_string()));
        }
        Ok(())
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

    /// Moves the staged dialect, settings and manifest into place, once every share has that version.
    fn commit(&self) -> Result<()> {
        files::sync_folder(&self.folder)?;
        let staged =
            [DIALECT, SETTINGS].into_iter().filter(|name| self.staging.join(name).exists());
        for name in staged.chain([MANIFEST]) {
            let path = self.folder.join(name);
            fs::rename(self.staging.join(name), &path).map_err(cannot("write", &path))?;
        }
        files::sync_folder(&self.folder)
    }

    /// Finishes a version that the first share holds and `manifest.json` does not name yet.
    fn finish_earlier(&mut self) -> Result<()> {
        let held = |share: PathBuf| Some(Share::open(share).ok()?.manifest().clone());
        let named = files::read_document(&self.folder.join(MANIFEST)).and_then(Manifest::from_json);
        let (Ok(named), Some(newer)) = (named, held(self.share(0))) else { return Ok(()) };
        if newer.name() != named.name() || newer.sequence() <= named.sequence() {
            return Ok(());
        }
        let version = newer.version();
        let lacks = |share| held(share).as_ref() != Some(&newer);
        let behind: Vec<_> =
            (0..newer.code().servers()).filter(|&i| lacks(self.share(i))).collect();
        if behind.iter().any(|&server| lacks(self.staged_share(server))) {
            self.warnings.push(format!("version {version} had reached only some shares and could not be finished: its changes are undone"));
            return Ok(());
        }
        behind.into_iter().try_for_each(|server| self.install(server))?;
        fs::create_dir_all(&self.staging).map_err(cannot("write in", &self.folder))?;
        files::write_synced(&self.staging.join(MANIFEST), newer.to_json())?;
        self.warnings
            .push(format!("version {version} had been left unfinished, and was finished first"));
        self.commit()
    }

    /// Gives a staged share its headers, and the versions before it that it keeps.
    fn complete(&self, manifest: &Manifest, server: usize, report: &mut Report) -> Result<()> {
        let staged = self.staged_share(server);
        for shard in 0..manifest.shards() {
            let folder = share::shard_folder(&staged, manifest.shards(), shard);
            fs::create_dir_all(&folder).map_err(cannot("create", &folder))?;
            let part = Part::new(manifest, server, shard, folder)?;
            files::write_synced(&part.folder().join(HEADER), part.header())?;
            files::sync_folder(part.folder())?;
        }
        if let Some(current) = self.current.as_ref().filter(|m| server < m.code().servers()) {
            let held =
                Helper::folder(&self.share(server)).map(|held| held.parts).unwrap_or_default();
            let is_older = |old: &&Manifest| {
                old.name() == current.name() && old.sequence() < current.sequence()
            };
            let older = held
                .iter()
                .filter(|part| part.server() == server)
                .map(Part::manifest)
                .filter(is_older);
            let older =
                older.sorted_by_key(|old| Reverse(old.sequence())).unique_by(|old| old.sequence());
            let versions = share::kept([manifest, current].into_iter().chain(older).cloned());
            for (age, version) in versions.iter().enumerate().skip(1) {
                for first in Part::firsts(version, server, &staged, None, age)? {
                    let is_it = |part: &&Part| {
                        (part.manifest(), part.server(), part.shard(), part.number())
                            == (version, server, first.shard(), 0)
                    };
                    match held.iter().filter(is_it).min_by_key(|part| part.is_previous()) {
                        Some(old) => keep(old, &first)?,
                        None if age > 1 => {}
                        None => report.warnings.push(format!(
                            "{} did not hold version {}, so it has no previous version",
                            share::shard_folder(
                                &self.share(server),
                                current.shards(),
                                first.shard()
                            )
                            .display(),
                            current.version()
                        )),
                    }
                }
            }
        }
        if let Ok(old) = fs::metadata(self.share(server)) {
            fs::set_permissions(&staged, old.permissions()).map_err(cannot("write", &staged))?;
        }
        files::sync_folder(&staged)
    }

    fn install(&self, server: usize) -> Result<()> {
        let share = self.share(server);
        let aside = self.staging.join(ASIDE).join(format!("{SERVER}{server}"));
        replace(&self.staged_share(server), &share, &aside).map_err(cannot("replace", &share))
    }

    /// Puts back each share that had stepped aside for one that never came.
    fn restore_aside(&self) -> Result<()> {
        let aside = self.staging.join(ASIDE);
        for server in servers(&aside).unwrap_or_default() {
            let share = self.share(server);
            if !share.exists() {
                fs::rename(aside.join(format!("{SERVER}{server}")), &share)
                    .map_err(cannot("restore", &share))?;
            }
        }
        Ok(())
    }

    /// Clears away a build that has ended, in whatever way.
    fn tidy(&self) -> Result<()> {
        self.restore_aside()?;
        if self.is_under_way || !self.staging.exists() {
            return Ok(());
        }
        let staged =
            files::read_document(&self.staging.join(MANIFEST)).and_then(Manifest::from_json);
        if staged.is_ok_and(|staged| staged.sequence() == 1) && !self.folder.join(MANIFEST).exists()
        {
            for share in servers(&self.folder)?.into_iter().map(|server| self.share(server)) {
                fs::remove_dir_all(&share).map_err(cannot("remove", &share))?;
            }
            fs::remove_file(self.folder.join(DIALECT)).ok();
            fs::remove_file(self.folder.join(SETTINGS)).ok();
        }
        fs::remove_dir_all(&self.staging).map_err(cannot("remove", &self.staging))
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        if let Err(cause) = self.tidy() {
            tracing::warn!(%cause, "the next build clears up after this one");
        }
    }
}

/// Gives the parts that begin with `old` a place in a staged share too, as `kept`.
fn keep(old: &Part, kept: &Part) -> Result<()> {
    fs::create_dir_all(kept.folder()).map_err(cannot("create", kept.folder()))?;
    files::write_synced(&kept.folder().join(HEADER), kept.header())?;
    for (part, kept) in old.all().zip(kept.all()) {
        for (from, to) in part.paths().zip(kept.paths()) {
            // A compact node or a side file is named by its content, which versions may share.
            if from.exists() && !to.exists() {
                link(&from, &to).map_err(cannot("keep", &from))?;
            }
        }
    }
    let parent = kept.folder().parent().unwrap_or(kept.home());
    [kept.folder(), parent, kept.home()].into_iter().try_for_each(files::sync_folder)
}

/// The numbers of the shares in a folder.
fn servers(folder: &Path) -> Result<Vec<usize>> {
    Ok(files::list(folder)?.iter().filter_map(|name| files::numbered(name, SERVER)).collect())
}
