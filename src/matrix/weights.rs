//! Exhaustive searches over a matrix, each limited in work, that give a code's distance and weights.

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

impl Matrix {
    /// For each rank from 0 to `most`, the size of the largest set of columns of that rank. `most`
    /// must not exceed the matrix's rank. `None` if there are too many sets to try.
    pub(crate) fn largest_flats(&self, most: usize) -> Option<Vec<usize>> {
        let work = (0..=most).map(|rank| {
            binomial(self.columns, rank).saturating_mul((self.rows - rank + 1) * self.columns + 64)
        });
        (work.fold(0, usize::saturating_add) <= MAX_WORK).then(|| {
            let mut sizes = vec![0; most + 1];
            self.measure_flats(0, &mut sizes);
            sizes
        })
    }

    /// Whether every `count` columns are independent. `None` if there are too many sets to try.
    pub(crate) fn has_independent_columns(&self, count: usize) -> Option<bool> {
        if count > self.rank() {
            return Some(false);
        }
        let Some(rank) = count.checked_sub(1) else { return Some(true) };
        match self.largest_flats(rank) {
            Some(sizes) => Some(sizes[rank] == rank),
            None => Some(self.kernel().least_weight()? > count),
        }
    }

    /// The fewest nonzero entries in a combination of the rows, which are independent.
    /// `None` if there are no rows, or too many combinations to try.
    pub(crate) fn least_weight(&self) -> Option<usize> {
        let field = &self.field;
        let p = self.field.characteristic() as usize;
        // A matrix over the prime field has a lightest word there.
        let is_prime = self.entries.iter().all(|&entry| usize::from(entry) < p);
        let degree = if is_prime { 1 } else { field.degree() as usize };
        let words = p.checked_pow((self.rows * degree) as u32)?;
        if words.saturating_mul(self.columns + 32) > MAX_WORK {
            return None;
        }
        // A Gray code: each step adds one vector of a basis over the prime field.
        let mut word = vec![0; self.columns];
        let weights = (1..words).map(|step| {
            let digit = std::iter::successors(Some(step), |rest| Some(rest / p));
            let index = digit.take_while(|rest| rest.is_multiple_of(p)).count();
            let scale = p.pow((index % degree) as u32) as Element;
            field.add_scaled(&mut word, scale, self.row(index / degree));
            word.iter().filter(|&&entry| entry != 0).count()
        });
        weights.min()
    }

    /// `self` is the matrix modulo the columns chosen so far, so its zero columns are their span.
    fn measure_flats(&self, next: usize, sizes: &mut [usize]) {
        let pivot = |column| (0..self.rows).find(|&row| self[(row, column)] != 0);
        let spanned = (0..self.columns).filter(|&column| pivot(column).is_none()).count();
        sizes[0] = sizes[0].max(spanned);
        if sizes.len() > 1 {
            for (column, row) in (next..self.columns).filter_map(|j| Some((j, pivot(j)?))) {
                self.contract(row, column).measure_flats(column + 1, &mut sizes[1..]);
            }
        }
    }

    /// The other rows, with this column cleared by this row.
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
