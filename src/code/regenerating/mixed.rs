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
    /// The matrix that takes `M·φᵀ`, which the helpers' symbols determine, to the block's rows.
    pub reader: Matrix,
}

impl ProductMatrix {
    /// The mixed code whose blocks lie at the first `k` points that no server has.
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

        // These columns give the blocks' rows in terms of the symbols of `M`. Solving by them gives
        // the servers' symbols in terms of the blocks' rows.
        let mut blocks = Matrix::zero(&self.field, self.dimension(), 0);
        for home in &homes {
            blocks = blocks.beside(&self.products(&home.reader, &home.phi));
        }
        let generator = blocks.solve(&self.generator()).expect("k points determine the message");
        Ok(Self { homes, ..self }.into_code(generator)?.mixing(points.len()))
    }

    /// The position of the block at `points[block]`.
    fn home(&self, points: &[Element], block: usize) -> BlockPosition {
        let reader = match self.kind {
            Tradeoff::Mbr => self.mbr_reader(points, block),
            Tradeoff::Msr => self.msr_reader(points[block]),
        };
        BlockPosition { phi: self.phi(&[points[block]]), reader }
    }

    /// Reads an MBR block, which is only part of what a server at its point would store.
    ///
    /// Servers at any two points have one symbol in common, and only one block can have it. With the
    /// `k` points in a ring, a block takes those that it has in common with itself and the next
    /// `k / 2`. It also takes its symbols from `k` on, which no other point has.
    fn mbr_reader(&self, points: &[Element], block: usize) -> Matrix {
        let Self { k, d, .. } = *self;
        let ahead = (block..=block + k / 2).map(|i| points[i % k]).collect_vec();
        let unshared = Matrix::identity(&self.field, d).select_rows(k..d);
        self.psi(&ahead).above(&unshared)
    }

    /// Reads an MSR block, which is all that a server at `point` would store: the top half of
    /// `M·φᵀ`, plus `λ = point^α` times the bottom half.
    fn msr_reader(&self, point: Element) -> Matrix {
        let field = &self.field;
        let alpha = self.alpha();
        let lambda = field.pow(point, alpha as u64);
        let bottom = Matrix::from_fn(field, alpha, alpha, |i, j| if i == j { lambda } else { 0 });
        Matrix::identity(field, alpha).beside(&bottom)
    }
}
