//! `Q·W` by its definition: the oracle for every other backend.

use std::sync::Arc;

use super::{Backend, Cut, Rows};
use crate::{error::Result, field::Form};

pub(super) struct Reference(pub Arc<Rows>);

impl Reference {
    pub fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let (rows, field, form) = (&self.0, self.0.field(), cut.form());
        let (piece_bytes, fold) = (cut.piece_bytes(rows), cut.encoding.fold);
        for (query, answer) in queries.iter().zip(answers.chunks_mut(cut.answer_bytes(rows))) {
            for (r, row) in rows.bytes().chunks(rows.row_bytes()).enumerate() {
                let (word, symbol) = (r / cut.symbols, r % cut.symbols);
                let first = (word / fold * cut.symbols + symbol) * form.stripes;
                let sum = &mut answer[word % fold * piece_bytes..][..piece_bytes];
                for (s, piece) in row.chunks(piece_bytes).enumerate() {
                    field.add_scaled_row(
                        sum,
                        form.coefficients.get(field, query, first + s),
                        piece,
                    );
                }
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
