//! Shapes of one part, in which a key has a single block.
//!
//! Cutting the records into blocks of some payload takes a pass over all their cells, so the search
//! is by branch and bound: no payload can score better than it would with perfectly full blocks.

use std::iter;

use itertools::Itertools;
use rayon::prelude::*;

use super::{Arrangement, MAX_SPARSENESS, Score, ShapePlanner};
use crate::{
    error::{Result, error},
    store::build::{
        contents::{Contents, OnePart},
        price::Shape,
    },
    table::{
        index::MAX_SEGMENTS,
        layer::{MAX_BLOCK_BYTES, MAX_BLOCKS},
    },
};

/// The candidates that are tried in parallel. It is fixed, since the shape must not depend on the
/// number of threads.
const CANDIDATES_AT_ONCE: usize = 2;
/// The most segments in a table for short queries, whose lookups would be dwarfed by a manifest
/// with more fences.
const FEW_SEGMENTS: usize = 64;

/// A payload that is worth trying. Candidates sort with the most promising first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PayloadCandidate {
    /// The score that it would have with perfectly full blocks.
    pub bound: Score,
    pub payload: u64,
}

struct Scored {
    score: Score,
    arrangement: Arrangement,
}

impl ShapePlanner<'_> {
    /// The best arrangement in one part, or `rival` if none is better. `heaviest` is the least that
    /// a block must hold.
    pub(super) fn cheapest(
        &self,
        contents: &Contents,
        heaviest: u64,
        rival: Option<Arrangement>,
    ) -> Result<Arrangement> {
        let mut best = rival.map(|rival| self.scored(contents, rival));
        // Against a rival that keeps to the budget, a cut can give up as soon as it passes that.
        let must_keep_budget = best.as_ref().is_some_and(|rival| rival.score.excess == 0);
        let most_bytes = must_keep_budget.then(|| self.budget(contents));

        for candidates in self.candidates(contents, heaviest).chunks(CANDIDATES_AT_ONCE) {
            if best.as_ref().is_some_and(|best| best.score <= candidates[0].bound) {
                break;
            }
            let found: Vec<_> = candidates
                .par_iter()
                .filter_map(|candidate| self.try_payload(contents, candidate.payload, most_bytes))
                .collect();
            best = best.into_iter().chain(found).min_by_key(|scored| scored.score);
        }

        best.map(|best| best.arrangement).ok_or_else(|| {
            error!(
                Invalid,
                "the table does not fit the limits of {MAX_BLOCKS} blocks and {MAX_BLOCK_BYTES} bytes a block over {}",
                self.lookups.code.field()
            )
        })
    }

    /// Payloads from `least` up to the whole table, the most promising first.
    pub(super) fn candidates(&self, contents: &Contents, least: u64) -> Vec<PayloadCandidate> {
        let first = least.max(self.wide_payload(contents.bytes).unwrap_or(0));
        let larger = |&payload: &u64| {
            (payload < contents.bytes).then(|| contents.bytes.min(payload + payload.div_ceil(12)))
        };
        let payloads = iter::successors(Some(first), larger);
        payloads.filter_map(|payload| self.candidate(contents, payload, least)).sorted().collect()
    }

    fn candidate(&self, contents: &Contents, payload: u64, least: u64) -> Option<PayloadCandidate> {
        let blocks = contents.bytes.div_ceil(payload);
        let evenly_filled = self.snug_shape(blocks, contents.bytes.div_ceil(blocks).max(least))?;
        Some(PayloadCandidate { bound: self.score(contents, evenly_filled), payload })
    }

    /// Cuts the records into blocks of at most `payload` bytes, whose payloads may take `most_bytes`
    /// in all, and shortens the rows to suit the fullest.
    fn try_payload(
        &self,
        contents: &Contents,
        payload: u64,
        most_bytes: Option<u64>,
    ) -> Option<Scored> {
        let most_blocks = most_bytes.map(|bytes| bytes / payload);
        let OnePart { index, assignment, blocks, fullest } =
            self.cut(contents, payload, most_blocks)?;
        let shape = self.snug_shape(blocks, fullest)?;
        Some(self.scored(contents, Arrangement { shape, index, assignment }))
    }

    fn scored(&self, contents: &Contents, arrangement: Arrangement) -> Scored {
        Scored { score: self.score(contents, arrangement.shape), arrangement }
    }

    /// [`Contents::cut`], within `most_blocks` or else within the limit on sparseness.
    fn cut(&self, contents: &Contents, payload: u64, most_blocks: Option<u64>) -> Option<OnePart> {
        let segments = if self.has_short_queries { FEW_SEGMENTS } else { MAX_SEGMENTS };
        let sparsest = MAX_SPARSENESS * contents.bytes.div_ceil(payload) + segments as u64;
        contents.cut(payload, most_blocks.unwrap_or(sparsest), segments)
    }

    /// One part with rows of `row_bytes` bytes, if the records fit such rows.
    ///
    /// Merkle paths take room from the payloads, which takes more blocks, which may take longer
    /// paths. So this tries longer and longer seals until one is long enough.
    pub(super) fn one_part_with_rows(
        &self,
        contents: &Contents,
        heaviest: u64,
        row_bytes: usize,
    ) -> Option<Arrangement> {
        let mut seal_bytes = 0;
        loop {
            let payload = self.block_bytes(row_bytes).checked_sub(seal_bytes)?;
            if payload < heaviest {
                return None;
            }

            // Full blocks are the fewest, so a seal too short for them is not worth a cut.
            let mut words = self.words(contents.bytes.div_ceil(payload))?;
            if self.seal_bytes(words) <= seal_bytes {
                let OnePart { index, assignment, blocks, .. } =
                    self.cut(contents, payload, None)?;
                words = self.words(blocks)?;
                if self.seal_bytes(words) <= seal_bytes {
                    let shape = Shape { parts: 1, words, row_bytes };
                    return Some(Arrangement { shape, index, assignment });
                }
            }
            seal_bytes = self.seal_bytes(words);
        }
    }
}
