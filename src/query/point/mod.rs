//! Point queries: a few keys of a distributed point function (DPF), in place of a bit for every row.
//!
//! For each stripe a query has some *terms*. A term is a key, which expands to a bit for each word,
//! and then a bit for each symbol. It adds the word's bit to the coefficient of each symbol marked.

mod key;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use key::{expand, expand_into, key_bytes, key_pair};

use super::{
    Codec, Queries, Traits, Vector,
    spread::{SPREAD_WORK, ones, spread, with_word_bits},
};
use crate::error::{Result, ensure};

/// Expanding a key takes as long as a bit query on this many bytes.
pub(super) const KEY_WORK: u64 = 400_000;

/// The length of a term: a key for `words` words, and a mark for each of `symbols` symbols.
pub(crate) fn term_bytes(words: usize, symbols: usize) -> usize {
    key_bytes(words) + symbols.div_ceil(8)
}

/// The codec of point queries that have `terms` terms for each stripe.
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

    /// Any bytes are a DPF key, so only the marks after it can be wrong.
    fn validate(&self, vector: &Vector, query: &[u8]) -> Result<()> {
        let Vector { folds, symbols, .. } = *vector;
        let marks_in_last_byte = (symbols - 1) % 8 + 1;
        let is_padded = |term: &[u8]| u16::from(term[term.len() - 1]) >> marks_in_last_byte == 0;
        ensure!(
            query.chunks(term_bytes(folds, symbols)).all(is_padded),
            Invalid,
            "a key marks a symbol past the {symbols} that a word has here: pad with zeros"
        );
        Ok(())
    }

    fn expand(&self, vector: &Vector, query: &[u8], coefficients: &mut [u8]) {
        let folds = vector.folds;
        let (lone_key, marks) = query.split_at(key_bytes(folds));
        if marks == [1] && vector.stride() == 1 {
            // A lone key's bits are the coefficients as they come.
            return expand_into(lone_key, folds, coefficients);
        }

        coefficients.fill(0);
        self.add_summands(vector, query, 0..self.summands(vector), coefficients);
    }

    /// Each term is a summand.
    fn summands(&self, vector: &Vector) -> usize {
        vector.stripes * self.terms
    }

    fn add_summands(
        &self,
        vector: &Vector,
        query: &[u8],
        summands: Range<usize>,
        coefficients: &mut [u8],
    ) {
        let Vector { folds, symbols, stripes, .. } = *vector;
        let length = term_bytes(folds, symbols);
        with_word_bits(folds, |bits| {
            for number in summands {
                let stripe = number / self.terms;
                let (key, marks) = query[number * length..][..length].split_at(key_bytes(folds));
                let places: Vec<_> = ones(marks).map(|symbol| symbol * stripes + stripe).collect();
                expand_into(key, folds, bits);
                spread(bits, &places, vector.stride(), coefficients);
            }
        });
    }

    fn expansion_work(&self, vector: &Vector) -> u64 {
        if self.terms == 1 && vector.stride() == 1 {
            // A lone key's bits need no spreading, and expanding them costs next to nothing.
            return 0;
        }
        let spreading = (vector.length() as u64).saturating_mul(SPREAD_WORK);
        spreading.saturating_add(KEY_WORK * vector.stripes as u64).saturating_mul(self.terms as u64)
    }
}
