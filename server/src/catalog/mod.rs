//! The databases that are served, and how they change from one version to the next.
//!
//! `folders` reads what is on disk, and `loader` brings it into memory as a [`Database`] of several
//! [`Version`]s. A reload builds a new `Database` and swaps it in, so a request never waits for one.

mod database;
mod folders;
mod loader;
#[cfg(test)]
mod tests;
mod version;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

pub use database::Database;
pub use loader::Keep;
use loader::Loader;
use pirx::{
    engine::{Device, Engine, Rows},
    internal::{ManifestExt, ShareExt},
    store::Share,
};
pub use version::{Shard, Version};

use crate::{Error, lock, problem::Problem};

/// Every database that the server holds, by name.
pub struct Catalog {
    databases: Mutex<BTreeMap<String, Arc<Database>>>,
    /// Its lock is held for the whole of a reload, so that two never overlap.
    loader: Mutex<Loader>,
    device: Device,
}

impl Catalog {
    /// Loads the shares in the folders `paths`. Folders of one database are taken as its shards.
    pub fn open(
        paths: &[impl AsRef<Path>],
        device: Device,
        make_engine: Box<dyn Fn(Rows) -> Engine + Send>,
        keep: Keep,
    ) -> Result<Self, Error> {
        if paths.is_empty() {
            return Err(Error::new("there is no share to serve"));
        }
        let mut named = BTreeMap::<String, Vec<PathBuf>>::new();
        for path in paths.iter().map(AsRef::as_ref) {
            let name = Share::salvage(path)?.share.manifest().name().into();
            named.entry(name).or_default().push(path.into());
        }
        let loader = Loader { make_engine, keep };
        let mut databases = BTreeMap::new();
        for (name, paths) in named {
            databases.insert(name.clone(), Arc::new(loader.open(name, paths)?));
        }
        Ok(Self { databases: databases.into(), loader: loader.into(), device })
    }

    /// Switches each database to what its folders hold now. One that fails stays on its version,
    /// and its error is returned.
    pub fn reload(&self) -> Vec<Error> {
        let loader = lock(&self.loader);
        let names: Vec<_> = lock(&self.databases).keys().cloned().collect();
        let databases = names.iter().filter_map(|name| self.database(name).ok());
        databases.filter_map(|old| loader.reload(old, &|new| self.serve(new)).err()).collect()
    }

    /// Whether [`Self::sweep`] has anything to free.
    pub fn needs_sweep(&self) -> bool {
        lock(&self.databases).values().any(|database| database.needs_sweep())
    }

    /// Frees the versions whose time is up. It blocks, but leaves the work to any reload under way.
    pub fn sweep(&self) {
        let Ok(loader) = self.loader.try_lock() else { return };
        for database in self.databases().into_iter().filter(|database| database.needs_sweep()) {
            loader.sweep(database, &|new| self.serve(new));
        }
    }

    /// Makes `database` the one that requests for its name see.
    fn serve(&self, mut database: Database) -> Arc<Database> {
        if let Ok(old) = self.database(database.name()) {
            database.succeed(&old);
        }
        let database = Arc::new(database);
        // Freeing the old versions may be slow, so they are dropped only after the lock is released.
        let _replaced = lock(&self.databases).insert(database.name().into(), database.clone());
        database
    }

    pub fn databases(&self) -> Vec<Arc<Database>> {
        lock(&self.databases).values().cloned().collect()
    }

    /// The version's name and a warning, for each database whose newest version has expired.
    pub fn expired(&self) -> Vec<(String, String)> {
        let warning = |database: &Arc<Database>| {
            Some((database.newest().version().into(), database.newest().expiry_warning()?))
        };
        self.databases().iter().filter_map(warning).collect()
    }

    pub fn database(&self, name: &str) -> Result<Arc<Database>, Problem> {
        let databases = lock(&self.databases);
        databases.get(name).cloned().ok_or_else(|| {
            let held: Vec<_> = databases.keys().collect();
            Problem::NotFound(format!("there is no database {name:?}: this server holds {held:?}"))
        })
    }

    pub fn device(&self) -> &Device {
        &self.device
    }
}
