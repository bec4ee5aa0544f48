//! Foresees a shape without placing any key, for a table that is not being built in it.

use super::{
    ShapePlanner,
    two_parts::{FEWEST_KEYS_A_BLOCK, TIGHT_SLACK, least_payload},
};
use crate::{
    code::Code,
    error::Result,
    store::build::{
        Tune,
        contents::{Contents, Order},
        histogram::Histogram,
        price::{Lookups, Shape},
    },
    table::{Layout, MAX_RECORD_BYTES, index::CELLS},
};

/// The shape that a build gives `bytes` bytes of records of `record_bytes` each, if they pack well.
/// The other parameters are the settings of [`Build`](crate::store::Build) with the same names.
pub fn shape(
    code: &Code,
    layout: Layout,
    collude: usize,
    tune: Tune,
    bytes: u64,
    record_bytes: u64,
    row_bytes: Option<usize>,
) -> Result<Shape> {
    let record_bytes = record_bytes.clamp(1, MAX_RECORD_BYTES as u64);
    // This bound is far past what the limits allow, and far from overflow.
    let bytes = bytes.clamp(1, 1 << 56);
    let mut contents = Contents::even(bytes, bytes.min(record_bytes));
    let planner = ShapePlanner::new(Lookups::new(code, layout, collude, 1), tune, row_bytes)?;

    let two_parts = planner
        .even_tight_parts(&contents, record_bytes)
        .or_else(|| planner.even_two_parts(&contents, record_bytes));
    match two_parts {
        Some(shape) => Ok(shape),
        None => Ok(planner.plan(&mut contents, &mut Vec::new())?.shape),
    }
}

impl ShapePlanner<'_> {
    /// Roughly the bytes that a lookup would move in a table of `contents`. `None` unless short
    /// queries apply.
    pub fn foresee(self, contents: &Contents) -> Option<u64> {
        if !self.has_short_queries {
            return None;
        }
        let heaviest = contents.heaviest();
        let shape = match &contents.order {
            Order::Positions { .. } => {
                let best = self.candidates(contents, heaviest).first()?.payload;
                let whole_records = best.next_multiple_of(heaviest);
                self.snug_shape(contents.bytes.div_ceil(whole_records), whole_records)?
            }
            Order::Hashed { histogram, .. } => self.foresee_two_parts(
                contents,
                typical_weight(histogram, contents.bytes),
                heaviest,
            )?,
        };
        Some(self.lookups.price(shape).ok()?.bytes())
    }

    /// About the shape that [`Self::two_parts`] would give keys of this `typical` weight.
    pub(super) fn foresee_two_parts(
        &self,
        contents: &Contents,
        typical: u64,
        heaviest: u64,
    ) -> Option<Shape> {
        let budget = self.budget(contents);
        let payload = (FEWEST_KEYS_A_BLOCK * typical)
            .max(heaviest)
            // A shorter payload would spend the budget on its signature.
            .max(7 * self.signature_bytes())
            .max(self.wide_payload(contents.bytes).unwrap_or(0))
            .max(least_payload(budget));
        let row_bytes = self.row_for(payload)?;
        let words = self.words(budget / self.block_bytes(row_bytes) / 2)?;
        Some(Shape { parts: 2, words, row_bytes })
    }

    /// About the shape that [`Self::tight_parts`] would give records of `record_bytes` each.
    fn even_tight_parts(&self, contents: &Contents, record_bytes: u64) -> Option<Shape> {
        let row_bytes = self.tight_row(contents, record_bytes, record_bytes)?;
        let records_per_block = self.payload(row_bytes) / record_bytes;
        let blocks = contents.records.div_ceil(2 * records_per_block);
        let words = self.words(blocks + blocks / TIGHT_SLACK)?;
        Some(Shape { parts: 2, words, row_bytes })
    }

    /// About the shape that [`Self::two_parts`] would give records of `record_bytes` each. `None`
    /// for a table of few records, which is taken to have one part.
    fn even_two_parts(&self, contents: &Contents, record_bytes: u64) -> Option<Shape> {
        let bytes = contents.bytes;
        if !self.has_short_queries || bytes < 1000 * record_bytes {
            return None;
        }
        let Some(row_bytes) = self.row_bytes else {
            return self.foresee_two_parts(contents, record_bytes, record_bytes);
        };

        let payload = self.payload(row_bytes);
        if payload < record_bytes {
            return None;
        }
        let words = self.words((bytes + bytes / 8) / payload / 2)?;
        Some(Shape { parts: 2, words, row_bytes })
    }
}

/// The weight of the key that a random one of the records' `bytes` belongs to, on average.
fn typical_weight(histogram: &Histogram, bytes: u64) -> u64 {
    let squares: u128 = histogram.weights().map(|weight| u128::from(weight).pow(2)).sum();
    let of_cell = (squares / u128::from(bytes)) as u64;
    // The histogram weighs cells, and other keys add the mean of all cells to a key's own.
    of_cell.saturating_sub(bytes / u64::from(CELLS))
}
