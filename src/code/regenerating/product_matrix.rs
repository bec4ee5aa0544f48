//! The product-matrix construction.
//!
//! A message fills a `d` by `α` matrix `M` that is built from symmetric ones. The server at the
//! point `x` stores the `α` symbols `ψ(x)·M`, where `ψ(x)` holds the first `d` powers of `x`, so each
//! column of a word is a word of a Reed-Solomon code. With `φ(y)` the first `α` powers of `y`, the
//! symbols `ψ(x)·M·φ(y)` of `d` helpers determine `M·φ(y)`, and that by symmetry gives `ψ(y)·M`.

use std::{fmt, ops::Range};

use itertools::Itertools;

use super::BlockPosition;
use crate::{
    code::{Code, Holding, MAX_SERVERS, RepairMethod, check_size},
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

/// The two ends of the trade-off between storage and repair traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tradeoff {
    /// Minimum bandwidth: `α = d`, and `M` is symmetric, with zeros where row and column are both
    /// `k` or more.
    Mbr,
    /// Minimum storage: `α = k − 1` and `d = 2α`, and `M` is one symmetric matrix above another.
    Msr,
}

/// The name of the family.
impl fmt::Display for Tradeoff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mbr => "mbr",
            Self::Msr => "msr",
        })
    }
}

/// What schemes need to know of an `mbr` or `msr` code.
#[derive(Clone)]
pub(crate) struct ProductMatrix {
    pub field: Field,
    pub kind: Tradeoff,
    /// The number of servers.
    pub n: usize,
    /// Any `k` servers hold the message.
    pub k: usize,
    /// Any `d` servers can rebuild another.
    pub d: usize,
    /// The servers' points, then some at which the code could have had more servers.
    pub points: Vec<Element>,
    /// Under mixed coding, where each of a word's blocks lies. Otherwise none.
    pub homes: Vec<BlockPosition>,
}

impl ProductMatrix {
    /// The code on `n` servers, of which any `k` hold the message and any `d` repair another. Its
    /// points are 1, 2, … and lastly 0, less those that the construction forbids.
    pub(super) fn new(field: &Field, kind: Tradeoff, n: usize, k: usize, d: usize) -> Result<Self> {
        let mut code =
            Self { field: field.clone(), kind, n, k, d, points: Vec::new(), homes: Vec::new() };
        ensure!(n > d, Invalid, "a repair takes d = {d} helpers, so n must be more, not {n}");
        check_size(n, n * code.alpha())?;

        // Servers of an MSR code must differ in `λ = x^α` as well as in `x`.
        let exponent = if kind == Tradeoff::Msr { code.alpha() as u64 } else { 1 };
        let elements = (1..field.order()).chain([0]).map(|x| x as Element);
        code.points =
            elements.unique_by(|&x| field.pow(x, exponent)).take(n + MAX_SERVERS).collect();

        // Asking for no spare point checks that the servers themselves have enough.
        code.spare_points(0)?;
        Ok(code)
    }

    /// `α`: the number of symbols that a server stores of each word.
    pub fn alpha(&self) -> usize {
        match self.kind {
            Tradeoff::Mbr => self.d,
            Tradeoff::Msr => self.k - 1,
        }
    }

    /// The number of servers whose symbol in `column` must be read, for the message to
    /// follow from all the columns.
    ///
    /// For MSR, the same `k` servers must be read in every column. For MBR, any servers will do. `M`
    /// is symmetric, so its later columns leave only `min(k, column + 1)` entries of this one unknown,
    /// and those are the lowest coefficients of the column's polynomial.
    pub fn needed(&self, column: usize) -> usize {
        match self.kind {
            Tradeoff::Mbr => self.k.min(column + 1),
            Tradeoff::Msr => self.k,
        }
    }

    /// The number of symbols that must be read in all of `columns`.
    pub fn needed_in(&self, columns: Range<usize>) -> usize {
        columns.map(|column| self.needed(column)).sum()
    }

    /// The number of symbols in a message.
    pub fn dimension(&self) -> usize {
        self.needed_in(0..self.alpha())
    }

    /// `count` evaluation points that no server has. Fails if the field is too small.
    pub fn spare_points(&self, count: usize) -> Result<&[Element]> {
        let needed = self.n + count;
        let found = self.points.len();
        ensure!(
            needed <= found,
            Invalid,
            "it needs {needed} points{}, and {} has only {found}; choose a larger field",
            if self.kind == Tradeoff::Msr { " that differ in their power k − 1" } else { "" },
            self.field
        );
        Ok(&self.points[self.n..needed])
    }

    /// The matrix with a row `ψ(x)` for each `x` of `points`.
    pub fn psi(&self, points: &[Element]) -> Matrix {
        Matrix::vandermonde(&self.field, self.d, points).transpose()
    }

    /// The matrix with a row `φ(x)` for each `x` of `points`.
    pub(super) fn phi(&self, points: &[Element]) -> Matrix {
        Matrix::vandermonde(&self.field, self.alpha(), points).transpose()
    }

    /// Which message symbol an entry of `M` is, unless it is always zero. Each symmetric part is
    /// filled row by row, from the diagonal on.
    fn entry(&self, row: usize, column: usize) -> Option<usize> {
        let k = self.k;
        let alpha = self.alpha();

        // The entry, or its mirror image, is at `(i, j)` on or above the diagonal of its part.
        let i = column.min(row % alpha);
        let j = column.max(row % alpha);
        match self.kind {
            Tradeoff::Msr => Some(row / alpha * triangle(alpha) + place_in_triangle(alpha, i, j)),
            Tradeoff::Mbr if j < k => Some(place_in_triangle(k, i, j)),
            // The `k` by `α − k` rectangle beside the symmetric corner is filled after it.
            Tradeoff::Mbr if i < k => Some(triangle(k) + i * (alpha - k) + j - k),
            Tradeoff::Mbr => None,
        }
    }

    /// `left·M·rightᵀ` in terms of `M`'s symbols: a column for each of its entries, row by row.
    pub(super) fn products(&self, left: &Matrix, right: &Matrix) -> Matrix {
        let field = &self.field;
        let mut products = Matrix::zero(field, self.dimension(), left.rows() * right.rows());
        for (row, column) in (0..self.d).cartesian_product(0..self.alpha()) {
            let Some(symbol) = self.entry(row, column) else { continue };
            let right = right.column(column);
            let sums = products.row_mut(symbol).chunks_mut(right.len());
            for (sum, scale) in sums.zip(left.column(row)) {
                field.add_scaled(sum, scale, &right);
            }
        }
        products
    }

    /// What the servers store, in terms of `M`'s symbols.
    pub(super) fn generator(&self) -> Matrix {
        let columns = Matrix::identity(&self.field, self.alpha());
        self.products(&self.psi(&self.points[..self.n]), &columns)
    }

    /// The code whose message is the entries of `M`.
    pub fn plain(self) -> Result<Code> {
        let generator = self.generator();
        self.into_code(generator)
    }

    /// The code whose message lies uncoded on the first `k` servers.
    pub(super) fn systematic(self) -> Result<Code> {
        let generator = self.generator().reduced();
        self.into_code(generator)
    }

    /// The code with this `generator`, which must span the same words as [`Self::generator`].
    pub(super) fn into_code(self, generator: Matrix) -> Result<Code> {
        let repair = self.points[..self.n].iter().map(|&lost| self.phi(&[lost])).collect();
        Ok(Code::with_holdings(generator, vec![Holding::single(self.alpha()); self.n])?
            .with_distance(self.n - self.k + 1)
            .with_repair(RepairMethod::Regenerate(repair))
            .with_structure(self))
    }
}

/// The number of entries on or above the diagonal of a square matrix of this `size`.
fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The place of `(i, j)` among the entries on or above the diagonal, counted row by row.
fn place_in_triangle(size: usize, i: usize, j: usize) -> usize {
    triangle(size) - triangle(size - i) + j - i
}
