//! Grid queries: keys of about the square root of the words, which stay private against several servers.
//!
//! The words lie in a grid, row after row. A key has some seeds and a switch for each row, and one
//! correction. A row's bits are the sum of what its seeds stretch to, plus the correction if its switch is
//! on. A query has some such keys for each symbol and stripe, and their bits add up.

use std::{ops::Range, sync::LazyLock};

use pirx_cipher::Cipher;

use super::{
    Codec, Queries, Traits, Vector,
    point::KEY_WORK,
    spread::{SPREAD_WORK, clear_padding, spread, with_word_bits},
};
use crate::error::{Result, ensure};

/// The most seeds in a row of a key.
pub const MAX_SEEDS: usize = 1 << 15;
/// Stretching one seed by one bit takes as long as a bit query on this many bytes.
const STRETCH_WORK: u64 = 32;
/// The most seeds of each row in one summand of a key.
const SUMMAND_SEEDS: usize = 128;

pub(crate) type AesBlock = [u8; 16];

/// The permutation that seeds are stretched with. Its AES key is public: privacy rests on it looking random.
static AES: LazyLock<Cipher> = LazyLock::new(|| Cipher::new(*b"pirx grid query."));

/// The dimensions of one grid key.
#[derive(Debug, Clone, Copy)]
pub(crate) struct GridLayout {
    pub rows: usize,
    /// The blocks of 128 bits across a row.
    pub blocks: usize,
    /// The seeds in each row.
    pub seeds: usize,
}

impl GridLayout {
    /// The layout of a key that expands to `bits` bits, with `seeds` seeds a row. All the seeds are
    /// about as long as the correction, which gives the shortest key.
    pub fn new(bits: usize, seeds: usize) -> Self {
        let all = bits.div_ceil(128);
        let blocks = ((all as u64).saturating_mul(seeds as u64).isqrt() as usize).min(all).max(1);
        Self { rows: all.div_ceil(blocks), blocks, seeds }
    }

    fn seed_bytes(self) -> usize {
        self.rows.saturating_mul(self.seeds).saturating_mul(size_of::<AesBlock>())
    }

    /// The length of a key: its seeds, then its switches padded to a byte, then its correction.
    pub fn key_bytes(self) -> usize {
        self.seed_bytes()
            .saturating_add(self.rows.div_ceil(8) + self.blocks * size_of::<AesBlock>())
    }

    /// The number of summands that add up to a key's bits.
    fn summands(self) -> usize {
        self.seeds.div_ceil(SUMMAND_SEEDS)
    }

    /// Overwrites `output` with one `summand` of the `bits` bits that a `key` stands for, lowest first and
    /// padded with zeros. The correction is in the first summand.
    fn expand(self, key: &[u8], summand: usize, bits: usize, output: &mut [u8]) {
        let (seeds, rest) = key.split_at(self.seed_bytes());
        let (switches, correction) = rest.split_at(self.rows.div_ceil(8));
        let own_seeds = summand * SUMMAND_SEEDS..self.seeds.min((summand + 1) * SUMMAND_SEEDS);
        let mut row = vec![[0; 16]; self.blocks];
        let mut scratch = Vec::new();
        let rows = output.chunks_mut(correction.len()).zip(seeds.as_chunks().0.chunks(self.seeds));
        for (number, (output, seeds)) in rows.enumerate() {
            if summand == 0 && switches[number / 8] >> (number % 8) & 1 == 1 {
                row.copy_from_slice(correction.as_chunks().0);
            } else {
                row.fill([0; 16]);
            }
            stretch(&seeds[own_seeds.clone()], &mut row, &mut scratch);
            output.copy_from_slice(&row.as_flattened()[..output.len()]);
        }
        clear_padding(output, bits);
    }
}

/// Adds to `row` what each of `seeds` stretches to: block `i` is `AES(x) ⊕ x`, where `x` is the seed plus `i`.
pub(crate) fn stretch(seeds: &[AesBlock], row: &mut [AesBlock], scratch: &mut Vec<AesBlock>) {
    let number = u128::from_le_bytes;
    for seeds in seeds.chunks(16) {
        scratch.clear();
        for &seed in seeds {
            scratch.extend((0..row.len()).map(|i| (number(seed) ^ i as u128).to_le_bytes()));
        }
        AES.encrypt(scratch);
        for (&seed, outputs) in seeds.iter().zip(scratch.chunks(row.len())) {
            for (i, (sum, &output)) in row.iter_mut().zip(outputs).enumerate() {
                *sum = (number(*sum) ^ number(output) ^ number(seed) ^ i as u128).to_le_bytes();
            }
        }
    }
}

/// The codec of grid queries that have `terms` keys for each symbol and stripe, of `seeds` seeds a row.
pub(super) struct Grid {
    pub terms: usize,
    pub seeds: usize,
}

impl Codec for Grid {
    fn traits(&self) -> Traits {
        Traits {
            queries: Queries::Grid,
            keys: self.terms.saturating_mul(self.seeds),
            ..Traits::DENSE
        }
    }

    fn parameters(&self) -> Vec<(&'static str, usize)> {
        vec![("grid", self.terms), ("seeds", self.seeds)]
    }

    fn query_bytes(&self, vector: &Vector) -> usize {
        let keys = vector.stride().saturating_mul(self.terms);
        GridLayout::new(vector.folds, self.seeds).key_bytes().saturating_mul(keys)
    }

    /// Any bytes of the right length are keys.
    fn validate(&self, _: &Vector, _: &[u8]) -> Result<()> {
        ensure!(
            self.terms > 0 && self.seeds > 0,
            Invalid,
            "a grid query needs a key, and that a seed"
        );
        Ok(())
    }

    fn expand(&self, vector: &Vector, query: &[u8], coefficients: &mut [u8]) {
        let summands = self.summands(vector);
        if summands == 1 {
            // A lone key's bits are the coefficients as they come.
            let layout = GridLayout::new(vector.folds, self.seeds);
            return layout.expand(query, 0, vector.folds, coefficients);
        }

        coefficients.fill(0);
        self.add_summands(vector, query, 0..summands, coefficients);
    }

    fn summands(&self, vector: &Vector) -> usize {
        vector.stride() * self.terms * GridLayout::new(vector.folds, self.seeds).summands()
    }

    fn add_summands(
        &self,
        vector: &Vector,
        query: &[u8],
        summands: Range<usize>,
        coefficients: &mut [u8],
    ) {
        let layout = GridLayout::new(vector.folds, self.seeds);
        with_word_bits(vector.folds, |bits| {
            for summand in summands {
                let number = summand / layout.summands();
                let key = &query[number * layout.key_bytes()..][..layout.key_bytes()];
                layout.expand(key, summand % layout.summands(), vector.folds, bits);
                spread(bits, &[number / self.terms], vector.stride(), coefficients);
            }
        });
    }

    fn expansion_work(&self, vector: &Vector) -> u64 {
        let keys = vector.stride().saturating_mul(self.terms) as u64;
        let spreading = if keys > 1 { SPREAD_WORK } else { 0 };
        let work_a_bit = STRETCH_WORK.saturating_mul(self.seeds as u64) + spreading;
        let GridLayout { rows, blocks, .. } = GridLayout::new(vector.folds, self.seeds);
        let work_a_key = (rows as u64 * blocks as u64 * 128).saturating_mul(work_a_bit);
        work_a_key.saturating_add(KEY_WORK).saturating_mul(keys)
    }
}

#[cfg(test)]
mod tests {
    use super::GridLayout;
    use crate::{
        ErrorKind,
        field::{Coefficients, Form},
        query::{Encoding, Extent, Kind},
        testing::{assert_fails_as, cases, field, number, unhex, vectors},
    };

    #[test]
    fn queries_expand_as_the_vectors_say_and_only_at_their_own_length() {
        for case in cases(&vectors("grid-queries")["valid"]) {
            let [words, symbols, stripes, terms, seeds] =
                ["words", "symbols", "stripes", "grid", "seeds"].map(|name| number(&case[name]));
            let encoding = Encoding {
                kind: Kind::Grid { terms, seeds },
                ..Form::new(Coefficients::Bits, stripes).into()
            };
            let field = field(2);
            let extent = Extent { words, symbols, row_bytes: 1 };
            let query = unhex(&case["query"]);
            encoding.validate(&field, extent, &query).unwrap();
            assert_eq!(encoding.expand(&field, extent, &query), Some(unhex(&case["coefficients"])));
            assert_fails_as(
                encoding.validate(&field, extent, &query[1..]),
                ErrorKind::Invalid,
                "bytes, not",
            );
        }
    }

    #[test]
    fn a_key_grows_as_the_square_root_of_the_words() {
        let bytes = [1 << 14, 1 << 20].map(|words| GridLayout::new(words, 2).key_bytes());
        assert_eq!(bytes, [8 * 32 + 1 + 16 * 16, 64 * 32 + 8 + 128 * 16]);
    }
}
