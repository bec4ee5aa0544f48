//! Loads a database from its folders, at the start and at each reload, and frees its old versions.
//!
//! The library's `retention` module decides which older versions stay. This one loads them, and
//! shares the rows of any that are in memory already.

use std::{path::PathBuf, sync::Arc};

use itertools::Itertools;
use pirx::{
    engine::{Engine, Health, Rows},
    internal::{ManifestExt, share},
    store::Part,
};

use super::{
    database::Database,
    folders::{self, Found, Needs},
    version::Version,
};
use crate::Error;

/// A table this small may have a third base in memory while that loads, so none that is in use need go.
const SMALL_TABLE_BYTES: u64 = 32 << 20;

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

/// Makes a database the one that requests see, and returns it.
pub(super) type Serve<'a> = &'a dyn Fn(Database) -> Arc<Database>;

impl Loader {
    /// Loads the database `name` from the folders `paths`: the newest version that is whole, and
    /// those before it.
    pub fn open(&self, name: String, paths: Vec<PathBuf>) -> Result<Database, Error> {
        let found = folders::read(&name, &paths, Needs::ShardsPresent)?;
        let mut on_disk = found.whole();
        let mut versions = found.versions.into_iter();
        let mut faults = Vec::new();
        let newest = loop {
            let Some(parts) = versions.next() else { return Err(faults.remove(0)) };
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
        versions.filter_map(Result::err).for_each(leave_out);

        on_disk.retain(|parts| parts[0].manifest().sequence() <= newest.manifest().sequence());
        let versions = self.with_older(newest, &on_disk, &[]);
        let is_behind = !faults.is_empty();
        let past_work = Health::default();
        Ok(Database { name, paths, versions, on_disk, oldest: found.oldest, is_behind, past_work })
    }

    /// Moves `database` on to the newest version in its folders. `serve` gets each state on the way.
    pub fn reload(&self, mut database: Arc<Database>, serve: Serve) -> Result<(), Error> {
        let served = database.versions[0].name().to_owned();
        let newest = match self.load_newest(&mut database, serve) {
            Ok(newest) => newest,
            Err(cause) => {
                serve(left_behind(Database::clone(&database)));
                return Err(cause);
            }
        };

        let version = newest.name().to_owned();
        let switched = serve(self.switch_to(newest, &database));
        switched.versions[0].outrank(&database.versions);
        // Free what has gone before loading more, or there could be three bases in memory.
        drop(database);
        serve(self.filled(&switched));

        let news = if version == served { "there is no new version" } else { "now serving" };
        tracing::info!(database = switched.name, version, "{news}");
        Ok(())
    }

    /// `database` with `newest` in the first place, and those versions in memory that stay behind it.
    fn switch_to(&self, newest: Version, database: &Database) -> Database {
        let mut held = database.versions.clone();
        held[0].compare_with(&database.on_disk);
        held.retain(|version| version.manifest().sequence() >= database.oldest);
        let versions = self.with_older(newest, &[], &held);
        Database { versions, is_behind: false, ..database.clone() }
    }

    /// `database` with those older versions on disk that it has room for.
    fn filled(&self, database: &Database) -> Database {
        let Database { versions, on_disk, .. } = database;
        let versions = self.with_older(versions[0].clone(), on_disk, versions);
        Database { versions, ..database.clone() }
    }

    /// Reads the folders of `database`, and loads their newest version. Meanwhile it replaces
    /// `database` by one without the versions that are withdrawn, or that must make room.
    fn load_newest(&self, database: &mut Arc<Database>, serve: Serve) -> Result<Version, Error> {
        let has_all_shards = database.versions[0].has_all_shards();
        let needs = if has_all_shards { Needs::AllShards } else { Needs::ShardsPresent };
        let found = folders::read(&database.name, &database.paths, needs)?;
        *database = serve(in_view_of(&found, Database::clone(database)));

        let mut versions = found.versions.into_iter();
        let parts = versions.next().expect("a share holds some version")?;
        versions.filter_map(Result::err).for_each(leave_out);
        let manifest = parts[0].manifest();
        if manifest.sequence() < database.oldest {
            return Err(Error::new(format!(
                "the folder has gone back to version {} of {:?}, which is withdrawn",
                manifest.version(),
                manifest.name()
            )));
        }

        if let Some(smaller) = self.make_room(database, &parts) {
            *database = serve(smaller);
        }
        self.load(&parts, &database.versions)
    }

    /// Frees the older versions of `database` that no longer answer, and loads any on disk that they
    /// had kept out.
    pub fn sweep(&self, database: Arc<Database>, serve: Serve) {
        let swept = serve(Arc::unwrap_or_clone(database).swept());
        serve(self.filled(&swept));
    }

    /// `database` with only the versions that stay while the parts `next` are loaded, or `None` if
    /// it can stay as it is.
    fn make_room(&self, database: &Database, next: &[Part]) -> Option<Database> {
        if self.keep == Keep::NewestOnly || next[0].manifest().table_bytes() <= SMALL_TABLE_BYTES {
            return None;
        }
        let kept = share::while_loading(next[0].manifest(), &database.versions)?;
        Some(Database { versions: kept.into_iter().cloned().collect(), ..database.clone() })
    }

    /// `newest`, and then the versions to keep of those that are `held` in memory or `found` on disk.
    /// One that cannot be loaded is left out until the next reload.
    fn with_older(&self, newest: Version, found: &[Vec<Part>], held: &[Version]) -> Vec<Version> {
        if self.keep == Keep::NewestOnly {
            return vec![newest];
        }
        let on_disk = found.iter().map(|parts| parts[0].manifest()).collect_vec();
        let first = newest.manifest().clone();

        let mut versions = vec![newest];
        for manifest in share::in_server(&first, held, &on_disk) {
            if let Some(version) = held.iter().find(|version| version.manifest() == manifest) {
                versions.push(version.clone());
            } else if let Some(parts) = found.iter().find(|parts| parts[0].manifest() == manifest) {
                let loaded = self.load(parts, &[&versions, held].concat());
                versions.extend(loaded.map_err(leave_out));
            }
        }
        versions[0].outrank(&versions[1..]);
        versions
    }

    fn load(&self, parts: &[Part], held: &[Version]) -> Result<Version, Error> {
        Version::load(parts, held, self.make_engine.as_ref())
    }
}

/// `database`, once it has taken note of what was `found` in its folders. The version that it serves
/// stays even without its files, until another is loaded in its place.
fn in_view_of(found: &Found, mut database: Database) -> Database {
    database.oldest = database.oldest.max(found.oldest);
    database.on_disk = found.whole();
    database.on_disk.retain(|parts| parts[0].manifest().sequence() >= database.oldest);
    for version in &mut database.versions[1..] {
        version.compare_with(&database.on_disk);
    }
    database.swept()
}

/// What `database` becomes when its newest version on disk cannot be loaded.
fn left_behind(mut database: Database) -> Database {
    // A later sweep must not load what has just failed.
    let served = database.newest().sequence();
    database.on_disk.retain(|parts| parts[0].manifest().sequence() <= served);
    Database { is_behind: true, ..database }
}

/// Logs that an older version cannot be read, for this `cause`.
fn leave_out(cause: Error) {
    tracing::warn!(cause = cause.to_string(), "an older version is left out");
}
