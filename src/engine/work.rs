//! The work in each part of a computation, by which it is cut into stints.
//!
//! The unit is one bit query of a full batch on one byte of the share. The figures are round, and err high: too
//! high a figure only cuts a computation finer. `pirx bench stalls` puts them to the test.

use super::{Cut, Rows};
use crate::field::{Coefficients, Form};

/// The kernels take as long for a short piece as for one of this many bytes.
pub const STRIP_BYTES: usize = 256;
/// The same for rows that lie back to back.
const SPAN_BYTES: usize = 64;
/// A field query takes up to about as long as this many bit queries. With GFNI it is half that.
const FIELD_QUERY: usize = 10;
/// A pass over the pieces counts as this many queries.
const PASS: usize = 128;
/// Summing buckets one at a time counts as this many passes.
pub(super) const GATHER: usize = 16;
/// Clearing, writing or tagging a byte counts as this many queries on it.
const SUM: usize = 512;
/// A smaller share has the stints of one with this many bytes, which take about a millisecond.
const SMALL_BYTES: usize = 1 << 20;

/// A piece of `bytes` bytes, as the kernels see it.
fn padded(bytes: usize) -> f64 {
    bytes.next_multiple_of(STRIP_BYTES) as f64
}

/// The number of bit queries that one query with these `coefficients` counts as.
fn weight(coefficients: Coefficients) -> usize {
    if coefficients == Coefficients::Bits { 1 } else { FIELD_QUERY }
}

/// The product of `queries` plain bit queries with `rows`.
pub(super) fn full_batch(rows: &Rows, queries: usize) -> f64 {
    let bytes = rows.count() as f64 * rows.row_bytes().next_multiple_of(SPAN_BYTES) as f64;
    bytes.max(SMALL_BYTES as f64) * queries.max(PASS) as f64
}

/// The product of `queries` queries with one piece of `bytes` bytes, which the kernel must first find.
pub(super) fn piece(bytes: usize, coefficients: Coefficients, queries: usize) -> f64 {
    padded(bytes) * (queries * weight(coefficients) + PASS) as f64
}

/// The product of `queries` queries of `cut` with one of `rows`.
pub(super) fn row(rows: &Rows, cut: Cut, queries: usize) -> f64 {
    let Form { coefficients, stripes, .. } = cut.form();
    let piece_bytes = cut.piece_bytes(rows);
    if cut.buckets().is_some() {
        let passes = if cut.can_scatter(rows) { queries } else { queries * GATHER };
        return stripes as f64 * padded(piece_bytes) * (passes * PASS) as f64;
    }
    if cut.is_packed() {
        let fold_bytes = cut.answer_bytes(rows).next_multiple_of(SPAN_BYTES);
        let lanes = PASS.max(queries * weight(coefficients));
        return fold_bytes as f64 / cut.fold() as f64 * lanes as f64;
    }
    stripes as f64 * piece(piece_bytes, coefficients, queries)
}

/// Writing or tagging one sum or piece of `bytes` bytes.
pub(super) fn sum(bytes: usize) -> f64 {
    padded(bytes) * SUM as f64
}

/// Writing or tagging all the sums in one answer.
pub(super) fn answer(rows: &Rows, cut: Cut) -> f64 {
    cut.encoding.sums() as f64 * sum(cut.piece_bytes(rows))
}

/// The product of `queries` queries with one tag of a digest.
pub(super) fn tag(coefficients: Coefficients, queries: usize) -> f64 {
    // Fetching the tag takes as long as a few queries do.
    padded(1) * (queries * weight(coefficients) + 16) as f64
}

/// Expanding keys that a quota charges as `charged` work. The charge is for the usual keys, and others are slower.
pub(super) fn expansion(charged: u64) -> f64 {
    4.0 * charged as f64
}

/// Adding one tag of a digest to its buckets.
pub(super) fn tag_in_buckets(coefficients: Coefficients) -> f64 {
    padded(1) * (64 * weight(coefficients)) as f64
}
