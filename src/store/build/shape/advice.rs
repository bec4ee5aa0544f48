//! Tells the user why a shape is impossible or costly, and what would be better.

use super::{ShapePlanner, one_part::PayloadCandidate};
use crate::{
    error::{Error, error},
    store::build::{
        contents::{Contents, Order},
        price::Price,
    },
    table::Layout,
};

/// A key of fewer bytes than this is never blamed for the cost of a lookup.
const NOTABLE_KEY_BYTES: u64 = 1024;

impl ShapePlanner<'_> {
    /// The error for rows of `row_bytes` that the records do not fit, with a length that they do.
    pub(super) fn too_short(&self, contents: &Contents, heaviest: u64, row_bytes: usize) -> Error {
        let seal = match self.lookups.layout {
            Layout::Classic => "Merkle path",
            Layout::Compact => "signature",
        };
        let largest = match &contents.order {
            Order::Hashed { heaviest_key, .. } => format!("the records of key {heaviest_key:?}"),
            Order::Positions { .. } => "a record".into(),
        };

        let fits = |row_bytes| self.one_part_with_rows(contents, heaviest, row_bytes).is_some();
        let advice = match self.least_row(row_bytes, fits) {
            None => "no row is long enough".into(),
            // Only one part was tried, and two may fit shorter rows.
            Some(least) if contents.keys.is_some() => format!("one that works is {least}"),
            Some(least) => format!("the least that works is {least}"),
        };
        error!(
            Invalid,
            "rows of {row_bytes} bytes are too short, since a block holds its {seal} and {largest} ({heaviest} bytes): {advice}"
        )
    }

    /// A warning if one key, far heavier than the others, has at least doubled the size of a block.
    pub(super) fn blame(
        &self,
        contents: &Contents,
        heaviest: u64,
        price: &Price,
    ) -> Option<String> {
        let Order::Hashed { histogram, heaviest_key, .. } = &contents.order else { return None };
        let others = histogram.weights().len() as u64 - 1;
        let mean = (contents.bytes - heaviest).checked_div(others)?;
        let even = self.with_even_keys(contents, mean)?;

        (heaviest >= NOTABLE_KEY_BYTES && heaviest >= 2 * even.payload).then(|| {
            format!(
                "key {heaviest_key:?} holds {heaviest} bytes and sets the cost of every lookup: {} bytes, where keys of equal size would cost about {}",
                price.bytes(),
                even.bound.traffic
            )
        })
    }

    /// About the size of a block and the score that the table would have if each key had this `weight`.
    fn with_even_keys(&self, contents: &Contents, weight: u64) -> Option<PayloadCandidate> {
        if !self.has_short_queries {
            return self.candidates(contents, weight).first().copied();
        }
        let shape = self.foresee_two_parts(contents, weight, weight)?;
        let payload = self.block_bytes(shape.row_bytes);
        Some(PayloadCandidate { bound: self.score(contents, shape), payload })
    }
}
