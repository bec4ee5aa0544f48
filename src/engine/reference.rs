//! `Q·W` by its definition: the oracle for every other backend.

use std::sync::Arc;

use super::{Backend, Rows};
use crate::{error::Result, field::Form};

pub(super) struct Reference(pub Arc<Rows>);

impl Backend for Reference {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        let (rows, field) = (&self.0, self.0.field());
        let piece_bytes = form.piece_bytes(field, rows.row_bytes());
        for (query, answer) in queries.iter().zip(answers.chunks_mut(piece_bytes)) {
            for (r, row) in rows.bytes().chunks(rows.row_bytes()).enumerate() {
                for (s, piece) in row.chunks(piece_bytes).enumerate() {
                    let coefficient = form.coefficients.get(field, query, r * form.stripes + s);
                    field.add_scaled_row(answer, coefficient, piece);
                }
            }
        }
        Ok(())
    }
}
