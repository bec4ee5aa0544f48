//! The ways to cut a share that a digest can be made for.

use crate::{
    engine::{Cut, Rows, work},
    field::{Coefficients, Form},
    query::Encoding,
};

/// What a digest is made for: all of a [`Cut`] that says which bytes each coefficient multiplies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DigestShape(Cut);

impl DigestShape {
    /// Rows that are each cut into `stripes` pieces. A digest of these can check any fold of them too.
    pub fn stripes(stripes: usize) -> Self {
        Self(Form::new(Coefficients::Field, stripes).into())
    }

    /// The pieces of a merged `cut`, with all that share a coefficient side by side as one.
    pub fn folded(cut: Cut) -> Self {
        let form = Form::new(Coefficients::Field, cut.form().stripes);
        Self(Encoding { fold: cut.fold(), ..form.into() }.cut(cut.symbols()))
    }

    pub fn is_folded(self) -> bool {
        self.0.fold() > 1
    }

    /// The number of pieces, each of which has a tag in the digest.
    pub fn count(self, rows: &Rows) -> usize {
        self.0.coefficients(rows)
    }

    /// The length of a piece.
    pub fn width(self, rows: &Rows) -> usize {
        self.0.answer_bytes(rows)
    }

    /// The adjacent words whose pieces are joined.
    pub fn fold(self) -> usize {
        self.0.fold()
    }

    /// Piece `index` of a shape that is not folded.
    pub fn piece(self, rows: &Rows, index: usize, width: usize) -> &[u8] {
        rows.piece(index, self.0.form().stripes, width)
    }

    /// The work of finding one piece's tag.
    pub fn tag_work(self, rows: &Rows) -> f64 {
        self.fold() as f64 * work::sum(self.0.piece_bytes(rows))
    }

    /// Copies folded piece `index` into `joined`, which starts as zeros.
    pub fn join(self, rows: &Rows, index: usize, joined: &mut [u8]) {
        let width = self.0.piece_bytes(rows);
        for (place, slot) in joined.chunks_mut(width).enumerate() {
            if let Some(number) = self.0.folded(rows, index, place) {
                let piece = rows.piece(number, self.0.form().stripes, width);
                slot[..piece.len()].copy_from_slice(piece);
            }
        }
    }
}
