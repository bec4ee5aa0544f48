//! One database's versions. All that is listed is in memory, so no request makes the server read a file.

use std::{path::PathBuf, sync::Arc};

use pirx::{
    engine::{Engine, Rows},
    store::Part,
    wire,
};

use super::{folders, version::Version};
use crate::{Error, problem::Problem};

/// One share of a database at one moment. A reload replaces it, and requests keep theirs.
#[derive(Clone)]
pub struct Database {
    name: String,
    paths: Vec<PathBuf>,
    /// The one that is served, and perhaps the one before.
    versions: Vec<Version>,
    /// Whether the folders hold a newer version, which is damaged or incomplete.
    pub is_behind: bool,
}

pub(super) struct Loader {
    pub make_engine: Box<dyn Fn(Rows) -> Engine + Send>,
    pub newest_only: bool,
}

impl Loader {
    /// The newest version that is whole, and the one before it.
    pub fn open(&self, name: String, paths: Vec<PathBuf>) -> Result<Database, Error> {
        let (mut found, mut faults) =
            (folders::read(&name, &paths, false)?.into_iter(), Vec::new());
        let newest = found.find_map(|parts| {
            parts.and_then(|parts| self.load(&parts, &[])).map_err(|cause| faults.push(cause)).ok()
        });
        let Some(newest) = newest else { return Err(faults.remove(0)) };
        for cause in &faults {
            let (cause, version) = (cause.to_string(), newest.name());
            tracing::error!(
                cause,
                database = name,
                version,
                "the newest version is unusable: serving an older one"
            );
        }
        let versions = self.with_previous(newest, found.next(), &[]);
        Ok(Database { name, paths, versions, is_behind: !faults.is_empty() })
    }

    /// Goes on to the newest version in the folders, showing `install` each state on the way.
    pub fn reload(
        &self,
        mut old: Arc<Database>,
        install: impl Fn(Database) -> Arc<Database>,
    ) -> Result<(), Error> {
        let found = folders::read(&old.name, &old.paths, old.versions[0].has_all_shards());
        let mut found = found.unwrap_or_else(|cause| vec![Err(cause)]).into_iter();
        let newest = found.next().expect("a share holds some version").and_then(|parts| {
            let version = parts[0].manifest().version();
            // The oldest goes first, so that there are never three in memory.
            if old.versions.len() > 1 && old.versions.iter().all(|held| held.name() != version) {
                old = install(Database { versions: old.versions[..1].into(), ..(*old).clone() });
            }
            self.load(&parts, &old.versions)
        });
        let newest = newest
            .inspect_err(|_| drop(install(Database { is_behind: true, ..(*old).clone() })))?;

        let (replaced, version) = (&old.versions[0], newest.name().to_owned());
        let is_new = replaced.name() != version;
        // Other servers may still be on the version that this replaces, even if its files are gone.
        let versions = match is_new && !self.newest_only {
            true => vec![newest, replaced.clone()],
            false => self.with_previous(newest, found.next(), &old.versions),
        };
        install(Database { versions, is_behind: false, ..(*old).clone() }).versions[0]
            .outrank(&old.versions);
        let news = if is_new { "now serving" } else { "there is no new version" };
        tracing::info!(database = old.name, version, "{news}");
        Ok(())
    }

    /// A previous version that cannot be loaded is left out until the next reload.
    fn with_previous(
        &self,
        newest: Version,
        previous: Option<Result<Vec<Part>, Error>>,
        held: &[Version],
    ) -> Vec<Version> {
        let mut versions = vec![newest];
        let Some(parts) = previous.filter(|_| !self.newest_only) else { return versions };
        match parts.and_then(|parts| self.load(&parts, &[&versions, held].concat())) {
            Ok(previous) => versions.push(previous),
            Err(cause) => {
                tracing::warn!(cause = cause.to_string(), "the previous version is left out")
            }
        }
        versions[0].outrank(&versions[1..]);
        versions
    }

    fn load(&self, parts: &[Part], held: &[Version]) -> Result<Version, Error> {
        Version::load(parts, held, &*self.make_engine)
    }
}

impl Database {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Newest first.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions.iter()
    }

    /// The version of this name, or else the newest.
    pub fn version(&self, name: Option<&str>) -> Result<&Version, Problem> {
        let Some(name) = name else { return Ok(&self.versions[0]) };
        self.versions().find(|version| version.name() == name).ok_or_else(|| {
            let held: Vec<_> = self.versions().map(Version::name).collect();
            Problem::VersionNotHeld(format!("version {name:?} is not held, only {held:?}"))
        })
    }

    /// The headers of a reply from `version`. They let a client go on without another description.
    pub fn headers(&self, version: &Version) -> [(&'static str, String); 3] {
        let held: Vec<_> = self.versions().map(Version::name).collect();
        [
            (wire::VERSION_HEADER, version.name().into()),
            (wire::VERSIONS_HEADER, held.join(", ")),
            (wire::SERVER_HEADER, version.server().to_string()),
        ]
    }

    pub fn describe(
        &self,
        version: Option<&str>,
        limits: wire::Limits,
    ) -> Result<wire::Database, Problem> {
        let versions = self.versions().map(|version| version.name().into()).collect();
        Ok(self.version(version)?.describe(versions, limits))
    }
}
