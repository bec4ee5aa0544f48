//! One-step majority-logic codes: the doubly transitive invariant (DTI) codes of Theorem 4.
//!
//! Let `J` divide `n = 2^m − 1`, and let `H` be the subgroup of index `J` in GF(2^m)*. A word is a
//! binary function on GF(2^m) whose value at each `p` is its sum over `p + aH`, for each of the `J`
//! cosets `aH`. Servers hold its values at the powers of a primitive element, so the code is cyclic.
//!
//! Type 1 keeps the words that vanish at 0, and has `J + 1` recovery sets. Type 0 keeps all words,
//! and loses the set that holds 0. `J` is odd, so the number of sets tells the type.

use std::{collections::HashMap, iter};

use itertools::Itertools;

use super::PirCode;
use crate::{
    code::check_size,
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

/// A doubly transitive invariant code of length `n`, before its generator is built.
#[derive(Clone, Copy)]
pub(crate) struct Dti {
    n: usize,
    /// `J`.
    cosets: usize,
    type_1: bool,
}

impl Dti {
    pub fn new(n: usize, sets: usize) -> Result<Self> {
        check_size(n, n)?;
        ensure!(
            Self::possible_sets(n).next().is_some(),
            Invalid,
            "n must be 15, 63 or 255, which are composite and one short of a power of 2, not {n}"
        );
        ensure!(
            Self::possible_sets(n).contains(&sets),
            Invalid,
            "for n = {n}, sets is one of {}, not {sets}",
            Self::possible_sets(n).join(", ")
        );
        Ok(Self { n, cosets: (sets - 1) | 1, type_1: sets.is_multiple_of(2) })
    }

    pub fn possible_sets(n: usize) -> impl Iterator<Item = usize> {
        let divides = move |&cosets: &usize| (n + 1).is_power_of_two() && n.is_multiple_of(cosets);
        (3..n).filter(divides).flat_map(|cosets| [cosets, cosets + 1])
    }

    /// The `e` for which `x^e` meets every check. Expanding `(p + ah)^e`, the sum over `H` keeps
    /// the powers of `h` that are multiples of `|H|` and whose bits are among those of `e`.
    fn exponents(self) -> impl Iterator<Item = usize> {
        let subgroup = self.n / self.cosets;
        let passes = move |&e: &usize| (subgroup..=e).step_by(subgroup).all(|d| d & e != d);
        (self.type_1.into()..self.n).filter(passes)
    }

    pub fn parts(self) -> usize {
        self.exponents().count()
    }

    /// Builds the code over `field`, systematic on its first servers.
    pub fn code(self, field: &Field) -> Result<PirCode> {
        ensure!(
            field.characteristic() == 2,
            Invalid,
            "its checks hold only in characteristic 2; choose a field such as gf2 or gf256"
        );
        let n = self.n;
        let locators = Field::new(self.n as u32 + 1)?;
        let point = |i: usize| locators.pow(locators.primitive(), i as u64);
        let servers = (0..n).map(|i| (point(i), i)).collect::<HashMap<_, _>>();

        // The bits of `x^e` span those of its conjugates, so the least exponent of each will do.
        let least = |&e: &usize| (1..locators.degree()).all(|i| (e << i) % n >= e);
        let rows =
            self.exponents().filter(least).cartesian_product(0..locators.degree()).collect_vec();
        let bit = |row: usize, i: usize| point(i * rows[row].0) >> rows[row].1 & 1;
        let (generator, _) = Matrix::from_fn(field, rows.len(), n, bit).echelon();

        let sets = |part: usize| {
            let set = |coset: usize| {
                let places = (coset..n).step_by(self.cosets).map(|i| point(part) ^ point(i));
                places.filter_map(|place| servers.get(&place).copied()).collect()
            };
            let whole =
                (0..self.cosets).filter(|&coset| self.type_1 || coset != part % self.cosets);
            iter::once(vec![part]).chain(whole.map(set)).collect()
        };
        Ok(PirCode::scalar(generator, (0..self.parts()).map(sets).collect()))
    }
}
