//! One database's versions. All that is listed is in memory, so no request makes the server read a file.

use std::{cmp::Reverse, path::PathBuf, sync::Arc};

use itertools::Itertools;
use pirx::{
    engine::{Engine, Rows},
    internal::KEPT_VERSIONS,
    internal::ManifestExt,
    internal::wire,
    store::Part,
    table::Manifest,
};

use super::{folders, version::Version};
use crate::{Error, problem::Problem};

/// One share of a database at one moment. A reload replaces it, and requests keep theirs.
#[derive(Clone)]
pub struct Database {
    name: String,
    paths: Vec<PathBuf>,
    /// The one that is served, and then others that other operators may still be on.
    versions: Vec<Version>,
    /// Whether the folders hold a newer version, which is damaged or incomplete.
    pub is_behind: bool,
}

pub(super) struct Loader {
    pub make_engine: Box<dyn Fn(Rows) -> Engine + Send>,
    pub newest_only: bool,
}

impl Loader {
    /// Loads the database `name` from the folders `paths`: the newest version that is whole, and
    /// those before it.
    pub fn open(&self, name: String, paths: Vec<PathBuf>) -> Result<Database, Error> {
        let mut found = folders::read(&name, &paths, false)?.into_iter();
        let mut faults = Vec::new();
        let newest = found.find_map(|parts| {
            parts.and_then(|parts| self.load(&parts, &[])).map_err(|cause| faults.push(cause)).ok()
        });
        let Some(newest) = newest else { return Err(faults.remove(0)) };
        for cause in &faults {
            let cause = cause.to_string();
            let version = newest.name();
            tracing::error!(
                cause,
                database = name,
                version,
                "the newest version is unusable: serving an older one"
            );
        }
        let versions = self.with_older(newest, found, &[]);
        Ok(Database { name, paths, versions, is_behind: !faults.is_empty() })
    }

    /// Moves the database `old` on to the newest version in its folders. `install` is called to
    /// serve each state on the way.
    pub fn reload(
        &self,
        mut old: Arc<Database>,
        install: impl Fn(Database) -> Arc<Database>,
    ) -> Result<(), Error> {
        let served = old.versions[0].name().to_owned();
        let found = folders::read(&old.name, &old.paths, old.versions[0].has_all_shards());
        let mut found = found.unwrap_or_else(|cause| vec![Err(cause)]).into_iter();
        let newest = found.next().expect("a share holds some version").and_then(|parts| {
            // A base that will not be kept goes first, so that there are never three in memory.
            let next = parts[0].manifest();
            if !self.newest_only
                && old.versions.iter().all(|held| !held.manifest().has_base_of(next))
            {
                let kept = other_base(next, &old.versions).cloned();
                let versions = old
                    .versions
                    .iter()
                    .filter(|held| kept.iter().any(|kept| held.manifest().has_base_of(kept)));
                old = install(Database { versions: versions.cloned().collect(), ..(*old).clone() });
            }
            self.load(&parts, &old.versions)
        });
        let newest = newest
            .inspect_err(|_| drop(install(Database { is_behind: true, ..(*old).clone() })))?;

        let version = newest.name().to_owned();
        let is_new = served != version;
        let versions = self.with_older(newest, found, &old.versions);
        install(Database { versions, is_behind: false, ..(*old).clone() }).versions[0]
            .outrank(&old.versions);
        let news = if is_new { "now serving" } else { "there is no new version" };
        tracing::info!(database = old.name, version, "{news}");
        Ok(())
    }

    /// `newest`, and the versions that are `held` or `found` on its base or on one other.
    ///
    /// Other operators may be on one that is held, even if its files are gone. One that cannot be loaded
    /// is left out until the next reload.
    fn with_older(
        &self,
        newest: Version,
        found: impl Iterator<Item = Result<Vec<Part>, Error>>,
        held: &[Version],
    ) -> Vec<Version> {
        let first = newest.manifest().clone();
        let mut versions = vec![newest];
        if self.newest_only {
            return versions;
        }
        let left_out = |cause: &Error| {
            tracing::warn!(cause = cause.to_string(), "an older version is left out")
        };
        let found = found.filter_map(|parts| parts.inspect_err(left_out).ok()).collect_vec();
        let on_disk = || found.iter().map(|parts| parts[0].manifest());
        let other =
            other_base(&first, held).or_else(|| on_disk().find(|old| !old.has_base_of(&first)));
        let is_kept = |old: &Manifest| {
            *old != first && [&first].into_iter().chain(other).any(|base| old.has_base_of(base))
        };
        let older = held.iter().map(Version::manifest).chain(on_disk()).filter(|old| is_kept(old));
        let older =
            older.unique_by(|old| old.version()).sorted_by_key(|old| Reverse(old.sequence()));
        for (place, manifest) in (1..).zip(older) {
            let version = held.iter().position(|version| version.manifest() == manifest);
            let is_needed = version.is_some_and(|at| at == 0 || held[at].is_in_use());
            if place >= KEPT_VERSIONS && !is_needed || versions.len() == wire::MAX_VERSIONS {
                continue;
            }
            let parts = found.iter().find(|parts| parts[0].manifest() == manifest);
            let loaded =
                || self.load(parts?, &[&versions, held].concat()).inspect_err(left_out).ok();
            let version = version.map(|at| held[at].clone()).or_else(loaded);
            versions.extend(version);
        }
        versions[0].outrank(&versions[1..]);
        versions
    }

    fn load(&self, parts: &[Part], held: &[Version]) -> Result<Version, Error> {
        Version::load(parts, held, &*self.make_engine)
    }
}

/// Of the versions `held` that have another base than `newest`, the latest that is in use, or else the latest.
fn other_base<'a>(newest: &Manifest, held: &'a [Version]) -> Option<&'a Manifest> {
    let others = held.iter().filter(|version| !version.manifest().has_base_of(newest));
    others.min_by_key(|version| !version.is_in_use()).map(Version::manifest)
}

impl Database {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The versions that are held, newest first.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions.iter()
    }

    pub fn newest(&self) -> &Manifest {
        self.versions[0].manifest()
    }

    /// The version called `name`, or the newest if no name is given.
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
