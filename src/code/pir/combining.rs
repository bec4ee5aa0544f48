//! Lemmas 4 and 5 of Vardy and Yaakobi: new PIR codes from old ones that have one symbol a server.

use itertools::Itertools;

use super::{PirCode, RecoverySet};
use crate::matrix::Matrix;

impl PirCode {
    /// Lemma 4.1: this code and `other`, on the same parts, side by side. The result has the
    /// recovery sets of both.
    pub fn join(mut self, other: &Self) -> Self {
        let moved = other.sets_after(self.servers());
        for (sets, more) in self.sets.iter_mut().zip_eq(moved) {
            sets.extend(more);
        }
        Self::scalar(self.generator.beside(&other.generator), self.sets)
    }

    /// Lemma 4.2: the direct sum of this code and `other`, which has the parts of both.
    pub fn sum(mut self, other: &Self) -> Self {
        let zero = |rows, columns| Matrix::zero(self.generator.field(), rows, columns);
        let upper = self.generator.beside(&zero(self.parts(), other.servers()));
        let lower = zero(other.parts(), self.servers()).beside(&other.generator);
        self.sets.extend(other.sets_after(self.servers()));
        Self::scalar(upper.above(&lower), self.sets)
    }

    /// The recovery sets as they are numbered once this many other `servers` come first.
    fn sets_after(&self, servers: usize) -> Vec<Vec<RecoverySet>> {
        let mut sets = self.sets.clone();
        for server in sets.iter_mut().flatten().flatten() {
            *server += servers;
        }
        sets
    }

    /// Lemma 4.3: this code without its last server. Each part has one recovery set fewer.
    pub fn puncture(mut self) -> Self {
        let last = self.servers() - 1;
        for sets in &mut self.sets {
            // Every part must keep equally many sets, so one that lost none gives up its last.
            let broken = sets.iter().position(|set| set.contains(&last));
            sets.remove(broken.unwrap_or(sets.len() - 1));
        }
        Self::scalar(self.generator.select_columns(0..last), self.sets)
    }

    /// Lemma 4.4: this code with one part and one server fewer. The last part is chosen to make the
    /// first server that holds it store zero, and both are dropped.
    pub fn shorten(mut self) -> Self {
        let old = &self.generator;
        let last = self.parts() - 1;
        let field = old.field();

        let gone = old.row(last).iter().position(|&c| c == 1).expect("every part is stored");
        let generator = Matrix::from_fn(field, last, self.servers(), |i, j| {
            field.sub(old[(i, j)], field.mul(old[(i, gone)], old[(last, j)]))
        });

        self.sets.pop();
        for set in self.sets.iter_mut().flatten() {
            set.retain(|&server| server != gone);
            for server in set.iter_mut().filter(|server| **server > gone) {
                *server -= 1;
            }
        }

        let kept = (0..self.servers()).filter(|&server| server != gone);
        Self::scalar(generator.select_columns(kept), self.sets)
    }

    /// Lemma 5, in characteristic 2: this code with one more server, which makes all of them sum to zero.
    /// If a part had an odd number of recovery sets, the servers in none of them are one more.
    pub fn extend(mut self) -> Self {
        let old = &self.generator;
        let servers = self.servers();
        let row_sum = |i| old.row(i).iter().fold(0, |sum, c| sum ^ c);
        let parity = Matrix::from_fn(old.field(), old.rows(), 1, |i, _| row_sum(i));

        for sets in &mut self.sets {
            let used = sets.concat();
            sets.push((0..=servers).filter(|server| !used.contains(server)).collect());
        }
        Self::scalar(old.beside(&parity), self.sets)
    }
}
