//! One version of a share, and its shards, in memory.
//!
//! Each shard has an engine that holds its rows. Versions on one base share those engines, so a new
//! patch costs only its own memory.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use bytes::Bytes;
use pirx::{
    Hint,
    engine::{Engine, Rows},
    field::Field,
    internal::{
        EngineExt, ManifestExt, PartExt,
        query::{self, Extent},
        share::InMemory,
        wire,
    },
    store::Part,
    table::Manifest,
};
use serde_json::value::RawValue;

use crate::{Error, lock, problem::Problem};

/// A version that is ready to answer. Its clones share its rows, and the time of its last query.
#[derive(Clone)]
pub struct Version {
    manifest: Manifest,
    manifest_json: Box<RawValue>,
    side_files: BTreeMap<String, Bytes>,
    server: usize,
    /// The shards that this process holds, part after part and in order. There is at least one.
    shards: Vec<Shard>,
    last_query: Arc<Mutex<Option<Instant>>>,
    /// When a reload found this version gone from the disk, with a newer one in its place.
    pub(super) left_disk: Option<Instant>,
}

/// One shard of one part.
#[derive(Clone)]
pub struct Shard {
    /// The words in this shard, numbered as in the whole part.
    pub words: Range<usize>,
    pub extent: Extent,
    /// The engine that multiplies this shard's rows. Versions that have the same rows share it.
    pub engine: Arc<Engine>,
    part: Part,
}

impl Shard {
    /// Loads `part`, unless one of the versions `held` has an engine with its rows already.
    fn load(
        part: &Part,
        held: &[Version],
        make_engine: &dyn Fn(Rows) -> Engine,
    ) -> Result<Self, Error> {
        let manifest = part.manifest();
        let mut loaded = held.iter().flat_map(|version| &version.shards);
        let engine = match loaded.find(|shard| shard.part.has_rows_of(part)) {
            Some(twin) => twin.engine.clone(),
            None => {
                let rows = part.load()?;
                // The upper layers of such a table would fill the log.
                if part.number() == 0 || !manifest.changes_often() {
                    tracing::info!(
                        database = manifest.name(),
                        version = manifest.version(),
                        server = part.server(),
                        shard = part.shard(),
                        part = part.number(),
                        "verified {rows:?}"
                    );
                }
                Arc::new(make_engine(rows))
            }
        };
        Ok(Self {
            words: manifest.shard_words(part.number(), part.shard()),
            extent: manifest.extent(part.number(), part.server(), part.shard()),
            engine,
            part: part.clone(),
        })
    }
}

impl InMemory for Version {
    fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    fn since_query(&self) -> Option<Duration> {
        lock(&self.last_query).map(|time| time.elapsed())
    }

    fn since_left_disk(&self) -> Option<Duration> {
        self.left_disk.map(|time| time.elapsed())
    }
}

impl Version {
    /// Loads the version that `parts` make up. Rows that a `held` version has are shared with it,
    /// and the rest are read, verified and given to `make_engine`.
    pub(super) fn load(
        parts: &[Part],
        held: &[Self],
        make_engine: &dyn Fn(Rows) -> Engine,
    ) -> Result<Self, Error> {
        if let Some(same) = held.iter().find(|version| version.consists_of(parts)) {
            return Ok(Self { left_disk: None, ..same.clone() });
        }

        let manifest = parts[0].manifest().clone();
        let server = parts[0].server();
        let side_files = load_side_files(parts, held).map_err(|cause| {
            Error::new(format!("{cause}; {} can restore the share", Hint::Repair))
                .with_source(cause)
        })?;
        let shards = parts.iter().map(|part| Shard::load(part, held, make_engine));
        let shards = shards.collect::<Result<_, _>>()?;
        let manifest_json = RawValue::from_string(manifest.to_json()).expect("a manifest is JSON");
        let last_query = Arc::default();
        Ok(Self {
            manifest,
            manifest_json,
            side_files,
            server,
            shards,
            last_query,
            left_disk: None,
        })
    }

    /// Whether this is the version of `parts`, with the same server and shards.
    fn consists_of(&self, parts: &[Part]) -> bool {
        let shards = self.shards.iter().map(|shard| shard.part.shard());
        self.manifest == *parts[0].manifest()
            && self.server == parts[0].server()
            && shards.eq(parts.iter().map(Part::shard))
    }

    /// Notes whether this version is among those `on_disk`. If it had left before, the earlier time stands.
    pub(super) fn compare_with(&mut self, on_disk: &[Vec<Part>]) {
        let is_there = on_disk.iter().any(|parts| *parts[0].manifest() == self.manifest);
        self.left_disk = if is_there { None } else { self.left_disk.or(Some(Instant::now())) };
    }

    /// Gives this version's engines the first claim on the GPUs, ahead of those of the `others`.
    pub(super) fn outrank(&self, others: &[Self]) {
        let is_own = |engine| self.engines().any(|(_, own)| Arc::ptr_eq(own, engine));
        for (_, engine) in self.engines().chain(others.iter().flat_map(Self::engines)) {
            engine.set_previous(!is_own(engine));
        }
    }

    pub(super) fn has_all_shards(&self) -> bool {
        self.shards.len() == self.parts() * self.manifest.shards()
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Marks the version as in use, so that a reload favours keeping it.
    pub fn note_query(&self) {
        *lock(&self.last_query) = Some(Instant::now());
    }

    pub fn name(&self) -> &str {
        self.manifest.version()
    }

    pub fn server(&self) -> usize {
        self.server
    }

    pub fn field(&self) -> &Field {
        self.manifest.code().field()
    }

    pub fn parts(&self) -> usize {
        self.manifest.parts()
    }

    pub fn side_file(&self, name: &str) -> Result<Bytes, Problem> {
        self.side_files.get(name).cloned().ok_or_else(|| {
            let held: Vec<_> = self.side_files.keys().collect();
            Problem::NotFound(format!("there is no file {name:?}: this version has {held:?}"))
        })
    }

    /// Each shard's number and its engine, part after part.
    pub fn engines(&self) -> impl Iterator<Item = (usize, &Arc<Engine>)> {
        self.shards.iter().map(|shard| (shard.part.shard(), &shard.engine))
    }

    /// The shard numbered `number` of `part`, or all of that part's shards if `number` is `None`.
    /// It fails if this server lacks any of those.
    pub fn select(&self, number: Option<usize>, part: usize) -> Result<&[Shard], Problem> {
        let count = self.manifest.shards();
        let parts = self.parts();
        let Some(shards) = self.shards.chunks(self.shards.len() / parts).nth(part) else {
            return Err(Problem::Malformed(format!("there is no part {part} among {parts}")));
        };
        let numbers = shards.iter().map(|shard| shard.part.shard());
        let missing = match number {
            None if shards.len() == count => return Ok(shards),
            None => "the whole share is not here, so use the routes under shards/".into(),
            Some(number) => match numbers.clone().position(|held| held == number) {
                Some(index) => return Ok(&shards[index..=index]),
                None => format!("shard {number} is not here"),
            },
        };
        let held: Vec<_> = numbers.collect();
        Err(Problem::NotFound(format!("{missing}: of {count} shards, this server holds {held:?}")))
    }

    /// What a client is told of this version. `versions` names all that the server holds.
    pub(super) fn describe(&self, versions: Vec<String>, limits: wire::Limits) -> wire::Database {
        let Self { manifest, server, .. } = self;
        let shards = (0..manifest.shards()).map(|shard| manifest.shard_rows(*server, shard));
        let shards = shards.map(|rows| wire::Shard { first_row: rows.start, rows: rows.len() });
        wire::Database {
            name: manifest.name().into(),
            version: self.name().into(),
            versions,
            server: *server,
            field: self.field().to_string(),
            rows: manifest.rows(*server),
            row_bytes: manifest.row_bytes(),
            shards: shards.collect(),
            queries: query::kinds(),
            backend: None,
            behind: false,
            follow_failures: 0,
            limits,
            manifest: self.manifest_json.clone(),
        }
    }
}

/// The side files of `parts` by name. Those that a `held` version has are shared with it.
fn load_side_files(parts: &[Part], held: &[Version]) -> pirx::Result<BTreeMap<String, Bytes>> {
    let mut files = BTreeMap::new();
    for part in parts {
        let Some(name) = part.side_file_name() else { continue };
        match held.iter().find_map(|version| version.side_files.get(&name)) {
            Some(content) => {
                files.insert(name, content.clone());
            }
            None => {
                let read = Part::read_side_files(std::slice::from_ref(part))?;
                files.extend(read.into_iter().map(|(name, content)| (name, content.into())));
            }
        }
    }
    Ok(files)
}
