//! The output folder, which holds a whole version at every moment.
//!
//! A new version is staged inside it. Each staged share gets links to the current version, and
//! then trades places with the share that is there. `manifest.json` moves last, and decides which
//! version a later build follows.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use super::{Report, changes::changes};
use crate::{
    error::{Result, ensure, error},
    store::{
        Part, Share,
        files::{self, cannot},
        folders::{NewFolders, lock},
        replace::{check_replaceable, is_litter, link, replace},
        share::{self, HEADER, MANIFEST, PREVIOUS, SERVER},
    },
    table::Manifest,
};

const STAGING: &str = ".pirx-build";
/// In the staging folder: where shares step aside if the system cannot exchange two folders.
const ASIDE: &str = "aside";

/// An output folder that this build has to itself. Dropping it removes what is not published.
pub(super) struct Output {
    folder: PathBuf,
    staging: PathBuf,
    current: Option<Manifest>,
    _folders: NewFolders,
    _lock: File,
}

impl Output {
    pub fn open(folder: &Path, name: &str, input: Option<&Path>) -> Result<Self> {
        ensure!(!folder.is_file(), Invalid, "{} is a file, not a folder", folder.display());
        let _folders = NewFolders::create(folder)?;
        let (staging, _lock) = (folder.join(STAGING), lock(folder, "build")?);
        let mut output =
            Self { folder: folder.to_owned(), staging, current: None, _folders, _lock };

        let real = |path: &Path| path.canonicalize().ok();
        let nested = real(folder).zip(input.and_then(real)).is_some_and(|(a, b)| a.starts_with(b));
        ensure!(!nested, Invalid, "{} lies in the input: build somewhere else", folder.display());
        output.tidy()?;
        output.current = output.inspect(name)?;
        fs::create_dir(&output.staging).map_err(cannot("write in", folder))?;
        Ok(output)
    }

    /// A folder that holds a database, whatever its name.
    pub fn existing(folder: &Path) -> Result<Self> {
        let (path, shown) = (folder.join(MANIFEST), folder.display());
        ensure!(
            path.exists(),
            Invalid,
            "{shown} holds no {MANIFEST}: name the folder that pirx build wrote"
        );
        let manifest = Manifest::from_json(files::read_document(&path)?)
            .map_err(|cause| cause.context(shown))?;
        Self::open(folder, manifest.name(), None)
    }

    pub fn current(&self) -> Option<&Manifest> {
        self.current.as_ref()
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

    /// A job that was killed may have left a signed version in some shares. Its number is never signed
    /// again, since a client could not tell which of the two is the later.
    pub fn next_sequence(&self) -> u64 {
        let shares = servers(&self.folder)
            .unwrap_or_default()
            .into_iter()
            .flat_map(|i| Share::open(self.share(i)));
        let signed =
            shares.map(|share| share.manifest().clone()).filter(|left| left.publisher().is_some());
        let last = signed.chain(self.current.clone()).map(|manifest| manifest.sequence()).max();
        last.map_or(1, |last| last.saturating_add(1))
    }

    /// The version that the folder holds. Anything else in the way is an error.
    fn inspect(&self, name: &str) -> Result<Option<Manifest>> {
        let (path, shown) = (self.folder.join(MANIFEST), self.folder.display());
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
            "{shown} holds the database {:?}, not {name:?}: give that --name to update it, or build into another folder",
            current.name()
        );
        servers(&self.folder)?.into_iter().try_for_each(|i| check_replaceable(&self.share(i)))?;
        Ok(Some(current))
    }

    /// Adds the headers to the staged node files, and makes them the newest version.
    pub fn publish(self, manifest: &Manifest, report: &mut Report) -> Result<()> {
        let count = manifest.code().servers();
        for server in 0..count {
            self.complete(manifest, server, report)?;
        }
        files::write_synced(&self.staging.join(MANIFEST), manifest.to_json())?;
        files::sync_folder(&self.staging)?;
        for server in 0..count {
            self.install(server).map_err(cannot("replace", &self.share(server)))?;
            report.step("publishing", server as u64 + 1, count as u64);
        }
        files::sync_folder(&self.folder)?;
        let path = self.folder.join(MANIFEST);
        fs::rename(self.staging.join(MANIFEST), &path).map_err(cannot("write", &path))?;
        files::sync_folder(&self.folder)?;

        let Some(previous) = &self.current else { return Ok(()) };
        report.warnings.extend(changes(previous, manifest));
        // A share that the code no longer has stays while it holds the previous version.
        let used = count.max(previous.code().servers());
        for server in servers(&self.folder)?.into_iter().filter(|&server| server >= used) {
            let share = self.share(server);
            fs::rename(&share, self.staged_share(server)).map_err(cannot("remove", &share))?;
        }
        Ok(())
    }

    /// Gives a staged share its headers, and the current version as its previous one.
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
            for shard in 0..current.shards() {
                if !self.keep(current, server, shard)? {
                    let lacking = share::shard_folder(&self.share(server), current.shards(), shard);
                    report.warnings.push(format!(
                        "{} did not hold version {}, so it has no previous version",
                        lacking.display(),
                        current.version()
                    ));
                }
            }
        }
        if let Ok(old) = fs::metadata(self.share(server)) {
            fs::set_permissions(&staged, old.permissions()).map_err(cannot("write", &staged))?;
        }
        files::sync_folder(&staged)
    }

    /// Links a part of the current version into its staged share, if the part is there. After a
    /// build that was killed, it may already lie in `previous`.
    fn keep(&self, current: &Manifest, server: usize, shard: usize) -> Result<bool> {
        let within = |share: PathBuf| share::shard_folder(&share, current.shards(), shard);
        let (old, new) = (within(self.share(server)), within(self.staged_share(server)));
        let found = [old.join(PREVIOUS), old.clone()]
            .into_iter()
            .filter_map(|f| Part::open(&old, &f).ok())
            .rfind(|part| {
                (part.manifest(), part.server(), part.shard()) == (current, server, shard)
            });
        let Some(part) = found else { return Ok(false) };
        let previous = new.join(PREVIOUS);
        fs::create_dir_all(&previous).map_err(cannot("create", &previous))?;
        files::write_synced(&previous.join(HEADER), part.header())?;
        let kept = Part::open(&new, &previous)?;
        for (part, kept) in part.all().zip(kept.all()) {
            for (from, to) in part.paths().zip(kept.paths()) {
                // A compact node or a side file is named by its content, which the new version may share.
                if from.exists() && !to.exists() {
                    link(&from, &to).map_err(cannot("keep", &from))?;
                }
            }
        }
        files::sync_folder(&previous).and_then(|()| files::sync_folder(&new)).map(|()| true)
    }

    fn install(&self, server: usize) -> io::Result<()> {
        let aside = self.staging.join(ASIDE).join(format!("{SERVER}{server}"));
        replace(&self.staged_share(server), &self.share(server), &aside)
    }

    /// Clears away a build that has ended, in whatever way.
    fn tidy(&self) -> Result<()> {
        if !self.staging.exists() {
            return Ok(());
        }
        let aside = self.staging.join(ASIDE);
        for server in servers(&aside).unwrap_or_default() {
            let share = self.share(server);
            if !share.exists() {
                fs::rename(aside.join(format!("{SERVER}{server}")), &share)
                    .map_err(cannot("restore", &share))?;
            }
        }
        let staged =
            files::read_document(&self.staging.join(MANIFEST)).and_then(Manifest::from_json);
        if staged.is_ok_and(|staged| staged.sequence() == 1) && !self.folder.join(MANIFEST).exists()
        {
            for share in servers(&self.folder)?.into_iter().map(|server| self.share(server)) {
                fs::remove_dir_all(&share).map_err(cannot("remove", &share))?;
            }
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

/// The numbers of the shares in a folder.
fn servers(folder: &Path) -> Result<Vec<usize>> {
    Ok(files::list(folder)?.iter().filter_map(|name| files::numbered(name, SERVER)).collect())
}
