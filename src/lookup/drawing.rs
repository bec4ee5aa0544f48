//! Finds the blocks of a lookup's keys, and draws each batch's queries for them.

use std::{ops::Range, sync::Arc};

use itertools::{Itertools, iproduct};
use rand::{
    SeedableRng,
    rngs::{StdRng, SysRng},
};

use super::strategy::{Section, Strategy};
use crate::{
    error::{Result, error},
    scheme::Run,
    table::{Key, Manifest},
};

/// A list of keys with their blocks found, and the strategy that fetches those.
pub(super) struct Located {
    pub strategy: Arc<Strategy>,
    pub keys: Arc<[Key]>,
    /// For each key, present in the table or not, the number of its block in each part.
    pub blocks: Vec<Vec<usize>>,
}

/// The queries drawn for one section in one batch.
pub(super) struct Drawn {
    /// For each run of the scheme and then each part, what decodes the answers.
    pub runs: Vec<Vec<Run>>,
    /// By share and shard, the queries as they are sent.
    pub bodies: Vec<Vec<Vec<u8>>>,
}

impl Located {
    pub fn new(strategy: Arc<Strategy>, keys: Arc<[Key]>) -> Self {
        let blocks = keys.iter().map(|key| strategy.manifest.locate(key)).collect();
        Self { strategy, keys, blocks }
    }

    pub fn manifest(&self) -> &Manifest {
        &self.strategy.manifest
    }

    /// For each batch, its range of `keys`.
    pub fn batches(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let keys = self.keys.len();
        let batch = self.strategy.batch;
        (0..keys).step_by(batch).map(move |first| first..keys.min(first.saturating_add(batch)))
    }

    /// Draws the queries of `section` for the range `keys`. The masks come from ChaCha, freshly seeded
    /// by the operating system.
    pub fn draw(&self, section: &Section, keys: Range<usize>) -> Result<Drawn> {
        let mut coins = StdRng::try_from_rng(&mut SysRng).map_err(|e| {
            error!(Io, "the operating system gives no randomness: {e}").with_source(e)
        })?;
        let Section { parts, retrieval, .. } = section;
        let code = self.manifest().code();
        let servers = code.servers();
        let shards = self.manifest().shards();
        let each = section.blocks_at_a_time(self.manifest());

        let mut drawn = Drawn { runs: Vec::new(), bodies: vec![vec![Vec::new(); shards]; servers] };
        for keys in self.blocks[keys].chunks(retrieval.blocks()) {
            let draw = |part: usize| {
                let wanted = keys.iter().map(|blocks| blocks[part] / each).collect_vec();
                retrieval.draw(&wanted, shards, &mut coins)
            };
            let (runs, queries): (Vec<Run>, Vec<_>) = parts.clone().map(draw).unzip();
            for (share, shard) in iproduct!(0..servers, 0..shards) {
                for (query, of_part) in iproduct!(0..runs[0].queries[share], &queries) {
                    drawn.bodies[share][shard].extend(&of_part[shard][share][query]);
                }
            }
            drawn.runs.push(runs);
        }
        Ok(drawn)
    }
}
