//! What follows from any code's generator matrix: its dual, star products, information sets and distance.
//!
//! Distances and weights are found by exhaustive search unless the family proves them. Each search
//! has a limit on its work, past which it gives a bound or nothing, and never a guess.

use itertools::Itertools;

use super::Code;
use crate::{
    error::{Result, ensure},
    matrix::{Cover, WorkBudget, binomial},
};

/// The field operations that trying sets of lost servers may take, for each size of set.
const MAX_WORK: usize = 1 << 27;

/// Coordinates here are the generator's columns. In most codes each is one server.
impl Code {
    /// The dual code. Fails if it has dimension 0.
    pub fn dual(&self) -> Result<Self> {
        Self::from_parity_check(&self.generator)
    }

    /// The code spanned by the coordinate-wise products of a word of `self` and a word of `other`.
    ///
    /// ```
    /// use pirx::{code::Code, field::Field};
    /// let rs = Code::new("rs:n=8,k=3", &Field::default())?;
    /// assert_eq!(rs.star_product(&rs)?.dimension(), 5);
    /// # Ok::<(), pirx::Error>(())
    /// ```
    pub fn star_product(&self, other: &Self) -> Result<Self> {
        let shape =
            |code: &Self| format!("length {} over {}", code.generator.columns(), code.field());
        ensure!(
            shape(self) == shape(other),
            Invalid,
            "a star product needs one length and field, not {} and {}",
            shape(self),
            shape(other)
        );
        Self::from_generator(self.generator.star(&other.generator))
    }

    /// The first set of coordinates that determines the message, and has none to spare.
    pub fn information_set(&self) -> Vec<usize> {
        self.generator.pivot_columns()
    }

    /// Whether `coordinates` determine the message, with none to spare.
    pub fn is_information_set(&self, coordinates: &[usize]) -> bool {
        coordinates.len() == self.dimension()
            && coordinates.iter().all(|&coordinate| coordinate < self.generator.columns())
            && self.generator.select_columns(coordinates.iter().copied()).rank() == self.dimension()
    }

    /// The fewest lost servers that can lose data. `None` if the family proves no value and the
    /// code is too large to search.
    pub fn distance(&self) -> Option<usize> {
        let (distance, exact) = self.distance_at_least();
        exact.then_some(distance)
    }

    /// For `s` from 1 to the dimension, the fewest coordinates that hold a subcode of dimension
    /// `s`: the generalized Hamming weights. `None` if the code is too large to search.
    pub fn generalized_weights(&self) -> Option<Vec<usize>> {
        let n = self.generator.columns();
        let k = self.dimension();
        if k <= n - k {
            // A subcode of dimension `s` is the words that vanish on a set of columns of rank
            // `k − s`, and the other coordinates hold it.
            let flats = self.generator.largest_flats(k - 1)?;
            return Some(flats.iter().rev().map(|size| n - size).collect());
        }

        // The dual is smaller to search. By Wei's duality, the weights are all of `1..=n` but
        // `n + 1 − w` for each weight `w` of the dual, and `n − w` is the size of one of its flats.
        let flats =
            if k == n { vec![] } else { self.generator.kernel().largest_flats(n - k - 1)? };
        Some((1..=n).filter(|weight| !flats.contains(&(weight - 1))).collect())
    }

    /// A proven lower bound on the distance, and whether it is the distance.
    pub(crate) fn distance_at_least(&self) -> (usize, bool) {
        match self.distance.or_else(|| self.scalar_distance()) {
            Some(distance) => (distance, true),
            None => self.distance_by_losses(),
        }
    }

    /// The least weight of a word, if each server holds one symbol and the code is small enough to search.
    fn scalar_distance(&self) -> Option<usize> {
        if !self.is_scalar() {
            return None;
        }
        self.generator.least_weight().or_else(|| Some(self.generalized_weights()?[0]))
    }

    /// [`Self::distance_at_least`], by trying ever larger sets of lost servers, until one loses data
    /// or there are too many to try.
    fn distance_by_losses(&self) -> (usize, bool) {
        // Lost symbols can be rebuilt exactly when their columns of the checks are independent.
        let checks = self.generator.kernel().transpose();
        let loses_data = |lost: Vec<usize>| {
            let symbols = checks.select_rows(lost.iter().flat_map(|&server| self.stored(server)));
            symbols.rank() < symbols.rows()
        };

        let n = self.servers();
        let widest = self.holdings.iter().map(|holding| holding.symbols()).max().unwrap_or(1);
        for lost in 1..n {
            let work_per_set = (lost * widest).pow(2) * checks.columns() + 512;
            if binomial(n, lost).saturating_mul(work_per_set) > MAX_WORK {
                return (lost, false);
            }
            if (0..n).combinations(lost).any(loses_data) {
                return (lost, true);
            }
        }
        (n, true)
    }

    /// Whether the code is proved MDS: each server holds one symbol, and any `dimension`
    /// of them hold everything.
    pub(crate) fn is_proven_mds(&self) -> bool {
        self.is_scalar() && self.distance == Some(self.servers() - self.dimension() + 1)
    }

    /// The best cover of the code's information sets by erasure patterns that it corrects itself.
    pub(crate) fn cover(&self) -> Result<&Cover> {
        self.cover.get_or_init(|| self.find_cover()).as_ref().map_err(Clone::clone)
    }

    fn find_cover(&self) -> Result<Cover> {
        let n = self.generator.columns();
        let k = self.dimension();
        if k < n && self.is_proven_mds() {
            return Ok(Cover::walk(k, n - k));
        }
        Cover::best(&self.generator.reduced(), &self.generator.kernel(), &mut WorkBudget::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, assert_fails, code, field};

    /// The weights by their definition: a set of coordinates holds the words that vanish off it.
    fn weights_by_definition(code: &Code) -> Vec<usize> {
        let n = code.servers();
        let k = code.dimension();
        let subcode = |off: Vec<usize>| k - code.generator().select_columns(off).rank();
        let holds = |size: usize, s| (0..n).combinations(n - size).any(|off| subcode(off) >= s);
        (1..=k).map(|s| (1..=n).find(|&size| holds(size, s)).unwrap()).collect()
    }

    #[test]
    fn weights_and_distance_agree_with_their_definitions() {
        let mut rng = testing::rng(3);
        for (order, n, k) in itertools::iproduct!([2, 3, 4], 1..9, 1..9).filter(|(_, n, k)| k <= n)
        {
            let generator = testing::matrix(&mut rng, &field(order), k, n);
            let Ok(code) = Code::from_generator(generator) else { continue };
            let weights = weights_by_definition(&code);
            assert_eq!(code.distance(), Some(weights[0]));
            assert_eq!(code.generalized_weights(), Some(weights));
        }
    }

    #[test]
    fn the_hamming_code_has_weis_weights_and_the_simplex_code_as_dual() {
        let hamming = code("hamming:m=3", 2);
        assert_eq!(hamming.generalized_weights().unwrap(), [3, 5, 6, 7]);
        assert_eq!(hamming.dual().unwrap().generalized_weights().unwrap(), [4, 6, 7]);
        assert!(hamming.is_information_set(&hamming.information_set()));
        // Of the 35 sets of four, the complements of the Fano plane's 7 lines fail.
        assert_eq!(
            (0..7).combinations(4).filter(|set| hamming.is_information_set(set)).count(),
            28
        );
    }

    #[test]
    fn a_large_code_gets_a_bound_and_no_guess() {
        let unnamed = |name| Code::from_generator(code(name, 256).generator().clone()).unwrap();
        let rs = unnamed("rs:n=200,k=100");
        assert_eq!((rs.distance(), rs.generalized_weights()), (None, None));
        assert_eq!(rs.distance_at_least(), (3, false));
        assert_eq!(unnamed("hamming:m=6").distance(), Some(3));
    }

    #[test]
    fn star_products_add_the_orders_of_reed_muller_codes() {
        let product = code("rm:r=1,m=5", 2).star_product(&code("rm:r=2,m=5", 2)).unwrap();
        assert_eq!(product.generator(), code("rm:r=3,m=5", 2).generator());
        assert_fails(product.star_product(&code("rm:r=1,m=5", 4)), "not length 32 over gf2 and");
    }
}
