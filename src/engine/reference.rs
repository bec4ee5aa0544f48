//! `Q·W` by its definition: the oracle for every other backend.

use std::{ops::Range, sync::Arc};

use super::{Backend, Cut, Rows};
use crate::{error::Result, field::Form};

/// The backend that adds one scaled piece at a time.
pub(super) struct Reference(pub Arc<Rows>);

/// Where a word takes part in a product.
struct WordRole {
    /// The number of the set of coefficients that multiplies the word's pieces.
    set: usize,
    /// The number of the sum that the word adds to.
    sum: usize,
}

impl Reference {
    /// Adds the answer to each of `queries` to `answers`.
    pub fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        self.write_rows(0..self.0.count(), cut, queries, answers);
    }

    /// Like [`Self::write`], as if every row outside `range` were zeros.
    pub fn write_rows(&self, range: Range<usize>, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let rows = &self.0;
        let fold = cut.encoding.fold;
        let answers = answers.chunks_mut(cut.answer_bytes(rows));
        if let Some(queries) = cut.bucket_queries(&range, queries) {
            for (query, answer) in queries.zip(answers) {
                let tables = answer.chunks_mut(query.buckets * cut.piece_bytes(rows));
                for (table, sums) in tables.enumerate() {
                    let role = |word: usize| WordRole {
                        set: word,
                        sum: query.homes_of(word)[table].into(),
                    };
                    self.add(&range, cut, query.vectors[table], role, sums);
                }
            }
            return;
        }
        for (query, answer) in queries.iter().zip(answers) {
            self.add(
                &range,
                cut,
                query,
                |word| WordRole { set: word / fold, sum: word % fold },
                answer,
            );
        }
    }

    /// Adds each row in `range` to one of `sums`, times its coefficients in the dense `query`.
    fn add(
        &self,
        range: &Range<usize>,
        cut: Cut,
        query: &[u8],
        role_of: impl Fn(usize) -> WordRole,
        sums: &mut [u8],
    ) {
        let rows = &self.0;
        let field = rows.field();
        let form = cut.form();
        let piece_bytes = cut.piece_bytes(rows);
        for r in range.clone() {
            let row = &rows.bytes()[r * rows.row_bytes()..][..rows.row_bytes()];
            let WordRole { set, sum } = role_of(r / cut.symbols);
            let first = (set * cut.symbols + r % cut.symbols) * form.stripes;
            let sum = &mut sums[sum * piece_bytes..][..piece_bytes];
            for (s, piece) in row.chunks(piece_bytes).enumerate() {
                field.add_scaled_row(sum, form.coefficients.get(field, query, first + s), piece);
            }
        }
    }
}

impl Backend for Reference {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers);
        Ok(())
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        self.write(cut, queries, answers);
        Some(Ok(()))
    }
}
