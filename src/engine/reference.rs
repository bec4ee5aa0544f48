//! `Q·W` by its definition: the oracle for every other backend.

use std::sync::Arc;

use super::{Backend, Cut, Rows};
use crate::{error::Result, field::Form};

pub(super) struct Reference(pub Arc<Rows>);

impl Reference {
    pub fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let rows = &self.0;
        let fold = cut.encoding.fold;
        let answers = answers.chunks_mut(cut.answer_bytes(rows));
        if let Some(queries) = cut.bucket_queries(rows, queries) {
            for (query, answer) in queries.zip(answers) {
                let tables = answer.chunks_mut(query.buckets * cut.piece_bytes(rows));
                for (table, sums) in tables.enumerate() {
                    let place = |word: usize| (word, query.homes[word][table].into());
                    self.add(cut, query.vectors[table], place, sums);
                }
            }
            return;
        }
        for (query, answer) in queries.iter().zip(answers) {
            self.add(cut, query, |word| (word / fold, word % fold), answer);
        }
    }

    /// `place` gives each word its set of coefficients, and its sum.
    fn add(
        &self,
        cut: Cut,
        query: &[u8],
        place: impl Fn(usize) -> (usize, usize),
        sums: &mut [u8],
    ) {
        let rows = &self.0;
        let field = self.0.field();
        let form = cut.form();
        let piece_bytes = cut.piece_bytes(rows);
        for (r, row) in rows.bytes().chunks(rows.row_bytes()).enumerate() {
            let (set, sum) = place(r / cut.symbols);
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
