//! A strategy: how a list of keys is fetched from a table.
//!
//! It has a scheme for each layer of the table, the shares to ask, and the number of keys in a
//! batch. All of that is decided before any key is looked at. `planner` works out what a strategy
//! must achieve, and this module builds the one that does.

use std::{ops::Range, sync::Arc};

use itertools::{Itertools, iproduct};

use crate::{
    error::{Hint, Result, ensure},
    query::Queries,
    scheme::{self, Allowed, Cost, Reach, Retrieval, Setting},
    table::Manifest,
};

/// The most bytes of queries and answers in one batch, unless a single run takes more.
const BATCH_BYTES: u64 = 64 << 20;
/// The most work for the servers in one batch, as [`Cost::work`] counts it. It keeps requests for
/// many keys of a large table within the timeout.
const BATCH_WORK: u64 = 1 << 37;

// These three limit one run on every part, so that a hostile manifest cannot exhaust memory.
const MAX_COEFFICIENTS: u64 = 1 << 29;
const MAX_KEY_BYTES: u64 = 1 << 28;
const MAX_ANSWER_BYTES: u64 = 1 << 32;

/// The plan of a lookup: the scheme for each layer, the shares to ask, and the size of a batch.
pub(super) struct Strategy {
    pub manifest: Manifest,
    /// The t that the lookup is private against.
    pub collude: usize,
    /// One for each layer, the base first.
    pub sections: Vec<Section>,
    /// The shares that any section asks.
    pub asked: Vec<usize>,
    /// The most keys in one batch.
    pub batch: usize,
}

/// The parts of one layer, and the scheme that fetches from them.
///
/// A *run* is one use of the scheme on one part. It fetches one block, or many with bucket queries.
/// The parts' queries travel together: the first for each part, then the second for each, and so on.
pub(super) struct Section {
    pub parts: Range<usize>,
    pub retrieval: Arc<Retrieval>,
    /// The scheme's rate, as [`Stats::rate`](super::Stats::rate) reports it.
    pub rate: (u64, u64),
}

/// What a lookup asks of the scheme for each layer. [`Setting`] describes the fields.
#[derive(Clone, Copy)]
pub(super) struct Needs<'a> {
    pub collude: usize,
    pub tolerate: usize,
    pub wanted: usize,
    pub reach: Reach<'a>,
    pub allowed: Allowed,
    /// The name of the scheme to use, in place of the cheapest.
    pub scheme: Option<&'a str>,
}

impl Strategy {
    /// Chooses a scheme that meets `needs` for each layer of `manifest`, and sizes the batches.
    pub fn new(manifest: &Manifest, needs: Needs) -> Result<Self> {
        let Needs { collude, tolerate, wanted, reach, allowed, scheme: name } = needs;
        let mut sections = Vec::<Section>::new();
        let mut batch = usize::MAX;
        let mut size = RunSize::default();

        for (layer, parts) in manifest.layers() {
            let plain = Setting::new(manifest.code(), layer.words, layer.row_bytes);
            let has_row_blocks = layer.block_rows == Some(1);
            let setting =
                Setting { collude, tolerate, wanted, allowed, has_row_blocks, reach, ..plain };
            let retrieval = match sections.first().and_then(|base| base.same_scheme_for(&setting)) {
                Some(retrieval) => retrieval,
                None => scheme::choose(&setting, name)?,
            };

            let run = cost_of_one_run(manifest, &retrieval, &setting);
            for part in parts.clone() {
                size.add(manifest, &retrieval, part, &run);
                size.check()?;
            }
            batch = batch.min(keys_in_a_batch(&retrieval, &run, parts.len()));

            let rate = retrieval.traffic.rate(&setting).into_raw();
            sections.push(Section { parts, retrieval: Arc::new(retrieval), rate });
        }

        let asked = sections.iter().flat_map(Section::asked).sorted().dedup().collect();
        Ok(Self { manifest: manifest.clone(), collude, sections, asked, batch })
    }

    /// For each request that a shard gets, the range of `sections` that it carries.
    pub fn requests(&self) -> Vec<Range<usize>> {
        let mut requests = Vec::new();
        let mut start = 0;
        for together in self.sections.chunk_by(Section::can_share_a_request) {
            let end = start + together.len();
            requests.push(start..end);
            start = end;
        }
        requests
    }
}

/// What one run of `retrieval` costs on one part, over all its shards.
fn cost_of_one_run(manifest: &Manifest, retrieval: &Retrieval, setting: &Setting) -> Cost {
    let allowed = Allowed { shards: manifest.shards(), ..setting.allowed };
    retrieval.traffic.cost_as(retrieval.encoding, &Setting { wanted: 1, allowed, ..*setting })
}

/// The most keys that one batch may fetch from a layer of `parts` parts, where each `run` costs so
/// much. It is at least the keys of one run.
fn keys_in_a_batch(retrieval: &Retrieval, run: &Cost, parts: usize) -> usize {
    let runs = (BATCH_BYTES / run.bytes.max(1)).min(BATCH_WORK / run.work.max(1));
    let runs_on_each_part = (runs as usize / parts).max(1);
    runs_on_each_part.saturating_mul(retrieval.blocks())
}

impl Section {
    /// This section's scheme, set up for the `setting` of a patch if it can be. The patch then asks
    /// the same servers as the base. If the base uses point keys (DPF keys) so does the patch, and it
    /// needs no request of its own.
    fn same_scheme_for(&self, setting: &Setting) -> Option<Retrieval> {
        let own = self.retrieval.encoding.kind.traits();
        let asked = if own.is_logarithmic { own.queries } else { setting.allowed.asked };
        let setting = Setting { allowed: Allowed { asked, ..setting.allowed }, ..*setting };
        scheme::choose(&setting, Some(self.retrieval.scheme.name)).ok()
    }

    /// Whether this section and the `next` have the same number of queries, written alike.
    fn can_share_a_request(&self, next: &Self) -> bool {
        self.retrieval.encoding == next.retrieval.encoding
            && self.retrieval.traffic == next.retrieval.traffic
            && self.retrieval.blocks() == next.retrieval.blocks()
    }

    /// The shares that get queries.
    pub fn asked(&self) -> impl Iterator<Item = usize> {
        self.retrieval.traffic.queries.iter().positions(|&queries| queries > 0)
    }

    /// The number of the table's blocks in each block that the scheme fetches.
    pub fn blocks_at_a_time(&self, manifest: &Manifest) -> usize {
        let code = manifest.code();
        let (layer, _) = manifest.part(self.parts.start);
        self.retrieval.traffic.block_rows(code) / layer.block_rows(code)
    }

    /// The length of each row in this section's parts.
    pub fn row_bytes(&self, manifest: &Manifest) -> usize {
        let (layer, _) = manifest.part(self.parts.start);
        layer.row_bytes
    }

    /// The length of the answer to one query on one part.
    pub fn answer_bytes(&self, manifest: &Manifest) -> usize {
        self.retrieval.encoding.answer_bytes(manifest.code().field(), self.row_bytes(manifest))
    }
}

/// The total size of one run on each of the parts that have been added.
#[derive(Default)]
struct RunSize {
    coefficients: u64,
    /// The bytes of point or grid keys.
    key_bytes: u64,
    bytes_down: u64,
}

impl RunSize {
    /// Adds a run of `retrieval` on `part`, whose cost is `run`.
    fn add(&mut self, manifest: &Manifest, retrieval: &Retrieval, part: usize, run: &Cost) {
        let Retrieval { traffic, encoding, .. } = retrieval;
        for (share, shard) in iproduct!(0..traffic.queries.len(), 0..manifest.shards()) {
            let queries = traffic.queries[share] as u64;
            let in_each = encoding.coefficients(manifest.extent(part, share, shard)) as u64;
            self.coefficients = self.coefficients.saturating_add(queries.saturating_mul(in_each));
        }
        if encoding.kind.traits().keys > 0 {
            self.key_bytes = self.key_bytes.saturating_add(run.bytes_up);
        }
        self.bytes_down = self.bytes_down.saturating_add(run.bytes_down);
    }

    /// Fails if the total is past any limit.
    fn check(&self) -> Result<()> {
        let Self { coefficients, key_bytes, bytes_down } = *self;
        ensure!(
            key_bytes <= MAX_KEY_BYTES,
            Unsupported,
            hint = Hint::Queries.choice(Queries::Auto),
            "one lookup would send {key_bytes} bytes of keys, past the limit of {MAX_KEY_BYTES}: use {hint}"
        );
        ensure!(
            coefficients <= MAX_COEFFICIENTS && bytes_down <= MAX_ANSWER_BYTES,
            Unsupported,
            "one key would take {coefficients} coefficients up and {bytes_down} bytes down, past the limits \
             of {MAX_COEFFICIENTS} and {MAX_ANSWER_BYTES}: choose another scheme or row size"
        );
        Ok(())
    }
}
