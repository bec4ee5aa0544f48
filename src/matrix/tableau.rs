//! An independent set of a matrix's columns that can grow and trade members.
//!
//! Row operations leave each member one nonzero entry, in a row of its own, as in the simplex
//! method. Every other column then shows which members it depends on, and a trade is one pivot.

use super::Matrix;

/// An independent set of a matrix's columns, which are its *members*.
#[derive(Clone)]
pub(super) struct Tableau {
    /// The matrix after the row operations. Row `i` belongs to member `i`, and a column is in the
    /// members' span exactly when it is zero in all the rows after theirs.
    rows: Matrix,
    members: Vec<usize>,
    /// For each column, whether it is outside the members' span.
    free: Vec<bool>,
}

impl Tableau {
    /// The empty set of `matrix`'s columns.
    pub fn new(matrix: &Matrix) -> Self {
        let mut tableau = Self { rows: matrix.clone(), members: Vec::new(), free: Vec::new() };
        tableau.find_free();
        tableau
    }

    pub fn members(&self) -> &[usize] {
        &self.members
    }

    /// Whether the set stays independent if `column` is added.
    pub fn accepts(&self, column: usize) -> bool {
        self.free[column]
    }

    /// The members that `column`, which is in their span, can take the place of.
    pub fn replaced_by(&self, column: usize) -> impl Iterator<Item = usize> {
        let rows = (0..self.members.len()).filter(move |&row| self.rows[(row, column)] != 0);
        rows.map(|row| self.members[row])
    }

    /// The columns in the members' span that can take the place of `member`. There are none
    /// if it is not a member.
    pub fn replacements(&self, member: usize) -> impl Iterator<Item = usize> {
        let row = self.row_of(member).map_or(&[][..], |row| self.rows.row(row));
        (0..row.len()).filter(move |&column| row[column] != 0 && !self.free[column])
    }

    /// Adds `column`, which the set must accept. Returns the number of field operations that this took.
    pub fn insert(&mut self, column: usize) -> usize {
        let row = self.members.len();
        let width = self.rows.columns;
        let found = (row..self.rows.rows).find(|&i| self.rows[(i, column)] != 0);
        let found = found.expect("the column is outside the span");
        for j in 0..width {
            self.rows.entries.swap(row * width + j, found * width + j);
        }

        self.members.push(column);
        let work = self.pivot(row, column);
        self.find_free();
        work
    }

    /// Trades `member` for `column`, which must be able to take its place. Returns the number of
    /// field operations that this took.
    pub fn exchange(&mut self, member: usize, column: usize) -> usize {
        let row = self.row_of(member).expect("only a member can leave");
        self.members[row] = column;
        self.pivot(row, column)
    }

    fn row_of(&self, member: usize) -> Option<usize> {
        self.members.iter().position(|&other| other == member)
    }

    /// Clears `column` in every row but `row`. Returns the number of field operations that this took.
    fn pivot(&mut self, row: usize, column: usize) -> usize {
        let field = self.rows.field.clone();
        let inverse = field.inv(self.rows[(row, column)]).expect("a pivot is not zero");
        let pivot_row = self.rows.row(row).to_vec();

        let mut rows_touched = 1;
        for other in (0..self.rows.rows).filter(|&other| other != row) {
            let scale = field.neg(field.mul(self.rows[(other, column)], inverse));
            field.add_scaled(self.rows.row_mut(other), scale, &pivot_row);
            rows_touched += usize::from(scale != 0);
        }
        rows_touched * self.rows.columns
    }

    /// Works out anew which columns are outside the members' span.
    fn find_free(&mut self) {
        let mut any = vec![0; self.rows.columns];
        for row in self.rows.iter_rows().skip(self.members.len()) {
            any.iter_mut().zip(row).for_each(|(any, entry)| *any |= entry);
        }
        self.free = any.iter().map(|&any| any != 0).collect();
    }
}
