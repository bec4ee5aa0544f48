//! One version of a share, and its shards, which are loaded when they are first needed.

use std::{
    ops::Range,
    sync::{Arc, OnceLock},
};

use pirx::{
    engine::Engine,
    field::Field,
    query::{self, Extent},
    store::Part,
    table::Manifest,
    wire,
};
use serde_json::value::RawValue;

use super::MakeEngine;
use crate::{Error, problem::Problem};

#[derive(Clone)]
pub struct Version {
    manifest: Manifest,
    manifest_json: Box<RawValue>,
    server: usize,
    /// Those that this process holds, part after part and in order. There is at least one.
    shards: Vec<Arc<Shard>>,
}

/// One shard of one part.
pub struct Shard {
    /// Numbered as in the whole part.
    pub words: Range<usize>,
    pub extent: Extent,
    part: Part,
    make_engine: MakeEngine,
    /// Versions that have the same rows share it.
    slot: Arc<Slot>,
}

#[derive(Default)]
struct Slot {
    /// A failure is kept too, so that nobody can have a damaged shard read over and over.
    engine: OnceLock<Result<Arc<Engine>, Error>>,
    /// Lets requests wait for a load without a thread each.
    loading: Arc<tokio::sync::Mutex<()>>,
}

impl Version {
    pub(super) fn new(shards: Vec<Arc<Shard>>) -> Self {
        let (manifest, server) = (shards[0].part.manifest().clone(), shards[0].part.server());
        let manifest_json = RawValue::from_string(manifest.to_json()).expect("a manifest is JSON");
        Self { manifest, manifest_json, server, shards }
    }

    pub(super) fn load(&self) -> Result<(), Error> {
        self.shards.iter().try_for_each(|shard| shard.load().map(drop))
    }

    /// The shards that are in memory.
    pub(super) fn loaded(&self) -> impl Iterator<Item = &Arc<Shard>> {
        self.shards.iter().filter(|shard| matches!(shard.slot.engine.get(), Some(Ok(_))))
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.shards.iter().any(|shard| matches!(shard.slot.engine.get(), Some(Err(_))))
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

    /// The engine of each loaded part, after the number of its shard.
    pub fn engines(&self) -> impl Iterator<Item = (usize, &Arc<Engine>)> {
        let shards = self.shards.iter();
        shards
            .filter_map(|shard| Some((shard.part.shard(), shard.slot.engine.get()?.as_ref().ok()?)))
    }

    /// A part's shard with this number, or with none, all of them.
    pub fn select(&self, number: Option<usize>, part: usize) -> Result<&[Arc<Shard>], Problem> {
        let (count, parts) = (self.manifest.shards(), self.parts());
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
            limits,
            manifest: self.manifest_json.clone(),
        }
    }
}

impl Shard {
    /// It shares the engine of any of `others` that has the same rows.
    pub(super) fn new<'a>(
        part: Part,
        make_engine: MakeEngine,
        mut others: impl Iterator<Item = &'a Arc<Self>>,
    ) -> Self {
        let slot =
            others.find(|other| other.part.has_rows_of(&part)).map(|other| other.slot.clone());
        let words = part.manifest().shard_words(part.number(), part.shard());
        let extent = part.manifest().extent(part.number(), part.server(), part.shard());
        Self { words, extent, part, make_engine, slot: slot.unwrap_or_default() }
    }

    /// Its engine. For a previous version that nobody has asked for yet, this takes a while.
    pub async fn engine(self: &Arc<Self>) -> Result<Arc<Engine>, Problem> {
        if self.slot.engine.get().is_none() {
            let (shard, loading) = (self.clone(), self.slot.loading.clone().lock_owned().await);
            let load = move || {
                match shard.load() {
                    Ok(engine) => engine.set_previous(true),
                    Err(cause) => {
                        tracing::error!(cause = cause.to_string(), "cannot load a previous version")
                    }
                }
                drop(loading);
            };
            tokio::task::spawn_blocking(load).await?;
        }
        self.load().map_err(|_| {
            let version = self.part.manifest().version();
            Problem::VersionNotHeld(format!("version {version:?} is no longer held whole"))
        })
    }

    fn load(&self) -> Result<Arc<Engine>, Error> {
        let load = || {
            let (part, rows) = (&self.part, self.part.load()?);
            tracing::info!(
                database = part.manifest().name(),
                version = part.manifest().version(),
                server = part.server(),
                shard = part.shard(),
                part = part.number(),
                "verified {rows:?}"
            );
            Ok(Arc::new((self.make_engine)(rows)))
        };
        self.slot.engine.get_or_init(load).clone()
    }
}
