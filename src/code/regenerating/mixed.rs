//! Mixed coding: a word holds `k` blocks, each of which a repair would yield.
//!
//! Sections 4.1 and 5.1.2 of the thesis keep block `i` uncoded on server `i`. Then whether a wrong
//! answer spoils a lookup can depend on the block that it is for, and the server that gave it
//! learns from the failure. Here each block lies where one more server would stand, which costs
//! only `k` more points of the field.

use itertools::Itertools;

use super::{ProductMatrix, Tradeoff};
use crate::{
    code::Code,
    error::{Result, ensure},
    field::Element,
    matrix::Matrix,
};

/// Where a block lies in a word: its rows are `reader·M·φᵀ`.
#[derive(Clone)]
pub(crate) struct BlockPosition {
    /// The one row by which helpers would multiply to rebuild a server at the block's point.
    pub phi: Matrix,
    pub reader: Matrix,
}

impl ProductMatrix {
    pub(super) fn mixed(self) -> Result<Code> {
        let Self { kind, n, k, d, .. } = self;
        ensure!(
            n >= 2 * d,
            Invalid,
            "a lookup under mixed coding asks 2d servers, so n must be at least {}, not {n}",
            2 * d
        );
        ensure!(
            kind == Tradeoff::Msr || k % 2 == 1,
            Invalid,
            "a word's {} symbols do not divide among k = {k} blocks; choose an odd k",
            self.dimension()
        );
        let points = self.spare_points(k)?.to_vec();
        self.mixed_at(&points)
    }

    /// The mixed code whose `k` blocks lie at `points`, one at each.
    pub fn mixed_at(self, points: &[Element]) -> Result<Code> {
        let homes = (0..self.k).map(|block| self.home(points, block)).collect_vec();
        let none = Matrix::zero(&self.field, self.dimension(), 0);
        let blocks = homes
            .iter()
            .fold(none, |all, home| all.beside(&self.products(&home.reader, &home.phi)));
        let generator = blocks.solve(&self.generator()).expect("k points determine the message");
        Ok(Self { homes, ..self }.into_code(generator)?.mixing(points.len()))
    }

    fn home(&self, points: &[Element], block: usize) -> BlockPosition {
        let field = &self.field;
        let k = self.k;
        let d = self.d;
        let alpha = self.alpha();
        let reader = match self.kind {
            // Any two points share one symbol, which goes to the block that the other is less than
            // half a turn ahead of. The columns from `k` on are shared with none.
            Tradeoff::Mbr => {
                let ahead = (block..=block + k / 2).map(|i| points[i % k]).collect_vec();
                self.psi(&ahead).above(&Matrix::identity(field, d).select_rows(k..d))
            }
            // All that a server at the point would store: the top half plus `λ` times the bottom.
            Tradeoff::Msr => {
                let lambda = field.pow(points[block], alpha as u64);
                let bottom =
                    Matrix::from_fn(field, alpha, alpha, |i, j| lambda * u16::from(i == j));
                Matrix::identity(field, alpha).beside(&bottom)
            }
        };
        BlockPosition { phi: self.phi(&[points[block]]), reader }
    }
}
