//! Tags in odd characteristic, as base-p digits: sums are integers, reduced at the end.

use rand::{
    distr::{Distribution, Uniform},
    rngs::StdRng,
};

use super::{digest::Tags, security_width};
use crate::field::{Coefficients, Element, Field};

/// A tag is padded to whole groups of digits, so that each group is one vector operation.
const GROUP: usize = 8;
/// GF(3^10) has the longest tags: 5 elements of 10 digits.
const MAX_GROUPS: usize = 7;
const MAX_DEGREE: usize = 10;

pub(super) struct Odd {
    field: Field,
    /// The digits in a tag, without padding.
    digits: usize,
}

impl Odd {
    pub fn new(field: &Field) -> Self {
        Self { field: field.clone(), digits: security_width(field) * field.degree() as usize }
    }

    /// For each digit of the coefficients, the integer sum of that digit times its tag.
    #[inline(always)]
    fn sums<const WORDS: usize>(
        &self,
        encoding: Coefficients,
        vector: &[u8],
        tags: &[u16],
    ) -> [[u64; GROUP * MAX_GROUPS]; MAX_DEGREE] {
        let (field, p) = (&self.field, self.field.characteristic());
        let degree = if encoding == Coefficients::Bits { 1 } else { field.degree() as usize };
        let tags = tags.as_chunks::<WORDS>().0;
        let count = match encoding {
            Coefficients::Bits => vector.len() * 8,
            Coefficients::Field => vector.len() / field.element_bytes(),
        };
        let mut sums = [[0; GROUP * MAX_GROUPS]; MAX_DEGREE];
        // As many terms as surely fit 32 bits.
        let run = (u32::MAX / (p - 1).pow(2)) as usize;
        let reciprocal = u64::from(u32::MAX / p + 1);
        for (first, tags) in (0..).step_by(run).zip(tags[..count.min(tags.len())].chunks(run)) {
            let mut partial = [[0u32; WORDS]; MAX_DEGREE];
            for (index, tag) in (first..).zip(tags) {
                let mut value = encoding.get(field, vector, index);
                for partial in &mut partial[..degree] {
                    // Exact, since both the value and p are below 2^16.
                    let quotient = ((u64::from(value) * reciprocal) >> 32) as Element;
                    let digit = u32::from(value - quotient * p as Element);
                    partial
                        .iter_mut()
                        .zip(tag)
                        .for_each(|(sum, &word)| *sum += digit * u32::from(word));
                    value = quotient;
                }
            }
            for (sum, partial) in sums.iter_mut().zip(&partial[..degree]) {
                sum.iter_mut().zip(partial).for_each(|(sum, &term)| *sum += u64::from(term));
            }
        }
        sums
    }
}

impl Tags for Odd {
    type Word = u16;

    fn words(&self) -> usize {
        self.digits.next_multiple_of(GROUP)
    }

    fn random(&self, rng: &mut StdRng, count: usize) -> Vec<u16> {
        let digit = Uniform::new(0, self.field.characteristic() as u16).expect("p is not zero");
        let used = |index| index % self.words() < self.digits;
        (0..count * self.words())
            .map(|index| if used(index) { digit.sample(rng) } else { 0 })
            .collect()
    }

    fn combine(&self, encoding: Coefficients, vector: &[u8], tags: &[u16], sum: &mut [u16]) {
        macro_rules! sized {
            ($($groups:literal)+) => {
                match self.words() / GROUP {
                    $($groups => self.sums::<{ $groups * GROUP }>(encoding, vector, tags),)+
                    _ => self.sums::<{ MAX_GROUPS * GROUP }>(encoding, vector, tags),
                }
            };
        }
        let sums = sized!(1 2 3 4 5 6);
        let field = &self.field;
        let (p, degree) = (u64::from(field.characteristic()), field.degree() as usize);
        for (first, digits) in (0..).step_by(degree).zip(sum[..self.digits].chunks_mut(degree)) {
            let element =
                |sums: &[u64]| sums.iter().rfold(0, |value, sum| value * p + sum % p) as Element;
            let times_x = |value| if value == 0 { 0 } else { field.mul(value, p as Element) };
            let mut value = sums[..degree].iter().rfold(0, |value, sums| {
                field.add(times_x(value), element(&sums[first..][..degree]))
            });
            for digit in digits {
                (*digit, value) = (value % p as Element, value / p as Element);
            }
        }
    }
}
