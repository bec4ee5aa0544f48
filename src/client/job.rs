//! A lookup made ready: its scheme, its blocks, and how it is cut into batches.

use std::sync::Arc;

use itertools::Itertools;
use rand::{
    SeedableRng,
    rngs::{StdRng, SysRng},
};

use super::builder::Choices;
use crate::{
    error::{Result, ensure, error},
    field::Field,
    scheme::{self, Cost, Draw, Protocol, Setting, Traffic},
    table::Manifest,
};

/// The bytes of queries and answers in memory at once, unless one run takes more.
const BATCH_BYTES: u64 = 64 << 20;
/// The servers' work for one batch, as [`Cost::work`] counts it. It keeps requests for many keys of
/// a large table within the timeout.
const BATCH_WORK: u64 = 1 << 37;
/// The most that one run may take. They stop a hostile manifest from exhausting memory.
const MAX_COEFFICIENTS: u64 = 1 << 29;
const MAX_ANSWER_BYTES: u64 = 1 << 32;

pub(super) struct Job {
    pub manifest: Manifest,
    pub scheme: &'static str,
    pub rate: (u64, u64),
    pub protocol: Box<dyn Protocol>,
    pub traffic: Traffic,
    /// The shares that the scheme asks.
    pub asked: Vec<usize>,
    pub keys: Arc<[String]>,
    /// A block for each key, whatever the key, then block 0 to fill the last run.
    pub blocks: Vec<usize>,
    /// The blocks of one batch: whole runs.
    pub batch: usize,
}

impl Job {
    pub fn new(manifest: Manifest, choices: &Choices, keys: Arc<[String]>) -> Result<Self> {
        let setting = Setting {
            code: manifest.code(),
            collude: choices.collude,
            tolerate: choices.tolerate,
            words: manifest.words(),
            row_bytes: manifest.row_bytes(),
            wanted: keys.len().max(1),
        };
        let retrieval = scheme::choose(&setting, choices.scheme.as_deref())?;
        let traffic = retrieval.protocol.traffic();
        let run = traffic.cost(&Setting { wanted: 1, ..setting });
        check_size(&manifest, &traffic, &run)?;
        let bytes = run.bytes_up + run.bytes_down * manifest.shards() as u64;
        let runs = (BATCH_BYTES / bytes.max(1)).min(BATCH_WORK / run.work.max(1)).max(1);

        let mut blocks = keys.iter().map(|key| manifest.locate(key)).collect_vec();
        blocks.resize(keys.len().next_multiple_of(traffic.blocks), 0);
        Ok(Self {
            scheme: retrieval.scheme.name,
            rate: traffic.rate(&setting).into_raw(),
            protocol: retrieval.protocol,
            asked: traffic.queries.iter().positions(|&queries| queries > 0).collect(),
            batch: runs as usize * traffic.blocks,
            manifest,
            traffic,
            keys,
            blocks,
        })
    }

    pub fn field(&self) -> &Field {
        self.manifest.code().field()
    }

    pub fn answer_bytes(&self) -> usize {
        self.traffic.form.piece_bytes(self.field(), self.manifest.row_bytes())
    }

    /// The length of a query to one shard of a share.
    pub fn query_bytes(&self, share: usize, shard: usize) -> usize {
        self.traffic.form.query_bytes(self.field(), self.manifest.shard_rows(share, shard).len())
    }

    /// The runs of one batch, masked by ChaCha from a fresh seed of the operating system's.
    pub fn draw(&self, batch: usize) -> Result<Vec<Draw>> {
        let mut coins = StdRng::try_from_rng(&mut SysRng)
            .map_err(|e| error!(Io, "the operating system gives no randomness: {e}"))?;
        let blocks = self.blocks.chunks(self.batch).nth(batch).unwrap_or_default();
        let runs = blocks.chunks(self.traffic.blocks);
        Ok(runs.map(|wanted| self.protocol.draw(wanted, &mut coins)).collect())
    }
}

fn check_size(manifest: &Manifest, traffic: &Traffic, run: &Cost) -> Result<()> {
    let rows = |(share, &queries): (usize, &usize)| queries as u64 * manifest.rows(share) as u64;
    let rows: u64 = traffic.queries.iter().enumerate().map(rows).sum();
    let coefficients = rows.saturating_mul(traffic.form.stripes as u64);
    ensure!(
        coefficients <= MAX_COEFFICIENTS && run.bytes_down <= MAX_ANSWER_BYTES,
        Unsupported,
        "one key would take {coefficients} coefficients up and {} bytes down, past the limits of \
         {MAX_COEFFICIENTS} and {MAX_ANSWER_BYTES}: choose another scheme or row size",
        run.bytes_down
    );
    Ok(())
}
