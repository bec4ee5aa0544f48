//! Small dense matrices over a finite field: the algebra of codes and plans.
//!
//! A [`Matrix`] here describes a code or a plan, and so is small enough for plain methods. The large
//! product of queries with a share is the work of the [engine](crate::engine).

mod elimination;
mod intersection;
mod tableau;
#[cfg(test)]
mod tests;
mod weights;

use std::{
    fmt,
    ops::{Index, IndexMut, Mul, Range},
};

pub(crate) use elimination::RowSpace;
pub(crate) use intersection::{Cover, WorkBudget};
pub(crate) use weights::binomial;

use crate::{
    error::{Result, ensure},
    field::{Element, Field},
};

/// A matrix over a [`Field`], stored row by row.
#[derive(Clone, PartialEq, Eq)]
pub struct Matrix {
    field: Field,
    rows: usize,
    columns: usize,
    entries: Vec<Element>,
}

impl Matrix {
    /// The matrix over `field` with the given `rows`. Fails if they are ragged or hold an entry
    /// outside the field.
    pub fn from_rows<T: Copy + Into<u64>>(field: &Field, rows: &[impl AsRef<[T]>]) -> Result<Self> {
        let columns = rows.first().map_or(0, |row| row.as_ref().len());
        let mut entries = Vec::new();
        for (i, row) in (1..).zip(rows.iter().map(AsRef::as_ref)) {
            ensure!(
                row.len() == columns,
                Invalid,
                "the matrix is ragged: row {i} has {} entries and row 1 has {columns}",
                row.len()
            );
            for (j, &entry) in (1..).zip(row) {
                let element = field.element(entry.into());
                entries.push(element.map_err(|e| e.context(format!("row {i}, column {j}")))?);
            }
        }
        Ok(Self { field: field.clone(), rows: rows.len(), columns, entries })
    }

    /// The matrix that has `entry(i, j)` in row `i` and column `j`. It is called row by row.
    pub(crate) fn from_fn(
        field: &Field,
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> Element,
    ) -> Self {
        let mut entries = Vec::with_capacity(rows * columns);
        for i in 0..rows {
            entries.extend((0..columns).map(|j| entry(i, j)));
        }
        Self { field: field.clone(), rows, columns, entries }
    }

    pub(crate) fn zero(field: &Field, rows: usize, columns: usize) -> Self {
        Self { field: field.clone(), rows, columns, entries: vec![0; rows * columns] }
    }

    pub(crate) fn identity(field: &Field, size: usize) -> Self {
        Self::from_fn(field, size, size, |i, j| (i == j).into())
    }

    /// The Vandermonde matrix of `rows` rows: row `i` holds each of `points` to the power `i`.
    pub(crate) fn vandermonde(field: &Field, rows: usize, points: &[Element]) -> Self {
        Self::from_fn(field, rows, points.len(), |i, j| field.pow(points[j], i as u64))
    }

    /// The field of the entries.
    pub fn field(&self) -> &Field {
        &self.field
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Row `i`. Panics if there is none.
    pub fn row(&self, i: usize) -> &[Element] {
        assert!(i < self.rows, "row {i} of {}", self.rows);
        &self.entries[i * self.columns..][..self.columns]
    }

    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [Element] {
        &mut self.entries[i * self.columns..][..self.columns]
    }

    pub(crate) fn iter_rows(&self) -> impl Iterator<Item = &[Element]> {
        (0..self.rows).map(|i| self.row(i))
    }

    pub(crate) fn column(&self, j: usize) -> Vec<Element> {
        (0..self.rows).map(|i| self[(i, j)]).collect()
    }

    pub(crate) fn push_row(&mut self, row: &[Element]) {
        assert_eq!(row.len(), self.columns);
        self.entries.extend_from_slice(row);
        self.rows += 1;
    }

    /// Whether every entry is 0 or 1.
    pub(crate) fn is_binary(&self) -> bool {
        self.entries.iter().all(|&entry| entry <= 1)
    }

    #[cfg(test)]
    pub(crate) fn is_zero(&self) -> bool {
        self.entries.iter().all(|&entry| entry == 0)
    }

    pub(crate) fn transpose(&self) -> Self {
        Self::from_fn(&self.field, self.columns, self.rows, |i, j| self[(j, i)])
    }

    /// The matrix of these `rows`, in the order given.
    pub(crate) fn select_rows(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let mut selected = Self::zero(&self.field, 0, self.columns);
        for i in rows {
            selected.push_row(self.row(i));
        }
        selected
    }

    /// The matrix of these `columns`, in the order given.
    pub(crate) fn select_columns(&self, columns: impl IntoIterator<Item = usize>) -> Self {
        let columns: Vec<_> = columns.into_iter().collect();
        Self::from_fn(&self.field, self.rows, columns.len(), |i, j| self[(i, columns[j])])
    }

    /// `[self | right]`.
    pub(crate) fn beside(&self, right: &Self) -> Self {
        assert_eq!(self.rows, right.rows);
        let rows = self.iter_rows().zip(right.iter_rows());
        let entries = rows.flat_map(|(left, right)| left.iter().chain(right)).copied().collect();
        let columns = self.columns + right.columns;
        Self { field: self.field.clone(), rows: self.rows, columns, entries }
    }

    /// The rows of `self`, then those of `below`.
    pub(crate) fn above(&self, below: &Self) -> Self {
        let mut stacked = self.clone();
        for row in below.iter_rows() {
            stacked.push_row(row);
        }
        stacked
    }

    /// The star product: a basis of the span of the coordinate-wise products of a row of
    /// `self` and a row of `other`.
    pub(crate) fn star(&self, other: &Self) -> Self {
        let single_columns: Vec<_> = (0..self.columns).map(|j| j..j + 1).collect();
        self.summed_star(other, &single_columns)
    }

    /// Like [`Self::star`], but the result has a column for each of `ranges`, which holds the sum of
    /// a product's entries in that range.
    pub(crate) fn summed_star(&self, other: &Self, ranges: &[Range<usize>]) -> Self {
        assert_eq!(self.columns, other.columns);
        let field = &self.field;

        // Products of reduced rows are zero at most pivots, which spares most of the elimination.
        let left = self.reduced();
        let right = other.reduced();

        let mut span = RowSpace::new(field, ranges.len());
        for a in left.iter_rows() {
            for b in right.iter_rows() {
                let sum = |range: &Range<usize>| {
                    range.clone().fold(0, |sum, j| field.add(sum, field.mul(a[j], b[j])))
                };
                if span.dimension() < ranges.len() {
                    span.insert(&ranges.iter().map(sum).collect::<Vec<_>>());
                }
            }
        }
        let (basis, _) = span.into_echelon();
        basis
    }

    /// `vector · self`.
    pub(crate) fn combine_rows(&self, vector: &[Element]) -> Vec<Element> {
        assert_eq!(vector.len(), self.rows);
        let mut sum = vec![0; self.columns];
        for (&scale, row) in vector.iter().zip(self.iter_rows()) {
            self.field.add_scaled(&mut sum, scale, row);
        }
        sum
    }

    /// `self · inputs`, where each input, and each result, is `bytes` of row data.
    pub(crate) fn apply(&self, inputs: &[impl AsRef<[u8]>], bytes: usize) -> Vec<Vec<u8>> {
        assert_eq!(inputs.len(), self.columns);
        let combine = |scales: &[Element]| {
            let mut sum = vec![0; bytes];
            for (&scale, input) in scales.iter().zip(inputs) {
                self.field.add_scaled_row(&mut sum, scale, input.as_ref());
            }
            sum
        };
        self.iter_rows().map(combine).collect()
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = Element;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &Element {
        &self.row(i)[j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut Element {
        &mut self.row_mut(i)[j]
    }
}

impl Mul for &Matrix {
    type Output = Matrix;

    /// The product by its definition. Panics if the shapes or the fields differ.
    fn mul(self, right: &Matrix) -> Matrix {
        assert_eq!((self.columns, &self.field), (right.rows, &right.field));
        let mut product = Matrix::zero(&self.field, 0, right.columns);
        for row in self.iter_rows() {
            product.push_row(&right.combine_rows(row));
        }
        product
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} by {} over {}", self.rows, self.columns, self.field)?;
        for row in self.iter_rows() {
            write!(f, "\n{row:?}")?;
        }
        Ok(())
    }
}
