//! What a request's queries cost the engine, counted in plain bit queries on the same rows.
//!
//! The weights are round figures, which `pirx bench stalls` puts to the test.

use pirx::{
    field::{Coefficients, Field},
    internal::query::{Encoding, Extent},
};

/// A field query takes about as long as this many bit queries.
const FIELD: u64 = 4;
/// A pass over the rows for one query takes about as long as this many queries do in a full batch.
const PASS: u64 = 32;
/// The most that one query may cost, with its pass. A turn holds at least one query, so nothing else bounds a turn.
const MOST: u64 = 500;
/// The kernels take as long for a short piece as for one of this many bytes.
const STRIP_BYTES: u64 = 256;
/// A smaller share is costed as if it had this many bytes, since on so little even odd shapes are quick.
const SMALL_BYTES: u64 = 32 << 20;

/// The cost of one query.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cost {
    /// The cost of the query's place in a product.
    pub product: usize,
    /// `product`, plus the cost of expanding the query's keys.
    pub total: usize,
    /// Whether the query, even alone, would hold the engine for longer than a turn may.
    pub is_excessive: bool,
}

impl Cost {
    /// The cost of one query in `encoding` that spans `parts`.
    pub fn of(encoding: Encoding, field: &Field, parts: &[Extent]) -> Self {
        let form = encoding.form;
        let mut plain_bytes = 0u64;
        let mut cut_bytes = 0u64;
        let mut expansion_bytes = 0u64;
        for &extent in parts {
            let piece_bytes = form.piece_bytes(field, extent.row_bytes);
            plain_bytes = plain_bytes.saturating_add(padded_bytes(extent, 1, extent.row_bytes));
            cut_bytes = cut_bytes.saturating_add(padded_bytes(extent, form.stripes, piece_bytes));
            expansion_bytes =
                expansion_bytes.saturating_add(encoding.expansion_work(field, extent));
        }

        // From bytes to plain bit queries, each of which reads `plain_bytes`.
        let plain_bytes = plain_bytes.max(SMALL_BYTES);
        let passes = (cut_bytes / plain_bytes).max(1);
        let expansion = expansion_bytes / plain_bytes;

        let by_coefficients = if form.coefficients == Coefficients::Bits { 1 } else { FIELD };
        let each = by_coefficients * encoding.kind.traits().weight;
        // Stripes so narrow that they cost several passes seldom have a digest, so their check is a second product.
        let products = passes.min(2);
        let product = passes.saturating_mul(each).saturating_mul(products);
        let total = product.saturating_add(expansion);
        let count = |cost: u64| cost.min(u32::MAX.into()) as usize;
        Self {
            product: count(product),
            total: count(total),
            is_excessive: total.saturating_add(passes.saturating_mul(PASS)) > MOST,
        }
    }
}

/// The bytes that the kernels get through on `extent`, if each row is `stripes` pieces of `piece_bytes` bytes.
fn padded_bytes(extent: Extent, stripes: usize, piece_bytes: usize) -> u64 {
    let rows = (extent.words * extent.symbols) as u64;
    let piece = (piece_bytes as u64).next_multiple_of(STRIP_BYTES);
    rows.saturating_mul(stripes as u64).saturating_mul(piece)
}
