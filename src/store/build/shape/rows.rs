//! Converts between a block's payload, the length of a row, and the number of words.
//!
//! A function that returns `None` here has met a limit on the number of blocks or on their size.

use super::ShapePlanner;
use crate::{
    store::build::price::Shape,
    table::layer::{self, MAX_BLOCK_BYTES, MAX_BLOCKS},
};

/// The kernels are fastest on rows of whole cache lines.
const CACHE_LINE_BYTES: usize = 64;

impl ShapePlanner<'_> {
    /// The bytes that a block holds, its seal included, when rows have `row_bytes` bytes.
    pub(super) fn block_bytes(&self, row_bytes: usize) -> u64 {
        self.lookups.block_bytes(row_bytes) as u64
    }

    /// The bytes of each block's seal, in a part of `words` words.
    pub(super) fn seal_bytes(&self, words: usize) -> u64 {
        self.lookups.layout.seal_bytes(words * self.lookups.blocks_per_word()) as u64
    }

    /// The bytes of each block's seal in a compact table, where the number of words does not matter.
    pub(super) fn signature_bytes(&self) -> u64 {
        self.seal_bytes(1)
    }

    /// The bytes of records that a signed block holds, when rows have `row_bytes` bytes.
    pub fn payload(&self, row_bytes: usize) -> u64 {
        self.block_bytes(row_bytes).saturating_sub(self.signature_bytes())
    }

    /// The least payload of a layer with `bytes` bytes of records, if its rows are to be wide.
    pub fn wide_payload(&self, bytes: u64) -> Option<u64> {
        let row_bytes = self.tune.wide_row(bytes / self.lookups.code.dimension() as u64)?;
        Some(self.payload(row_bytes))
    }

    /// The number of words that hold `blocks` blocks, and at least one for each shard.
    pub fn words(&self, blocks: u64) -> Option<usize> {
        let each = self.lookups.blocks_per_word() as u64;
        let words = blocks.div_ceil(each).max(self.lookups.shards as u64);
        (words * each <= MAX_BLOCKS as u64).then_some(words as usize)
    }

    /// The shape of one part with `blocks` blocks of `payload` bytes, and with the user's length of
    /// row if one is fixed. It is also `None` if those rows are too short.
    pub fn holding(&self, blocks: u64, payload: u64) -> Option<Shape> {
        let Some(row_bytes) = self.row_bytes else { return self.snug_shape(blocks, payload) };
        let words = self.words(blocks)?;
        let fits = self.block_bytes(row_bytes) >= payload + self.seal_bytes(words);
        fits.then_some(Shape { parts: 1, words, row_bytes })
    }

    /// The shape of one part with `blocks` blocks, and rows just long enough for `payload` bytes.
    pub(super) fn snug_shape(&self, blocks: u64, payload: u64) -> Option<Shape> {
        let words = self.words(blocks)?;
        let block_bytes = payload + self.seal_bytes(words);
        let least = self.least_row(0, |row| self.block_bytes(row) >= block_bytes)?;
        // Rounding up adds to the storage, so it is only for rows on which that is next to nothing.
        let row_bytes = if least < 2048 { least } else { least.next_multiple_of(CACHE_LINE_BYTES) };
        self.allows_row(row_bytes).then_some(Shape { parts: 1, words, row_bytes })
    }

    /// The length of a row for signed blocks of at least `payload` bytes.
    ///
    /// The number of blocks is still to be chosen, so rounding the row up wastes no storage.
    pub fn row_for(&self, payload: u64) -> Option<usize> {
        let block_bytes = payload + self.signature_bytes();
        let least = self.least_row(0, |row| self.block_bytes(row) >= block_bytes)?;
        let row_bytes = if least < 192 { least } else { least.next_multiple_of(CACHE_LINE_BYTES) };
        self.allows_row(row_bytes).then_some(row_bytes)
    }

    fn allows_row(&self, row_bytes: usize) -> bool {
        layer::check_row_bytes(self.lookups.code, row_bytes).is_ok()
    }

    /// A length of row above `too_short` that `is_enough`, while the next shorter is not.
    pub(super) fn least_row(
        &self,
        too_short: usize,
        is_enough: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        // The search counts in field elements, since a row is a whole number of them.
        let element = self.lookups.code.field().element_bytes();
        let mut low = too_short / element;
        let mut high = MAX_BLOCK_BYTES / self.lookups.code.block_rows() / element;
        if !is_enough(high * element) {
            return None;
        }

        while high - low > 1 {
            // The answer is usually near the low end, so the search doubles before it bisects.
            let middle = low.midpoint(high).min(2 * low + 1);
            if is_enough(middle * element) {
                high = middle;
            } else {
                low = middle;
            }
        }
        Some(high * element)
    }
}
