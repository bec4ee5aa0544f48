//! Gaussian elimination: spans, ranks, kernels and the solutions of linear systems.
//!
//! All of them put a matrix's rows into a [`RowSpace`] one by one, and read their result from its basis.

use super::Matrix;
use crate::field::{Element, Field};

/// A row space that grows a vector at a time.
#[derive(Clone)]
pub(crate) struct RowSpace {
    /// Each row is 1 at its pivot, and 0 before it and at the pivots of earlier rows.
    basis: Matrix,
    /// The column of each basis row's first nonzero entry.
    pivots: Vec<usize>,
}

impl RowSpace {
    /// The space that holds only the zero vector of this `length`.
    pub fn new(field: &Field, length: usize) -> Self {
        Self { basis: Matrix::zero(field, 0, length), pivots: Vec::new() }
    }

    pub fn dimension(&self) -> usize {
        self.pivots.len()
    }

    /// `vector` less the combination of the basis that agrees with it at every pivot.
    fn residue(&self, vector: &[Element]) -> Vec<Element> {
        let field = &self.basis.field;
        let mut residue = vector.to_vec();
        for (row, &pivot) in self.basis.iter_rows().zip(&self.pivots) {
            let scale = field.neg(residue[pivot]);
            field.add_scaled(&mut residue[pivot..], scale, &row[pivot..]);
        }
        residue
    }

    pub fn contains(&self, vector: &[Element]) -> bool {
        self.residue(vector).iter().all(|&entry| entry == 0)
    }

    /// Adds `vector`, and says whether the space grew.
    pub fn insert(&mut self, vector: &[Element]) -> bool {
        let field = &self.basis.field;
        let mut row = self.residue(vector);
        let lead = row.iter().enumerate().find_map(|(j, &entry)| Some((j, field.inv(entry)?)));
        let Some((pivot, scale)) = lead else { return false };

        if scale != 1 {
            for entry in &mut row {
                *entry = field.mul(*entry, scale);
            }
        }
        self.basis.push_row(&row);
        self.pivots.push(pivot);
        true
    }

    /// The basis in reduced row echelon form, and its pivot columns.
    pub fn into_echelon(mut self) -> (Matrix, Vec<usize>) {
        // Each row's pivot is already clear in the later rows, so only the earlier ones remain.
        let field = self.basis.field.clone();
        for (i, &pivot) in self.pivots.iter().enumerate().rev() {
            let row = self.basis.row(i)[pivot..].to_vec();
            for earlier in 0..i {
                let tail = &mut self.basis.row_mut(earlier)[pivot..];
                field.add_scaled(tail, field.neg(tail[0]), &row);
            }
        }

        let mut order: Vec<_> = (0..self.dimension()).collect();
        order.sort_unstable_by_key(|&i| self.pivots[i]);
        self.pivots.sort_unstable();
        (self.basis.select_rows(order), self.pivots)
    }
}

impl Matrix {
    /// The space that the rows span.
    pub(crate) fn span(&self) -> RowSpace {
        let mut span = RowSpace::new(&self.field, self.columns);
        for row in self.iter_rows() {
            if span.dimension() == self.columns {
                break;
            }
            span.insert(row);
        }
        span
    }

    pub(crate) fn rank(&self) -> usize {
        self.span().dimension()
    }

    /// The reduced row echelon form without its zero rows, and its pivot columns.
    pub(crate) fn echelon(&self) -> (Self, Vec<usize>) {
        self.span().into_echelon()
    }

    /// The reduced row echelon form without its zero rows. As a generator it spans the same code,
    /// and is systematic on the [`Self::pivot_columns`].
    pub(crate) fn reduced(&self) -> Self {
        let (reduced, _) = self.echelon();
        reduced
    }

    /// The columns that do not depend on those before them, in increasing order.
    pub(crate) fn pivot_columns(&self) -> Vec<usize> {
        let (_, pivots) = self.echelon();
        pivots
    }

    /// A basis, as rows, of the vectors orthogonal to every row: a generator of the dual code.
    /// It is the identity on the columns that are not [`Self::pivot_columns`].
    pub(crate) fn kernel(&self) -> Self {
        let (echelon, pivots) = self.echelon();
        let mut kernel = Self::zero(&self.field, self.columns - pivots.len(), self.columns);
        let free_columns = (0..self.columns).filter(|j| pivots.binary_search(j).is_err());
        for (i, free) in free_columns.enumerate() {
            kernel[(i, free)] = 1;
            for (row, &pivot) in pivots.iter().enumerate() {
                kernel[(i, pivot)] = self.field.neg(echelon[(row, free)]);
            }
        }
        kernel
    }

    /// An `X` with `self · X = target`, if there is one. It uses the earliest columns it can.
    pub(crate) fn solve(&self, target: &Self) -> Option<Self> {
        let (echelon, pivots) = self.beside(target).echelon();
        let mut solution = Self::zero(&self.field, self.columns, target.columns);
        for (row, &pivot) in echelon.iter_rows().zip(&pivots) {
            // A pivot in a column of `target` is the equation 0 = 1.
            if pivot >= self.columns {
                return None;
            }
            solution.row_mut(pivot).copy_from_slice(&row[self.columns..]);
        }
        Some(solution)
    }

    /// An `X` with `X · self = target`, if there is one. It uses the earliest rows it can.
    pub(crate) fn solve_left(&self, target: &Self) -> Option<Self> {
        Some(self.transpose().solve(&target.transpose())?.transpose())
    }

    /// An `X` with `X · self = I`, if the columns are independent: a square matrix's inverse.
    pub(crate) fn left_inverse(&self) -> Option<Self> {
        self.solve_left(&Self::identity(&self.field, self.columns))
    }
}
