//! Shapes of two parts, in which a key has a block in each and is stored in either.
//!
//! Whether the keys fit a shape is known only by placing them. So each search here lists trials
//! from the best to the worst, and takes the first in which `two_choice` places every key.

use std::iter;

use itertools::Itertools;

use super::{Arrangement, MAX_SPARSENESS, ShapePlanner};
use crate::{
    error::Result,
    store::build::{
        contents::{Contents, Order},
        payloads::Assignment,
        price::Shape,
        two_choice::KeyList,
    },
    table::{index::Index, layer::MAX_BLOCKS},
};

/// Two parts begin to keep to the budget at about this many keys a block.
pub(super) const FEWEST_KEYS_A_BLOCK: u64 = 6;
/// Two parts nearly always keep to the budget by this many keys a block.
const MOST_KEYS_A_BLOCK: u64 = 64;
/// A search for tight blocks has `1 / TIGHT_SLACK` more than full ones would be, and as many more
/// again at each trial.
pub(super) const TIGHT_SLACK: u64 = 128;

/// A shape of two parts in which the keys may fit.
#[derive(Clone, Copy)]
pub(super) struct ShapeTrial {
    pub row_bytes: usize,
    /// The blocks that each segment has in each part.
    pub blocks: u64,
}

impl ShapePlanner<'_> {
    /// Two parts for short queries: the smallest blocks that keep to the budget, or the fewest if
    /// the rows are fixed. `None` if no trial fits, or the table is not one for two parts.
    pub(super) fn two_parts(&self, contents: &mut Contents) -> Result<Option<Arrangement>> {
        let Some(keys) = contents.keys.as_ref().filter(|_| self.has_short_queries) else {
            return Ok(None);
        };
        let mut trials = match self.row_bytes {
            Some(row_bytes) => self.ever_more_blocks(contents, keys, row_bytes),
            None => self.ever_longer_rows(contents, keys),
        };

        // On short blocks, no search fills the last few hundredths.
        let least_room = contents.bytes + contents.bytes / 32;
        let segments = keys.segments.len() as u64;
        trials.retain(|trial| {
            2 * segments * trial.blocks * self.payload(trial.row_bytes) >= least_room
        });
        self.first_that_fits(contents, trials)
    }

    /// Trials with rows of `row_bytes`, from as many blocks as the budget allows.
    fn ever_more_blocks(
        &self,
        contents: &Contents,
        keys: &KeyList,
        row_bytes: usize,
    ) -> Vec<ShapeTrial> {
        let affordable = self.affordable_blocks(contents, keys, row_bytes);
        iter::successors(Some(affordable.max(1)), |blocks| Some(blocks + blocks.div_ceil(8)))
            .take_while(|&blocks| blocks <= MAX_SPARSENESS * affordable + 8)
            .map(|blocks| ShapeTrial { row_bytes, blocks })
            .collect()
    }

    /// Trials that each spend the whole budget, from rows that just hold the heaviest key.
    fn ever_longer_rows(&self, contents: &Contents, keys: &KeyList) -> Vec<ShapeTrial> {
        let most_payload = (MOST_KEYS_A_BLOCK * contents.bytes / keys.count)
            .max(4 * keys.heaviest)
            .max(16 * self.signature_bytes())
            .max(2 * least_payload(self.budget(contents)));
        iter::successors(Some(keys.heaviest), |payload| Some(payload + payload.div_ceil(24)))
            .take_while(|&payload| payload <= most_payload)
            .filter_map(|payload| self.row_for(payload))
            .dedup()
            .map(|row_bytes| ShapeTrial {
                row_bytes,
                blocks: self.affordable_blocks(contents, keys, row_bytes),
            })
            .collect()
    }

    /// The blocks that the budget allows each segment in each part.
    fn affordable_blocks(&self, contents: &Contents, keys: &KeyList, row_bytes: usize) -> u64 {
        let all = self.budget(contents) / self.block_bytes(row_bytes).max(1);
        all / (2 * keys.segments.len() as u64)
    }

    /// Two parts of wide rows, with as few blocks as the keys can be placed in. `None` unless the
    /// table is tuned for rate, has hashed keys, and is large enough for wide rows.
    pub(super) fn tight_parts(&self, contents: &mut Contents) -> Result<Option<Arrangement>> {
        let Some(keys) = &contents.keys else { return Ok(None) };
        let typical = contents.bytes / keys.count;
        let Some(row_bytes) = self.tight_row(contents, typical, keys.heaviest) else {
            return Ok(None);
        };

        let brimful = contents.bytes / (2 * keys.segments.len() as u64 * self.payload(row_bytes));
        let looser = |&blocks: &u64| Some(blocks + blocks.div_ceil(TIGHT_SLACK).max(1));
        let trials = iter::successors(looser(&brimful), looser)
            .take_while(|&blocks| blocks <= 2 * (brimful + 1))
            .map(|blocks| ShapeTrial { row_bytes, blocks });
        self.first_that_fits(contents, trials)
    }

    /// The length of a row for [`Self::tight_parts`]. Its block holds several keys of the `typical`
    /// weight, and the `heaviest`.
    pub(super) fn tight_row(
        &self,
        contents: &Contents,
        typical: u64,
        heaviest: u64,
    ) -> Option<usize> {
        let wide = self.wide_payload(contents.bytes)?;
        if let Some(row_bytes) = self.row_bytes {
            return (self.payload(row_bytes) >= heaviest).then_some(row_bytes);
        }

        let mut payload = wide
            .max(FEWEST_KEYS_A_BLOCK * typical)
            .max(heaviest)
            .max(2 * least_payload(contents.bytes));
        if !self.has_short_queries {
            // A dense query has a coefficient for each row, so a large table needs rows wider still.
            payload = payload.max(self.candidates(contents, heaviest).first()?.payload);
        }
        self.row_for(payload)
    }

    /// The arrangement by the first of `trials` in which every key can be placed.
    pub(super) fn first_that_fits(
        &self,
        contents: &mut Contents,
        trials: impl IntoIterator<Item = ShapeTrial>,
    ) -> Result<Option<Arrangement>> {
        let Order::Hashed { salt, .. } = contents.order else { return Ok(None) };
        let Some(keys) = &mut contents.keys else { return Ok(None) };
        let segments = keys.segments.len() as u64;

        for ShapeTrial { row_bytes, blocks } in trials {
            let payload = self.payload(row_bytes);
            let blocks_per_segment = blocks as u32;
            if payload >= keys.heaviest
                && let Some(words) = self.words(segments * blocks)
                && let Some(parts) = keys.place(blocks_per_segment, payload)?
            {
                return Ok(Some(Arrangement {
                    shape: Shape { parts: 2, words, row_bytes },
                    index: Index::Choices { salt, segments: segments as u32, blocks_per_segment },
                    assignment: Assignment::Choices { parts, blocks_per_segment },
                }));
            }
        }
        Ok(None)
    }
}

/// The least payload with which two parts hold `bytes` within the limit on blocks.
pub(super) fn least_payload(bytes: u64) -> u64 {
    bytes.div_ceil(2 * MAX_BLOCKS as u64)
}
