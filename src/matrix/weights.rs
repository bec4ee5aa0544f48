//! Exhaustive searches over a matrix, each limited in work, that give a code's distance and weights.
//!
//! One search tries sets of columns, and the other tries combinations of rows. Each first counts its
//! work, and gives `None` if that is too much.

use super::Matrix;
use crate::field::Element;

/// The field operations that an exhaustive search may take.
const MAX_WORK: usize = 1 << 27;

/// `n` choose `k`, or `usize::MAX` if that is too large to matter.
pub(crate) fn binomial(n: usize, k: usize) -> usize {
    let Some(rest) = n.checked_sub(k) else { return 0 };
    (0..k.min(rest))
        .try_fold(1usize, |count, i| Some(count.checked_mul(n - i)? / (i + 1)))
        .unwrap_or(usize::MAX)
}

/// The number of zeros that `number`, which is positive, ends with in `base`.
fn trailing_zero_digits(mut number: usize, base: usize) -> usize {
    let mut zeros = 0;
    while number.is_multiple_of(base) {
        number /= base;
        zeros += 1;
    }
    zeros
}

impl Matrix {
    /// For each rank from 0 to `most`, the size of the largest *flat*: a set of all the columns in
    /// one subspace of that rank. `most` must not exceed the matrix's rank. `None` if there are too
    /// many sets to try.
    pub(crate) fn largest_flats(&self, most: usize) -> Option<Vec<usize>> {
        let work = (0..=most).map(|rank| {
            binomial(self.columns, rank).saturating_mul((self.rows - rank + 1) * self.columns + 64)
        });
        if work.fold(0, usize::saturating_add) > MAX_WORK {
            return None;
        }

        let mut sizes = vec![0; most + 1];
        self.measure_flats(0, &mut sizes);
        Some(sizes)
    }

    /// Whether every `count` columns are independent. `None` if there are too many sets to try.
    pub(crate) fn has_independent_columns(&self, count: usize) -> Option<bool> {
        if count > self.rank() {
            return Some(false);
        }
        let Some(rank) = count.checked_sub(1) else { return Some(true) };
        match self.largest_flats(rank) {
            Some(sizes) => Some(sizes[rank] == rank),
            // A dependence among the columns is a word of the dual code.
            None => Some(self.kernel().least_weight()? > count),
        }
    }

    /// The fewest nonzero entries in a combination of the rows, which are independent.
    /// `None` if there are no rows, or too many combinations to try.
    pub(crate) fn least_weight(&self) -> Option<usize> {
        let field = &self.field;
        let p = field.characteristic() as usize;

        // If every entry is in the prime field, then so are the entries of some lightest word.
        let in_prime_field = self.entries.iter().all(|&entry| usize::from(entry) < p);
        let degree = if in_prime_field { 1 } else { field.degree() as usize };
        let words = p.checked_pow((self.rows * degree) as u32)?;
        if words.saturating_mul(self.columns + 32) > MAX_WORK {
            return None;
        }

        // Over the prime field, the rows times the powers of `x` below `degree` are a basis. A Gray
        // code visits every word by adding one vector of that basis at each step.
        let mut word = vec![0; self.columns];
        let weights = (1..words).map(|step| {
            let index = trailing_zero_digits(step, p);
            let scale = p.pow((index % degree) as u32) as Element;
            field.add_scaled(&mut word, scale, self.row(index / degree));
            word.iter().filter(|&&entry| entry != 0).count()
        });
        weights.min()
    }

    /// Raises each `sizes[i]` to the largest flat that the columns chosen so far span with `i` more,
    /// taken from `next` on. `self` is the matrix modulo the chosen columns, so its zero columns are
    /// the flat that they span.
    fn measure_flats(&self, next: usize, sizes: &mut [usize]) {
        let pivot = |column| (0..self.rows).find(|&row| self[(row, column)] != 0);
        let spanned = (0..self.columns).filter(|&column| pivot(column).is_none()).count();
        sizes[0] = sizes[0].max(spanned);
        if sizes.len() == 1 {
            return;
        }

        for column in next..self.columns {
            if let Some(row) = pivot(column) {
                self.contract(row, column).measure_flats(column + 1, &mut sizes[1..]);
            }
        }
    }

    /// The matrix modulo `column`: multiples of `row` clear that column, and `row` is then dropped.
    fn contract(&self, row: usize, column: usize) -> Self {
        let field = &self.field;
        let inverse = field.inv(self[(row, column)]).expect("a pivot is not zero");
        let mut rest = self.select_rows((0..self.rows).filter(|&other| other != row));
        for i in 0..rest.rows {
            let scale = field.neg(field.mul(rest[(i, column)], inverse));
            field.add_scaled(rest.row_mut(i), scale, self.row(row));
        }
        rest
    }
}
