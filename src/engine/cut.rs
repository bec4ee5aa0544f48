//! Which piece of the share each coefficient multiplies, and which sum it goes to.

use std::ops::Range;

use super::Rows;
use crate::{
    field::{Coefficients, Form},
    query::{Encoding, Extent, Kind, buckets},
};

/// How a product cuts the share: all that its queries have in common, once any keys are expanded.
///
/// The rows come in *words* of [`symbols`](Self::symbols) rows each. A pass is one of two sorts:
///
/// - **Merged.** Each run of [`fold`](Self::fold) words shares one coefficient for each stripe of each
///   symbol. An answer is a piece for each place in such a run.
/// - **Bucketed.** A query is a seed of 16 bytes and then three dense queries. An answer is three tables
///   of [`buckets`](Self::buckets) pieces, each the sum over the words that [`homes`](Self::homes) puts there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cut {
    pub(super) encoding: Encoding,
    pub(super) symbols: usize,
}

impl From<Form> for Cut {
    fn from(form: Form) -> Self {
        Encoding::from(form).cut(1)
    }
}

impl Encoding {
    /// The cut for queries in this encoding, on words of `symbols` rows.
    pub fn cut(self, symbols: usize) -> Cut {
        let kind = if self.kind.has_keys() { Kind::Dense } else { self.kind };
        Cut { encoding: Self { kind, ..self }, symbols }
    }
}

impl Cut {
    /// The form of the coefficients.
    pub fn form(&self) -> Form {
        self.encoding.form
    }

    /// The rows in each word.
    pub fn symbols(&self) -> usize {
        self.symbols
    }

    /// The adjacent words that share their coefficients. Words past the last are zeros.
    pub fn fold(&self) -> usize {
        self.encoding.fold
    }

    /// The buckets in each table, if the pass is bucketed.
    pub fn buckets(&self) -> Option<usize> {
        self.encoding.kind.traits().buckets
    }

    /// For each word of `rows`, its bucket in each table under a valid `query`. Empty if the pass is merged.
    pub fn homes(&self, rows: &Rows, query: &[u8]) -> Vec<[u16; 3]> {
        self.bucket_queries(&(0..rows.count()), &[query])
            .into_iter()
            .flatten()
            .flat_map(|query| query.homes)
            .collect()
    }

    /// Each of `queries`, if the pass is bucketed. When its turn comes, its seed is expanded for the words that
    /// have a row in `range`.
    pub(super) fn bucket_queries<'a, 'q>(
        self,
        range: &Range<usize>,
        queries: &'q [&'a [u8]],
    ) -> Option<impl Iterator<Item = buckets::Query<'a>> + use<'a, 'q>> {
        let buckets = self.buckets()?;
        let words = self.words_in(range);
        let stride = self.symbols * self.form().stripes;
        Some(
            queries
                .iter()
                .map(move |query| buckets::Query::new(query, buckets, words.clone(), stride)),
        )
    }

    /// The words that have a row in `range`.
    pub(super) fn words_in(&self, range: &Range<usize>) -> Range<usize> {
        range.start / self.symbols..range.end.div_ceil(self.symbols)
    }

    /// Whether the rows that share a coefficient lie side by side, as one long row.
    pub(super) fn is_packed(&self) -> bool {
        self.form().stripes == 1 && (self.fold() == 1 || self.symbols == 1)
    }

    /// Whether the CPU can add each of `rows` to its buckets in one pass: that takes bits in characteristic 2.
    pub(super) fn can_scatter(&self, rows: &Rows) -> bool {
        rows.field().characteristic() == 2 && self.form().coefficients == Coefficients::Bits
    }

    /// The shape of `rows`, in words of this cut.
    pub(super) fn extent(&self, rows: &Rows) -> Extent {
        Extent {
            words: rows.count() / self.symbols,
            symbols: self.symbols,
            row_bytes: rows.row_bytes(),
        }
    }

    /// The number of coefficients in one dense query.
    pub(super) fn coefficients(&self, rows: &Rows) -> usize {
        self.encoding.coefficients(self.extent(rows))
    }

    /// The length of one stripe of a row, with its padding.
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

    /// The index of the piece that `coefficient` multiplies in the word at `place` of its fold, unless
    /// that is past the last word.
    #[inline]
    pub(super) fn folded(&self, rows: &Rows, coefficient: usize, place: usize) -> Option<usize> {
        let stripes = self.form().stripes;
        let fold = self.encoding.fold;
        let stride = self.symbols * stripes;
        let piece = (coefficient / stride * fold + place) * stride + coefficient % stride;
        (piece < rows.count() * stripes).then_some(piece)
    }
}
