//! The randomness that schemes draw. It is a trait so that tests can enumerate all of it.

use rand::{
    CryptoRng, RngExt,
    distr::{Distribution, Uniform},
};

use crate::field::{Coefficients, Element, Field};

/// A source of uniform random choices. Every cryptographic generator is one.
pub(crate) trait Coins {
    /// A uniform integer below `bound`, which is not zero.
    fn below(&mut self, bound: usize) -> usize;

    /// `count` independent uniform integers below `order`.
    fn elements(&mut self, order: u32, count: usize) -> Vec<Element> {
        (0..count).map(|_| self.below(order as usize) as Element).collect()
    }

    /// Sixteen uniform bytes: the root of a point key, or a seed of a grid key or of a bucket query.
    fn block(&mut self) -> [u8; 16] {
        let bytes = self.elements(256, 16);
        std::array::from_fn(|i| bytes[i] as u8)
    }

    /// A uniform permutation of `0..length`, by the Fisher-Yates shuffle.
    fn permutation(&mut self, length: usize) -> Vec<usize> {
        let mut permutation: Vec<_> = (0..length).collect();
        for i in (1..length).rev() {
            permutation.swap(i, self.below(i + 1));
        }
        permutation
    }
}

impl<R: CryptoRng> Coins for R {
    fn below(&mut self, bound: usize) -> usize {
        // `Uniform` is exact, by rejection sampling. `random_range` would have a slight bias.
        Uniform::new(0, bound).expect("the bound is not zero").sample(self)
    }

    fn elements(&mut self, order: u32, count: usize) -> Vec<Element> {
        let mut elements = vec![0; count];
        if order.is_power_of_two() {
            self.fill(&mut elements[..]);
            for element in &mut elements {
                *element &= (order - 1) as Element;
            }
        } else {
            let uniform = Uniform::new(0, order as Element).expect("the order is not zero");
            elements.fill_with(|| uniform.sample(self));
        }
        elements
    }
}

/// The number of values that each coefficient of a mask is drawn from.
pub(super) fn mask_order(coefficients: Coefficients, field: &Field) -> u32 {
    match coefficients {
        Coefficients::Bits => 2,
        Coefficients::Field => field.order(),
    }
}
