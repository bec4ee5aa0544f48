//! What the client needs of any scheme: its traffic, its queries and its decoder.

use std::sync::Arc;

use super::{Coins, Decoder, Plan, Setting};
use crate::{
    error::{Result, error},
    field::Form,
};

/// Bytes of block recovered over bytes downloaded.
pub(crate) type Rate = num_rational::Ratio<u64>;

/// A scheme made for one setting. One *run* of it fetches `traffic().blocks` blocks.
pub(crate) trait Protocol: Send + Sync {
    fn traffic(&self) -> Traffic;

    /// The queries of one run, for these blocks. A block may be wanted more than once.
    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw;

    /// The plan that it runs, if it is one.
    fn plan(&self) -> Option<&Plan> {
        None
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
    /// The most queries that each server gets.
    pub queries: Vec<usize>,
    /// The blocks fetched.
    pub blocks: usize,
    /// The mean number of queries in all, for a scheme that leaves some out by chance.
    pub mean_queries: Option<Rate>,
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

impl Traffic {
    /// The rate, for rows that the stripes divide.
    pub fn rate(&self, setting: &Setting) -> Rate {
        let pieces = self.blocks * setting.code.block_rows() * self.form.stripes;
        let queries = self.queries.iter().sum::<usize>() as u64;
        Rate::from(pieces as u64) / self.mean_queries.unwrap_or(queries.into())
    }

    pub fn cost(&self, setting: &Setting) -> Cost {
        let field = setting.code.field();
        let runs = setting.wanted.div_ceil(self.blocks) as u64;
        let piece = self.form.piece_bytes(field, setting.row_bytes) as u64;
        let mut cost = Cost { bytes: 0, work: 0, bytes_up: 0, bytes_down: 0, passes: 0 };
        for (server, &queries) in self.queries.iter().enumerate() {
            let queries = runs.saturating_mul(queries as u64);
            let rows = setting.words * setting.code.served(server).len();
            let up = queries.saturating_mul(self.form.query_bytes(field, rows) as u64);
            cost.bytes_up = cost.bytes_up.saturating_add(up);
            cost.bytes_down = cost.bytes_down.saturating_add(queries.saturating_mul(piece));
            cost.work = cost.work.saturating_add(up.saturating_mul(piece));
            cost.passes = cost.passes.max(queries);
        }
        Cost { bytes: cost.bytes_up.saturating_add(cost.bytes_down), ..cost }
    }
}
