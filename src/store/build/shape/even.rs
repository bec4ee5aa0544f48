//! The shape of a hidden table whose entries are all of one length.
//!
//! Other searches fill the blocks as tightly as the keys' hashes happen to allow. This one leaves room to
//! spare, so that the shape nearly always follows from the number and length of the entries alone.

use itertools::Itertools;

use super::{Arrangement, ShapePlanner, two_parts::ShapeTrial};
use crate::{error::Result, store::build::contents::Contents};

/// Two choices of block can fill 98% of the places once a block has four, and more with more.
const FILLED_PERCENT: u64 = 96;
const FEWEST_PLACES: u64 = 4;
const MOST_PLACES: u64 = 64;
/// The blocks may take this percentage of the entries' bytes. It is more than other tables get, so that
/// smaller blocks make up in a lookup for what a tag and a seal add to each entry.
const STORAGE: u64 = 130;
/// What a small table may take beyond that, since chance needs more room there.
const SLACK_BYTES: u64 = 32 << 10;

impl ShapePlanner<'_> {
    /// Two parts of the smallest blocks that keep to the budget. `None` unless this is a hidden table's
    /// base for short queries, with entries of one length and rows that the user has not fixed.
    pub(super) fn even_parts(&self, contents: &mut Contents) -> Result<Option<Arrangement>> {
        let applies = self.is_hidden && self.has_short_queries && !self.is_patch;
        let keys = contents.keys.as_ref().filter(|_| applies && self.row_bytes.is_none());
        let Some(keys) = keys.filter(|keys| keys.count * keys.heaviest == contents.bytes) else {
            return Ok(None);
        };

        // The number of keys in a segment is off its mean by about the root of that.
        let segments = keys.segments.len() as u64;
        let mean = keys.count.div_ceil(segments);
        let places = (100 * mean).div_ceil(FILLED_PERCENT) + 3 * mean.isqrt();
        let trial = |row_bytes| {
            let places_in_block = self.payload(row_bytes) / keys.heaviest;
            ShapeTrial { row_bytes, blocks: places.div_ceil(2 * places_in_block) }
        };
        let budget = contents.bytes * STORAGE / 100 + SLACK_BYTES;
        let trials = (FEWEST_PLACES..=MOST_PLACES)
            .filter_map(|places| self.row_for(places * keys.heaviest))
            .dedup()
            .map(trial)
            .filter(|trial| {
                2 * segments * trial.blocks * self.block_bytes(trial.row_bytes) <= budget
            })
            .collect_vec();
        self.first_that_fits(contents, trials)
    }
}
