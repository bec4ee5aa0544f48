//! What the client needs of any scheme: its traffic, its queries and its decoder.

use std::sync::Arc;

use super::{Allowed, Coins, Decoder, Plan, Setting, kinds::buckets};
use crate::{
    code::Code,
    error::{Result, error},
    field::Form,
    query::{Encoding, Extent, shard_words},
};

/// Bytes of block recovered over bytes downloaded.
pub(crate) type Rate = num_rational::Ratio<u64>;

/// The work that counts as one byte moved. A bit query on a GiB then counts as 16 KiB: a core takes
/// about as long over it as a link of 50 Mbit/s does over those.
const WORK_PER_BYTE: u64 = 8192;

/// A scheme made for one setting. One *run* of it fetches `traffic().blocks` blocks.
pub(crate) trait Protocol: Send + Sync {
    fn traffic(&self) -> Traffic;

    /// Draws the queries of one run, for the `wanted` blocks. A block may be wanted more than once.
    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw;

    /// The plan that this protocol runs, if it runs one, and that plan's decoder.
    fn plan(&self) -> Option<(&Plan, &Arc<Decoder>)> {
        None
    }

    /// Like [`Self::plan`], for a block at `_place` in its word.
    fn plan_at(&self, _place: usize) -> Option<(&Plan, &Arc<Decoder>)> {
        self.plan()
    }

    /// A decoder for any run that reads no answer of the `absent` servers.
    fn decoder_without(&self, _absent: &[usize]) -> Result<Decoder> {
        Err(error!(Unsupported, "this scheme needs every server's answer"))
    }
}

/// One run's queries, and how to read their answers.
pub(crate) struct Draw {
    /// For each server, its queries as they are sent.
    pub queries: Vec<Vec<Vec<u8>>>,
    pub decoder: Arc<Decoder>,
}

/// What one run sends, whichever blocks it is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Traffic {
    pub form: Form,
    /// The number of queries that each server gets.
    pub queries: Vec<usize>,
    /// The number of blocks fetched.
    pub blocks: usize,
    /// Whether each block is one row of a word, and not all the rows that the code retrieves at a time.
    pub is_one_row: bool,
}

/// What fetching all the wanted blocks costs at most. Cheaper costs order first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost {
    /// Up and down together.
    pub bytes: u64,
    /// Share bytes times queries over all servers, where a bit query counts an eighth.
    pub work: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
    /// The most queries that one server answers, each a pass over its share.
    pub passes: u64,
}

impl Cost {
    /// Bytes and the servers' work in one figure.
    pub fn price(&self) -> u64 {
        self.bytes.saturating_add(self.work / WORK_PER_BYTE)
    }
}

impl Traffic {
    /// The most blocks that one run in `encoding` fetches from a part of `words` words.
    pub fn blocks_as(&self, encoding: Encoding, words: usize) -> usize {
        let Some(buckets) = encoding.kind.traits().buckets else { return self.blocks };
        // With room for every word, there is room for any list.
        Some(buckets::words_for(buckets)).filter(|&most| most < words).unwrap_or(usize::MAX)
    }

    /// The rate, for rows that the stripes divide.
    pub fn rate(&self, setting: &Setting) -> Rate {
        let pieces = self.blocks * self.block_rows(setting.code) * self.form.stripes;
        Rate::new(pieces as u64, self.queries.iter().sum::<usize>() as u64)
    }

    /// The number of rows in each block that a run fetches from `code`.
    pub fn block_rows(&self, code: &Code) -> usize {
        if self.is_one_row { 1 } else { code.block_rows() }
    }

    /// The cost of the blocks wanted in `setting`, with dense queries to a whole share.
    pub fn cost(&self, setting: &Setting) -> Cost {
        self.cost_as(self.form.into(), &Setting { allowed: Allowed::PLAIN, ..*setting })
    }

    /// The cost of the blocks wanted in `setting`, with queries in `encoding`. Every shard sends an
    /// answer of full length.
    pub fn cost_as(&self, encoding: Encoding, setting: &Setting) -> Cost {
        let Setting { code, words, row_bytes, allowed: Allowed { shards, .. }, .. } = *setting;
        let field = code.field();
        let runs = setting.wanted.div_ceil(self.blocks_as(encoding, words)) as u64;
        let answer = encoding.answer_bytes(field, row_bytes) as u64;
        let weight = encoding.kind.traits().weight;
        let piece = weight.saturating_mul(self.form.piece_bytes(field, row_bytes) as u64);
        let add = |sum: &mut u64, a: u64, b: u64| *sum = sum.saturating_add(a.saturating_mul(b));
        let mut cost = Cost { bytes: 0, work: 0, bytes_up: 0, bytes_down: 0, passes: 0 };
        for (server, &queries) in self.queries.iter().enumerate() {
            let queries = runs.saturating_mul(queries as u64);
            let symbols = code.served(server).len();
            for words in (0..shards).map(|shard| shard_words(words, shards, shard).len()) {
                let extent = Extent { words, symbols, row_bytes };
                let dense = Encoding::from(self.form).query_bytes(field, extent) as u64;
                add(&mut cost.bytes_up, queries, encoding.query_bytes(field, extent) as u64);
                add(&mut cost.bytes_down, queries, answer);
                add(&mut cost.work, queries, dense.saturating_mul(piece));
            }
            cost.passes = cost.passes.max(queries);
        }
        Cost { bytes: cost.bytes_up.saturating_add(cost.bytes_down), ..cost }
    }
}
