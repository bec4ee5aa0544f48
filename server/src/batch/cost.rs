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
/// A turn cannot be less than one query, so one that costs more than this with its pass is refused.
const MOST: u64 = 500;
/// The kernels take as long for a short piece as for one of this many bytes.
const STRIP_BYTES: u64 = 256;
/// Less of a share than this costs so little that any shape may have the time that this would take.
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
        let sum =
            |each: &dyn Fn(&Extent) -> u64| parts.iter().map(each).fold(0, u64::saturating_add);
        let strips = |extent: &Extent, stripes: usize, piece_bytes: usize| {
            let rows = (extent.words * extent.symbols) as u64;
            let piece = (piece_bytes as u64).next_multiple_of(STRIP_BYTES);
            rows.saturating_mul(stripes as u64).saturating_mul(piece)
        };
        let plain = sum(&|extent| strips(extent, 1, extent.row_bytes)).max(SMALL_BYTES);
        let cut = sum(&|e| strips(e, form.stripes, form.piece_bytes(field, e.row_bytes)));
        let expansion = sum(&|&extent| encoding.expansion_work(field, extent));
        let passes = (cut / plain).max(1);
        let expansion = expansion / plain;
        let each = if form.coefficients == Coefficients::Bits { 1 } else { FIELD }
            * encoding.kind.traits().weight;
        // Such stripes seldom have a digest, so their check is a second product.
        let product = passes.saturating_mul(each).saturating_mul(passes.min(2));
        let total = product.saturating_add(expansion);
        let count = |cost: u64| cost.min(u32::MAX.into()) as usize;
        Self {
            product: count(product),
            total: count(total),
            is_excessive: total.saturating_add(passes.saturating_mul(PASS)) > MOST,
        }
    }
}
