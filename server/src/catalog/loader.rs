//! Loads a database from its folders, at the start and at each reload.
//!
//! The library's `retention` module decides which older versions stay. This one loads them, and
//! shares the rows of any that are in memory already.

use std::{path::PathBuf, sync::Arc};

use itertools::Itertools;
use pirx::{
    engine::{Engine, Rows},
    internal::{share, wire},
    store::Part,
};

use super::{
    database::Database,
    folders::{self, Needs, OnDisk},
    version::Version,
};
use crate::Error;

/// Which versions of each database a server holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Keep {
    NewestOnly,
    OlderToo,
}

pub(super) struct Loader {
    pub make_engine: Box<dyn Fn(Rows) -> Engine + Send>,
    pub keep: Keep,
}

impl Loader {
    /// Loads the database `name` from the folders `paths`: the newest version that is whole, and
    /// those before it.
    pub fn open(&self, name: String, paths: Vec<PathBuf>) -> Result<Database, Error> {
        let mut found = folders::read(&name, &paths, Needs::ShardsPresent)?.into_iter();
        let mut faults = Vec::new();
        let newest = loop {
            let Some(parts) = found.next() else { return Err(faults.remove(0)) };
            match parts.and_then(|parts| self.load(&parts, &[])) {
                Ok(version) => break version,
                Err(cause) => faults.push(cause),
            }
        };
        for cause in &faults {
            tracing::error!(
                cause = cause.to_string(),
                database = name,
                version = newest.name(),
                "the newest version is unusable: serving an older one"
            );
        }

        let versions = self.with_older(newest, found, &[]);
        Ok(Database { name, paths, versions, is_behind: !faults.is_empty() })
    }

    /// Moves the database `old` on to the newest version in its folders. `serve` is called with each
    /// state on the way, and makes it the one that requests see.
    pub fn reload(
        &self,
        mut old: Arc<Database>,
        serve: impl Fn(Database) -> Arc<Database>,
    ) -> Result<(), Error> {
        let served = old.versions[0].name().to_owned();
        let needs =
            if old.versions[0].has_all_shards() { Needs::AllShards } else { Needs::ShardsPresent };
        let found = folders::read(&old.name, &old.paths, needs);
        let mut found = found.unwrap_or_else(|cause| vec![Err(cause)]).into_iter();

        let newest = found.next().expect("a share holds some version").and_then(|parts| {
            if let Some(smaller) = self.make_room(&old, &parts) {
                old = serve(smaller);
            }
            self.load(&parts, &old.versions)
        });
        let newest = match newest {
            Ok(newest) => newest,
            Err(cause) => {
                serve(Database { is_behind: true, ..Database::clone(&old) });
                return Err(cause);
            }
        };

        let version = newest.name().to_owned();
        let versions = self.with_older(newest, found, &old.versions);
        serve(Database { versions, is_behind: false, ..Database::clone(&old) }).versions[0]
            .outrank(&old.versions);
        let news = if version == served { "there is no new version" } else { "now serving" };
        tracing::info!(database = old.name, version, "{news}");
        Ok(())
    }

    /// `database` with only the versions that stay while the parts `next` are loaded, or `None` if
    /// it can stay as it is.
    fn make_room(&self, database: &Database, next: &[Part]) -> Option<Database> {
        if self.keep == Keep::NewestOnly {
            return None;
        }
        let kept = share::while_loading(next[0].manifest(), &database.versions)?;
        Some(Database { versions: kept.into_iter().cloned().collect(), ..database.clone() })
    }

    /// `newest`, and then the versions to keep of those that are `held` in memory or `found` on disk.
    /// One that cannot be loaded is left out until the next reload.
    fn with_older(
        &self,
        newest: Version,
        found: impl Iterator<Item = OnDisk>,
        held: &[Version],
    ) -> Vec<Version> {
        if self.keep == Keep::NewestOnly {
            return vec![newest];
        }
        let found = found.filter_map(or_leave_out).collect_vec();
        let on_disk = found.iter().map(|parts| parts[0].manifest()).collect_vec();
        let first = newest.manifest().clone();

        let mut versions = vec![newest];
        for manifest in share::in_server(&first, held, &on_disk) {
            if versions.len() == wire::MAX_VERSIONS {
                break;
            }
            if let Some(version) = held.iter().find(|version| version.manifest() == manifest) {
                versions.push(version.clone());
            } else if let Some(parts) = found.iter().find(|parts| parts[0].manifest() == manifest) {
                let loaded = self.load(parts, &[&versions, held].concat());
                versions.extend(or_leave_out(loaded));
            }
        }
        versions[0].outrank(&versions[1..]);
        versions
    }

    fn load(&self, parts: &[Part], held: &[Version]) -> Result<Version, Error> {
        Version::load(parts, held, self.make_engine.as_ref())
    }
}

/// An older version, or `None` and a warning in the log if it could not be read.
fn or_leave_out<T>(version: Result<T, Error>) -> Option<T> {
    if let Err(cause) = &version {
        tracing::warn!(cause = cause.to_string(), "an older version is left out");
    }
    version.ok()
}
