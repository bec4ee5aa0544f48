//! Which piece of the share each coefficient multiplies, and which sum it goes to.

use super::Rows;
use crate::{
    field::Form,
    query::{Encoding, Extent, Kind, buckets},
};

/// All that queries must have in common to share a product.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cut {
    /// How the queries are written once any keys are expanded.
    pub(super) encoding: Encoding,
    /// The rows of each word.
    pub(super) symbols: usize,
}

impl From<Form> for Cut {
    fn from(form: Form) -> Self {
        Self::new(form.into(), 1)
    }
}

impl Cut {
    /// For queries in this encoding, on words of so many rows.
    pub fn new(encoding: Encoding, symbols: usize) -> Self {
        let kind = if let Kind::Point { .. } = encoding.kind { Kind::Dense } else { encoding.kind };
        Self { encoding: Encoding { kind, ..encoding }, symbols }
    }

    /// Whether queries gain anything from sharing a pass. Each bucket query has a seed of its own.
    pub fn merges(&self) -> bool {
        self.encoding.kind == Kind::Dense
    }

    /// Whether each coefficient has one whole row to itself.
    pub fn is_plainest(&self) -> bool {
        self.encoding.is_plain() && self.form().stripes == 1
    }

    /// If they are bucket queries: each one with its seed expanded, when its turn comes.
    pub(super) fn bucket_queries<'a>(
        self,
        rows: &Rows,
        queries: &[&'a [u8]],
    ) -> Option<impl Iterator<Item = buckets::Query<'a>>> {
        let Kind::Buckets { buckets } = self.encoding.kind else { return None };
        let (words, stride) = (self.extent(rows).words, self.symbols * self.form().stripes);
        Some(queries.iter().map(move |query| buckets::Query::new(query, buckets, words, stride)))
    }

    /// The form of the coefficients.
    pub fn form(&self) -> Form {
        self.encoding.form
    }

    pub(super) fn extent(&self, rows: &Rows) -> Extent {
        let (symbols, row_bytes) = (self.symbols, rows.row_bytes());
        Extent { words: rows.count() / symbols, symbols, row_bytes }
    }

    pub(super) fn coefficients(&self, rows: &Rows) -> usize {
        self.encoding.coefficients(self.extent(rows))
    }

    pub(super) fn piece_bytes(&self, rows: &Rows) -> usize {
        self.form().piece_bytes(rows.field(), rows.row_bytes())
    }

    /// The length of one query, once any keys are expanded.
    pub fn query_bytes(&self, rows: &Rows) -> usize {
        self.encoding.query_bytes(rows.field(), self.extent(rows))
    }

    /// The length of one answer.
    pub fn answer_bytes(&self, rows: &Rows) -> usize {
        self.encoding.answer_bytes(rows.field(), rows.row_bytes())
    }

    /// The piece that a coefficient multiplies in the word at this `place` of its fold, unless that
    /// is past the last word.
    #[inline]
    pub(super) fn folded(&self, rows: &Rows, coefficient: usize, place: usize) -> Option<usize> {
        let (stripes, fold) = (self.form().stripes, self.encoding.fold);
        let stride = self.symbols * stripes;
        let piece = (coefficient / stride * fold + place) * stride + coefficient % stride;
        (piece < rows.count() * stripes).then_some(piece)
    }
}
