//! What a scheme sends, and what that costs in bytes and in the servers' work.
//!
//! [`Traffic`] counts one run's queries, however they are written. With an encoding and a table's
//! size it gives a [`Cost`], by which schemes and kinds of query are compared. Sizes saturate, since a
//! hostile manifest may choose them.

use super::{Allowed, Setting, kinds::buckets};
use crate::{
    code::Code,
    field::Form,
    query::{Encoding, Extent, shard_words},
};

/// Bytes of block recovered over bytes downloaded.
pub(crate) type Rate = num_rational::Ratio<u64>;

/// The work that counts as one byte moved. A bit query on a GiB then counts as 16 KiB, since a core takes
/// about as long to answer that query as a link of 50 Mbit/s takes to carry 16 KiB.
const WORK_PER_BYTE: u64 = 8192;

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
    /// The bytes up and down together.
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
    /// The number of servers that get any query.
    pub(super) fn servers_asked(&self) -> usize {
        self.queries.iter().filter(|&&queries| queries > 0).count()
    }

    /// The most blocks that one run in `encoding` fetches from a part of `words` words.
    pub fn blocks_as(&self, encoding: Encoding, words: usize) -> usize {
        let Some(buckets) = encoding.kind.traits().buckets else { return self.blocks };
        let most = buckets::words_for(buckets);
        // Buckets that have room for every word of the part have room for a list of any length.
        if most < words { most } else { usize::MAX }
    }

    /// The rate, for rows that the stripes divide.
    pub fn rate(&self, setting: &Setting) -> Rate {
        let pieces = self.blocks * self.block_rows(setting.code) * self.form.stripes;
        let answers: usize = self.queries.iter().sum();
        Rate::new(pieces as u64, answers as u64)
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
        let Setting { code, words, row_bytes, .. } = *setting;
        let field = code.field();
        let shards = setting.allowed.shards;
        let runs = setting.wanted.div_ceil(self.blocks_as(encoding, words)) as u64;
        let answer_bytes = encoding.answer_bytes(field, row_bytes) as u64;

        // However a query is sent, the server multiplies each dense coefficient by one piece of a row.
        let dense = Encoding::from(self.form);
        let piece_bytes = self.form.piece_bytes(field, row_bytes) as u64;
        let work_per_dense_byte = encoding.kind.traits().weight.saturating_mul(piece_bytes);

        let mut cost = Cost { bytes: 0, work: 0, bytes_up: 0, bytes_down: 0, passes: 0 };
        for (server, &queries_per_run) in self.queries.iter().enumerate() {
            let queries = runs.saturating_mul(queries_per_run as u64);
            let symbols = code.served(server).len();
            for shard in 0..shards {
                let held = shard_words(words, shards, shard);
                let extent = Extent { words: held.len(), symbols, row_bytes };
                let query_bytes = encoding.query_bytes(field, extent) as u64;
                let dense_bytes = dense.query_bytes(field, extent) as u64;
                add_product(&mut cost.bytes_up, queries, query_bytes);
                add_product(&mut cost.bytes_down, queries, answer_bytes);
                add_product(
                    &mut cost.work,
                    queries,
                    dense_bytes.saturating_mul(work_per_dense_byte),
                );
            }
            cost.passes = cost.passes.max(queries);
        }
        Cost { bytes: cost.bytes_up.saturating_add(cost.bytes_down), ..cost }
    }
}

/// Adds `count · each` to `sum`, saturating.
fn add_product(sum: &mut u64, count: u64, each: u64) {
    *sum = sum.saturating_add(count.saturating_mul(each));
}
