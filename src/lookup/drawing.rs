//! Finds the blocks of a lookup's keys, and draws each batch's queries for them.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use itertools::{Itertools, iproduct};
use rand::{
    SeedableRng,
    rngs::{StdRng, SysRng},
};

use super::strategy::{Section, Strategy};
use crate::{
    error::{Result, error},
    hiding::entry::EntryKey,
    scheme::Run,
    table::{Key, Manifest},
};

/// A list of keys with their blocks found, and the strategy that fetches those.
pub(super) struct Located {
    pub strategy: Arc<Strategy>,
    pub keys: Arc<[Key]>,
    /// For each key, what finds and opens its entry, if the table is hidden.
    pub entry_keys: Option<Arc<[EntryKey]>>,
    /// For each key, present in the table or not, the number of its block in each part.
    pub blocks: Vec<Vec<usize>>,
}

/// The queries drawn for one section in one batch.
pub(super) struct Drawn {
    /// What decodes the answers: `runs[run][part]`.
    pub runs: Vec<Vec<Run>>,
    /// The queries as they are sent: `bodies[share][shard]`.
    pub bodies: Vec<Vec<Bytes>>,
}

impl Located {
    pub fn new(
        strategy: Arc<Strategy>,
        keys: Arc<[Key]>,
        entry_keys: Option<Arc<[EntryKey]>>,
    ) -> Self {
        let manifest = &strategy.manifest;
        let blocks = match &entry_keys {
            Some(entries) => entries.iter().map(|entry| manifest.blocks_of(&entry.tag)).collect(),
            None => keys.iter().map(|key| manifest.locate(key)).collect(),
        };
        Self { strategy, keys, entry_keys, blocks }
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
        let mut coins = StdRng::try_from_rng(&mut SysRng).map_err(|cause| {
            error!(Io, "the operating system gives no randomness: {cause}").with_source(cause)
        })?;
        let Section { parts, retrieval, .. } = section;
        let servers = self.manifest().code().servers();
        let shards = self.manifest().shards();
        let at_a_time = section.blocks_at_a_time(self.manifest());

        let mut all_runs = Vec::new();
        let mut bodies = vec![vec![Vec::<u8>::new(); shards]; servers];
        for keys_of_run in self.blocks[keys].chunks(retrieval.blocks()) {
            let mut runs = Vec::new();
            let mut queries_by_part = Vec::new();
            for part in parts.clone() {
                let wanted =
                    keys_of_run.iter().map(|blocks| blocks[part] / at_a_time).collect_vec();
                let (run, queries) = retrieval.draw(&wanted, shards, &mut coins);
                runs.push(run);
                queries_by_part.push(queries);
            }

            // A body has the first query for each part, then the second for each, and so on.
            for (share, shard) in iproduct!(0..servers, 0..shards) {
                for (query, of_part) in iproduct!(0..runs[0].queries[share], &queries_by_part) {
                    bodies[share][shard].extend(&of_part[shard][share][query]);
                }
            }
            all_runs.push(runs);
        }

        let bodies = bodies.into_iter().map(|share| share.into_iter().map(Bytes::from).collect());
        Ok(Drawn { runs: all_runs, bodies: bodies.collect() })
    }
}
