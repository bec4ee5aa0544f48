//! Point queries: a few keys in place of a bit for every row.
//!
//! For each stripe a query has some *terms*. A term is a key, which expands to a bit for each word,
//! and then a bit for each symbol. It adds the word's bit to the coefficient of each symbol marked.

mod key;
#[cfg(test)]
mod tests;

pub use key::{expand, key_bytes, key_pair};

use super::{Codec, Queries, Traits, Vector};
use crate::error::{Result, ensure};

/// Expanding a key takes as long as a bit query on this many bytes.
pub(super) const KEY_WORK: u64 = 400_000;
/// Spreading one bit of a key takes as long as a bit query on this many bytes.
pub(super) const SPREAD_WORK: u64 = 512;
/// The most coefficients a word for which a table spreads eight words' bits at once.
const MAX_TABLE_STRIDE: usize = 16;

pub(crate) fn term_bytes(words: usize, symbols: usize) -> usize {
    key_bytes(words) + symbols.div_ceil(8)
}

pub(super) struct Point {
    pub terms: usize,
}

impl Codec for Point {
    fn traits(&self) -> Traits {
        Traits { queries: Queries::Point, keys: self.terms, is_logarithmic: true, ..Traits::DENSE }
    }

    fn parameters(&self) -> Vec<(&'static str, usize)> {
        vec![("points", self.terms)]
    }

    fn query_bytes(&self, vector: &Vector) -> usize {
        term_bytes(vector.folds, vector.symbols)
            .saturating_mul(vector.stripes)
            .saturating_mul(self.terms)
    }

    /// Any bytes are a key, so only the marks can be wrong.
    fn validate(&self, &Vector { folds, symbols, .. }: &Vector, query: &[u8]) -> Result<()> {
        let is_padded =
            |term: &[u8]| u16::from(term[term.len() - 1]) >> ((symbols - 1) % 8 + 1) == 0;
        ensure!(
            query.chunks(term_bytes(folds, symbols)).all(is_padded),
            Invalid,
            "a key marks a symbol past the {symbols} that a word has here: pad with zeros"
        );
        Ok(())
    }

    fn expand(
        &self,
        vector @ &Vector { folds, symbols, stripes, .. }: &Vector,
        query: &[u8],
    ) -> Option<Vec<u8>> {
        let term_bytes = term_bytes(folds, symbols);
        let stride = vector.stride();
        if (stride, self.terms, query[term_bytes - 1]) == (1, 1, 1) {
            return Some(expand(&query[..term_bytes - 1], folds));
        }
        let mut coefficients = vec![0; folds.div_ceil(8) * stride];
        for (stripe, terms) in query.chunks(query.len() / stripes).enumerate() {
            for term in terms.chunks(term_bytes) {
                let (key, marks) = term.split_at(key_bytes(folds));
                let places: Vec<_> = ones(marks).map(|symbol| symbol * stripes + stripe).collect();
                spread(&expand(key, folds), &places, stride, &mut coefficients);
            }
        }
        coefficients.truncate(vector.bytes());
        Some(coefficients)
    }

    fn expansion_work(&self, vector: &Vector) -> u64 {
        // A lone key's bits are the coefficients as they come.
        let terms = if (self.terms, vector.stride()) == (1, 1) { 0 } else { self.terms as u64 };
        let spreading = (vector.length() as u64).saturating_mul(SPREAD_WORK);
        spreading.saturating_add(KEY_WORK * vector.stripes as u64).saturating_mul(terms)
    }
}

/// Adds bit `w` of `bits` to bit `w·stride + place` of `sum`, for each of `places`.
pub(super) fn spread(bits: &[u8], places: &[usize], stride: usize, sum: &mut [u8]) {
    if stride > MAX_TABLE_STRIDE || bits.len() < 256 {
        for word in ones(bits) {
            for at in places.iter().map(|place| word * stride + place) {
                sum[at / 8] ^= 1 << (at % 8);
            }
        }
        return;
    }
    let pattern = places.iter().fold(0u128, |pattern, place| pattern | 1 << place);
    let table: [_; 256] = std::array::from_fn(|byte| {
        ones(&[byte as u8]).fold(0, |sum, word| sum | pattern << (word * stride)).to_le_bytes()
    });
    for (&byte, sum) in bits.iter().zip(sum.chunks_exact_mut(stride)) {
        sum.iter_mut().zip(table[usize::from(byte)]).for_each(|(sum, term)| *sum ^= term);
    }
}

/// The places of the set bits.
fn ones(bits: &[u8]) -> impl Iterator<Item = usize> {
    (0..).step_by(8).zip(bits).flat_map(|(first, &byte)| {
        let rests = std::iter::successors(Some(byte), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| first + rest.trailing_zeros() as usize)
    })
}
