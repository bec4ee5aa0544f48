//! An independent set of a matrix's columns that can grow and trade members.

use super::Matrix;

/// An independent set of a matrix's columns, its *members*. Row operations keep each member a unit
/// vector, so that every other column shows how it depends on them.
#[derive(Clone)]
pub(super) struct Tableau {
    /// Row `i` belongs to member `i`. The rest show what the members do not span.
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
        let needed = move |&(row, _): &(usize, &usize)| self.rows[(row, column)] != 0;
        self.members.iter().enumerate().filter(needed).map(|(_, &member)| member)
    }

    /// The columns in the members' span that can take the place of `member`. None if it is no member.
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
        (0..width).for_each(|j| self.rows.entries.swap(row * width + j, found * width + j));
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

    fn pivot(&mut self, row: usize, column: usize) -> usize {
        let field = self.rows.field.clone();
        let inverse = field.inv(self.rows[(row, column)]).expect("a pivot is not zero");
        let pivot_row = self.rows.row(row).to_vec();
        let mut changed = 1;
        for other in (0..self.rows.rows).filter(|&other| other != row) {
            let scale = field.neg(field.mul(self.rows[(other, column)], inverse));
            field.add_scaled(self.rows.row_mut(other), scale, &pivot_row);
            changed += usize::from(scale != 0);
        }
        changed * self.rows.columns
    }

    fn find_free(&mut self) {
        let mut any = vec![0; self.rows.columns];
        for row in self.rows.iter_rows().skip(self.members.len()) {
            any.iter_mut().zip(row).for_each(|(any, entry)| *any |= entry);
        }
        self.free = any.iter().map(|&any| any != 0).collect();
    }
}
