//! What a request's queries cost the engine, counted in plain bit queries on the same rows.
//!
//! A quota charges this, and a batch holds as many queries as cost what a full one does. The bound on
//! another client's wait does not rest on it, since the engine cuts any long batch into stints.

use pirx::{
    field::{Coefficients, Field},
    internal::{
        STRIP_BYTES,
        query::{Encoding, Extent},
    },
};

/// A smaller share is costed as if it had this many bytes, since on so little even odd shapes are quick.
const SMALL_BYTES: u64 = 32 << 20;

/// A field query is charged as this many bit queries.
const FIELD_QUERY: u64 = 4;

/// The cost of one query.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cost {
    /// The cost of the query's place in a product.
    pub product: usize,
    /// `product`, plus the cost of expanding the query's keys.
    pub total: usize,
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

        let by_coefficients = if form.coefficients == Coefficients::Bits { 1 } else { FIELD_QUERY };
        let each = by_coefficients * encoding.kind.traits().weight;
        // Stripes so narrow that they cost several passes seldom have a digest, so their check is a second product.
        let products = passes.min(2);
        let product = passes.saturating_mul(each).saturating_mul(products);
        let total = product.saturating_add(expansion);
        let count = |cost: u64| cost.min(u32::MAX.into()) as usize;
        Self { product: count(product), total: count(total) }
    }
}

/// The bytes that the kernels get through on `extent`, if each row is `stripes` pieces of `piece_bytes` bytes.
fn padded_bytes(extent: Extent, stripes: usize, piece_bytes: usize) -> u64 {
    let rows = (extent.words * extent.symbols) as u64;
    let piece = piece_bytes.next_multiple_of(STRIP_BYTES) as u64;
    rows.saturating_mul(stripes as u64).saturating_mul(piece)
}
