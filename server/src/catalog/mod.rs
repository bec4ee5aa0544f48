//! The databases that are served, and how they change from one version to the next.

mod version;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use pirx::{
    engine::{Device, Engine, Rows},
    store::{Part, Share},
    wire,
};
pub use version::{Shard, Version};

use crate::{Error, lock, problem::Problem};

pub type MakeEngine = Arc<dyn Fn(Rows) -> Engine + Send + Sync>;

pub struct Catalog {
    databases: Mutex<BTreeMap<String, Arc<Database>>>,
    /// Held for the whole of a reload.
    reloading: Mutex<()>,
    device: Device,
    make_engine: MakeEngine,
}

/// One share of a database at one moment. A reload replaces it, and requests keep theirs.
pub struct Database {
    name: String,
    paths: Vec<PathBuf>,
    /// Newest first. The newest is loaded.
    versions: Vec<Version>,
}

impl Catalog {
    pub fn open(
        paths: &[impl AsRef<Path>],
        device: Device,
        make_engine: MakeEngine,
    ) -> Result<Self, Error> {
        if paths.is_empty() {
            return Err(Error::new("there is no share to serve"));
        }
        let mut named = BTreeMap::<String, Vec<PathBuf>>::new();
        for path in paths.iter().map(AsRef::as_ref) {
            named.entry(Share::open(path)?.manifest().name().into()).or_default().push(path.into());
        }
        let mut databases = BTreeMap::new();
        for (name, paths) in named {
            let unread = Database { name: name.clone(), paths, versions: Vec::new() };
            databases.insert(name, Arc::new(unread.reread(&make_engine)?));
        }
        Ok(Self { databases: databases.into(), reloading: ().into(), device, make_engine })
    }

    /// Switches each database to what its folders hold now. Those that fail stay as they were.
    pub fn reload(&self) -> Vec<Error> {
        let _reloading = lock(&self.reloading);
        let reload = |old: Arc<Database>| {
            let new = Arc::new(old.reread(&self.make_engine)?);
            lock(&self.databases).insert(old.name.clone(), new.clone());
            new.rank(&old);
            if new.versions[0].name() != old.versions[0].name() {
                let version = new.versions[0].name();
                tracing::info!(database = new.name, version, "now serving");
            } else {
                tracing::info!(
                    database = new.name,
                    version = new.versions[0].name(),
                    "there is no new version"
                );
            }
            Ok(())
        };
        self.databases().into_iter().map(reload).filter_map(Result::err).collect()
    }

    pub fn databases(&self) -> Vec<Arc<Database>> {
        lock(&self.databases).values().cloned().collect()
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

impl Database {
    /// What the folders hold now, with the newest version loaded. What is loaded already is shared.
    fn reread(&self, make_engine: &MakeEngine) -> Result<Self, Error> {
        let (parts, mut shards) = (self.parts()?, Vec::<Arc<Shard>>::new());
        for part in &parts {
            let others = self.versions.iter().flat_map(Version::loaded).chain(&shards);
            shards.push(Arc::new(Shard::new(part.clone(), make_engine.clone(), others)));
        }
        let (by_version, mut shards) =
            (parts.chunk_by(|a, b| a.manifest() == b.manifest()), shards.into_iter());
        let mut versions: Vec<_> = by_version
            .map(|parts| Version::new(shards.by_ref().take(parts.len()).collect()))
            .collect();
        versions[0].load()?;
        // Other servers may still be on the version that this replaces, even if its files are gone.
        let replaced = self.versions.first();
        let gone = replaced.filter(|old| versions.iter().all(|new| new.name() != old.name()));
        versions.extend(gone.cloned());
        Ok(Self { name: self.name.clone(), paths: self.paths.clone(), versions })
    }

    /// Gives the newest version the first claim on the GPUs. Until now the `old` one was being served.
    fn rank(&self, old: &Self) {
        let newest: Vec<_> = self.versions[0].engines().map(|(_, engine)| engine).collect();
        newest.iter().for_each(|engine| engine.set_previous(false));
        let others = self.versions.iter().chain(&old.versions).flat_map(Version::engines);
        for (_, engine) in
            others.filter(|(_, engine)| !newest.iter().any(|own| Arc::ptr_eq(own, engine)))
        {
            engine.set_previous(true);
        }
    }

    /// Every shard of every part of every version in the folders, newest first.
    fn parts(&self) -> Result<Vec<Part>, Error> {
        let mut parts = Vec::new();
        for path in &self.paths {
            let share = Share::open(path)?;
            let found = share.manifest().name();
            if found != self.name {
                let cause = format!("it now holds {found:?}; restart to serve that");
                return Err(Error::file(&format!("a share of {:?}", self.name), path, cause));
            }
            parts.extend_from_slice(share.parts());
        }
        parts.sort_by_key(|part| {
            (std::cmp::Reverse(part.manifest().sequence()), part.number(), part.shard())
        });
        for [a, b] in parts.array_windows() {
            let same_sequence = a.manifest().sequence() == b.manifest().sequence();
            let fault = if a.server() != b.server() {
                "are different servers' shares, and whoever serves both may learn the keys"
            } else if same_sequence && a.manifest() != b.manifest() {
                "are from different builds with one name; give each a --name of its own"
            } else if same_sequence && (a.number(), a.shard()) == (b.number(), b.shard()) {
                "are the same rows; name them once"
            } else {
                continue;
            };
            let (a, b) = (a.folder().display(), b.folder().display());
            return Err(Error::new(format!("{a} and {b} of database {:?} {fault}", self.name)));
        }
        Ok(parts)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Newest first, without any that was found damaged.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        self.versions.iter().filter(|version| !version.is_damaged())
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
