//! One-step majority-logic codes: the doubly transitive invariant (DTI) codes of Theorem 4.
//!
//! Let `J` divide `n = 2^m − 1`, and let `H` be the subgroup of index `J` in GF(2^m)*. A word is a
//! binary function on GF(2^m) whose value at each `p` is its sum over `p + aH`, for each of the `J`
//! cosets `aH`. Servers hold its values at the powers of a primitive element, so the code is cyclic.
//!
//! Type 1 keeps the words that vanish at 0, and has `J + 1` recovery sets. Type 0 keeps all words,
//! and loses the set that holds 0. `J` is odd, so the number of sets tells the type.

use std::collections::HashMap;

use itertools::Itertools;

use super::{PirCode, RecoverySet};
use crate::{
    code::check_size,
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

/// A doubly transitive invariant code of length `n`, before its generator is built.
#[derive(Clone, Copy)]
pub(crate) struct Dti {
    n: usize,
    /// `J`, the number of cosets of the subgroup `H`.
    cosets: usize,
    /// Whether the code is of type 1, whose words vanish at 0, rather than of type 0.
    type_1: bool,
}

impl Dti {
    /// The code of length `n` with this many recovery `sets`. Fails if there is none.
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

        let type_1 = sets.is_multiple_of(2);
        let cosets = if type_1 { sets - 1 } else { sets };
        Ok(Self { n, cosets, type_1 })
    }

    /// The numbers of recovery sets that a code of length `n` can have, in increasing order.
    pub fn possible_sets(n: usize) -> impl Iterator<Item = usize> {
        let divides = move |&cosets: &usize| (n + 1).is_power_of_two() && n.is_multiple_of(cosets);
        (3..n).filter(divides).flat_map(|cosets| [cosets, cosets + 1])
    }

    /// The exponents `e` for which the function `x^e` meets every check.
    ///
    /// When `(p + ah)^e` is expanded and summed over `H`, a power `h^d` is left only if `d` is a
    /// multiple of `|H|` and its bits are among those of `e`. The checks hold if no `d` but 0 is left.
    fn exponents(self) -> impl Iterator<Item = usize> {
        let subgroup = self.n / self.cosets;
        let passes = move |&e: &usize| (subgroup..=e).step_by(subgroup).all(|d| d & e != d);
        // The constant `x^0` does not vanish at 0, so type 1 leaves it out.
        let first = usize::from(self.type_1);
        (first..self.n).filter(passes)
    }

    /// The number of parts in a message, which is the code's dimension.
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
        let locators = Locators::new(self.n)?;
        let sets = (0..self.parts()).map(|part| self.recovery_sets(&locators, part)).collect();
        Ok(PirCode::scalar(self.generator(field, &locators), sets))
    }

    /// The generator, whose rows span the binary functions that are one bit of some `x^e`.
    fn generator(self, field: &Field, locators: &Locators) -> Matrix {
        let m = locators.field.degree();

        // The bits of `x^e` span those of its conjugates `x^(2e)`, `x^(4e)`, …, so only the least
        // exponent among them is needed.
        let is_least = |&e: &usize| (1..m).all(|i| (e << i) % self.n >= e);
        let rows = self.exponents().filter(is_least).cartesian_product(0..m).collect_vec();
        let spanning = Matrix::from_fn(field, rows.len(), self.n, |row, server| {
            let (exponent, bit) = rows[row];
            locators.power(server * exponent) >> bit & 1
        });
        spanning.reduced()
    }

    /// The recovery sets of the part that is stored at the point `p`: its own server, then the
    /// servers at `p + aH` for each coset.
    fn recovery_sets(self, locators: &Locators, part: usize) -> Vec<RecoverySet> {
        let p = locators.power(part);
        let mut sets = vec![vec![part]];
        for coset in 0..self.cosets {
            // The set of `p`'s own coset holds the point 0, which no server has. Only in type 1 is
            // the value there known to be zero.
            if !self.type_1 && coset == part % self.cosets {
                continue;
            }
            let points = (coset..self.n).step_by(self.cosets).map(|i| p ^ locators.power(i));
            sets.push(points.filter_map(|point| locators.servers.get(&point).copied()).collect());
        }
        sets
    }
}

/// The points of GF(2^m) at which the servers stand. Server `i` is at the `i`-th power of a
/// primitive element.
struct Locators {
    field: Field,
    /// The server at each nonzero point.
    servers: HashMap<Element, usize>,
}

impl Locators {
    /// The points of `n = 2^m − 1` servers.
    fn new(n: usize) -> Result<Self> {
        let field = Field::new(n as u32 + 1)?;
        let servers = (0..n).map(|i| (field.pow(field.primitive(), i as u64), i)).collect();
        Ok(Self { field, servers })
    }

    /// The `i`-th power of the primitive element.
    fn power(&self, i: usize) -> Element {
        self.field.pow(self.field.primitive(), i as u64)
    }
}
