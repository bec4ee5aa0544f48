//! Tags in odd characteristic, as base-p digits: sums are integer dot products, reduced at the end.

use std::convert::Infallible;

use rand::{
    distr::{Distribution, Uniform},
    rngs::StdRng,
};

use super::tags::{Tags, security_width};
use crate::field::{Coefficients, Element, Field};

/// This many products of a byte and a signed 16-bit digit fit a 32-bit sum.
const RUN: usize = 256;

/// The arithmetic of tags over GF(p) or GF(p^m), for odd p. A word is one signed digit.
pub(super) struct OddTags {
    field: Field,
    /// A coefficient is `places` digits in this base: x in GF(p^m), and 256 in GF(p).
    base: Element,
    places: usize,
}

impl OddTags {
    pub fn new(field: &Field) -> Self {
        let field = field.clone();
        match field.degree() {
            1 => Self { base: 256, places: field.element_bytes(), field },
            m => Self { base: field.characteristic() as Element, places: m as usize, field },
        }
    }

    /// The integer of least magnitude that is `digit` modulo p.
    fn centre(&self, digit: u32) -> i16 {
        let p = self.field.characteristic();
        if digit > p / 2 { -((p - digit) as i16) } else { digit as i16 }
    }

    /// For each place of the coefficients and each digit of the tags, their dot product.
    fn sums(&self, encoding: Coefficients, vector: &[u8], tags: &[i16]) -> Vec<i64> {
        let words = self.words();
        let count = tags.len() / self.words();
        let places = if encoding == Coefficients::Bits { 1 } else { self.places };
        // Multiplying by this divides by the base exactly, since both the dividend and the base are below 2^16.
        let reciprocal = u64::from(u32::MAX / u32::from(self.base) + 1);
        let mut sums = vec![0; places * words];
        let mut values = [0; RUN];
        let mut digits = [0; RUN];
        for (first, run) in
            (0..count).step_by(RUN).zip(vector.chunks(encoding.bytes(&self.field, RUN)))
        {
            let length = encoding.decode_into(&self.field, run, &mut values).min(count - first);
            for sums in sums.chunks_mut(words) {
                for (digit, value) in digits.iter_mut().zip(&mut values[..length]) {
                    let quotient = ((u64::from(*value) * reciprocal) >> 32) as Element;
                    *digit = (*value - quotient * self.base) as i16;
                    *value = quotient;
                }
                for (sum, plane) in sums.iter_mut().zip(tags.chunks(count)) {
                    let products = digits.iter().zip(&plane[first..][..length]);
                    *sum += i64::from(
                        products.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>(),
                    );
                }
            }
        }
        sums
    }
}

impl Tags for OddTags {
    type Word = i16;
    type Prepared = Infallible;

    fn words(&self) -> usize {
        security_width(&self.field) * self.field.degree() as usize
    }

    fn random(&self, rng: &mut StdRng, count: usize) -> Vec<i16> {
        let digits = Uniform::new(0, self.field.characteristic()).expect("p is not zero");
        digits.sample_iter(rng).take(count * self.words()).map(|digit| self.centre(digit)).collect()
    }

    /// Puts every tag's first digit first, then every second digit and so on, so that each dot product
    /// reads consecutive words.
    fn arrange(&self, tags: &[i16], first: usize, arranged: &mut [i16]) {
        let words = self.words();
        for (digit, plane) in arranged.chunks_mut(arranged.len() / words).enumerate() {
            for (place, tag) in plane[first..].iter_mut().zip(tags.chunks(words)) {
                *place = tag[digit];
            }
        }
    }

    fn add(&self, sums: &mut [i16], tags: &[i16]) {
        let p = self.field.characteristic() as i32;
        for (sum, &digit) in sums.iter_mut().zip(tags) {
            *sum = self.centre((i32::from(*sum) + i32::from(digit)).rem_euclid(p) as u32);
        }
    }

    fn gather(
        &self,
        tags: &[i16],
        places: impl Iterator<Item = Option<usize>> + Clone,
    ) -> Vec<i16> {
        let planes = tags.chunks(tags.len() / self.words());
        planes.flat_map(|plane| places.clone().map(|at| at.map_or(0, |at| plane[at]))).collect()
    }

    fn prepare(&self, _: Coefficients, _: &[i16]) -> Option<Infallible> {
        None
    }

    fn combine_prepared(&self, _: &[&[u8]], tags: &Infallible, _: &mut [i16]) {
        match *tags {}
    }

    fn combine(&self, encoding: Coefficients, vector: &[u8], tags: &[i16], sum: &mut [i16]) {
        let field = &self.field;
        let sums = self.sums(encoding, vector, tags);
        let words = sum.len();
        let p = field.characteristic();
        let degree = field.degree() as usize;

        // Each element of the tag: reduce its digits modulo p, and join the places by Horner's rule.
        for (first, digits) in (0..).step_by(degree).zip(sum.chunks_mut(degree)) {
            let element = |sums: &[i64]| {
                let digits =
                    sums[first..][..degree].iter().map(|sum| sum.rem_euclid(p.into()) as u32);
                digits.rfold(0, |value, digit| value * p + digit) as Element
            };
            let places = sums.chunks(words).rev().map(element);
            let horner = places.reduce(|high, low| field.add(field.mul(high, self.base), low));
            let mut value = u32::from(horner.unwrap_or(0));
            for digit in digits {
                *digit = self.centre(value % p);
                value /= p;
            }
        }
    }
}
