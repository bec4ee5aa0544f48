//! Bucket queries: one pass over the share gives many sums.
//!
//! A query is a seed and three dense queries. The seed gives each word a *home* in each of three
//! tables of buckets. A bucket's sum is its table's dense query on the words at home there.

use std::ops::Range;

use pirx_cipher::Cipher;

use super::{Codec, Queries, Traits, Vector, dense::Dense};
use crate::{
    error::{Result, ensure},
    field::{Coefficients, Field},
};

/// The number of tables of buckets, and so of homes that each word has.
pub(crate) const TABLES: usize = 3;
/// The most buckets in a table.
pub const MAX_BUCKETS: usize = 16_384;
/// The words that are hashed at a time, which fill whole batches of each of the cipher's backends.
const AT_ONCE: usize = 960;

pub(crate) type Seed = [u8; 16];
/// A word's bucket in each table.
pub(crate) type Homes = [u16; TABLES];

/// The codec of bucket queries that have `buckets` buckets in each table.
pub(super) struct Buckets {
    pub buckets: usize,
}

impl Codec for Buckets {
    fn traits(&self) -> Traits {
        Traits {
            queries: Queries::Buckets,
            buckets: Some(self.buckets),
            weight: 16,
            ..Traits::DENSE
        }
    }

    fn parameters(&self) -> Vec<(&'static str, usize)> {
        vec![("buckets", self.buckets)]
    }

    fn query_bytes(&self, vector: &Vector) -> usize {
        vector.bytes().saturating_mul(TABLES).saturating_add(size_of::<Seed>())
    }

    fn validate(&self, vector: &Vector, query: &[u8]) -> Result<()> {
        ensure!(
            (1..=MAX_BUCKETS).contains(&self.buckets),
            Invalid,
            "a table has from 1 to {MAX_BUCKETS} buckets"
        );
        let (_, tables) = split(query);
        tables.into_iter().try_for_each(|table| Dense.validate(vector, table))
    }
}

/// The homes of `words` in tables of `buckets` buckets each. A home is scaled from 32 bits of the
/// word's number, encrypted under `seed`.
pub(crate) fn homes(
    seed: &Seed,
    buckets: usize,
    mut words: impl ExactSizeIterator<Item = usize>,
) -> Vec<Homes> {
    let cipher = Cipher::new(*seed);
    let mut homes = Vec::with_capacity(words.len());
    let mut blocks = Vec::new();
    while words.len() > 0 {
        blocks.clear();
        blocks.extend(words.by_ref().take(AT_ONCE).map(|word| (word as u128).to_le_bytes()));
        cipher.encrypt(&mut blocks);
        homes.extend(blocks.iter().map(|block| homes_from(block, buckets)));
    }
    homes
}

/// A word's homes, from its encrypted number: 32 bits of that for each table, scaled to `buckets`.
#[inline]
fn homes_from(block: &[u8; 16], buckets: usize) -> Homes {
    let (quarters, _) = block.as_chunks();
    std::array::from_fn(|table| {
        let fraction = u64::from(u32::from_le_bytes(quarters[table]));
        ((fraction * buckets as u64) >> 32) as u16
    })
}

/// A valid bucket query, with its seed expanded into the homes of some adjacent words.
pub(crate) struct Query<'a> {
    /// The number of buckets in each table.
    pub buckets: usize,
    /// The number of coefficients for each word.
    pub stride: usize,
    /// The word whose homes come first.
    pub first_word: usize,
    pub homes: Vec<Homes>,
    /// Each table's dense query.
    pub vectors: [&'a [u8]; TABLES],
}

impl<'a> Query<'a> {
    pub fn new(bytes: &'a [u8], buckets: usize, words: Range<usize>, stride: usize) -> Self {
        let (seed, vectors) = split(bytes);
        Self {
            buckets,
            stride,
            first_word: words.start,
            homes: homes(seed, buckets, words),
            vectors,
        }
    }

    /// The homes of `word`, which must be one of those that the seed was expanded for.
    #[inline]
    pub fn homes_of(&self, word: usize) -> Homes {
        self.homes[word - self.first_word]
    }

    /// Lists the words of every bucket, by a counting sort.
    pub fn members(&self) -> Members<'_> {
        // Buckets are numbered through all the tables, one table after another.
        let numbers = |homes: &Homes| -> [usize; TABLES] {
            std::array::from_fn(|table| table * self.buckets + usize::from(homes[table]))
        };

        // Count two places on, so that the running totals leave each bucket's start at `starts[bucket + 1]`.
        let mut starts = vec![0; TABLES * self.buckets + 2];
        for bucket in self.homes.iter().flat_map(numbers) {
            starts[bucket + 2] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }

        // Filling a bucket moves that entry on to the bucket's end, which is the next one's start.
        let mut words = vec![0; TABLES * self.homes.len()];
        for (word, homes) in (self.first_word as u32..).zip(&self.homes) {
            for bucket in numbers(homes) {
                words[starts[bucket + 1]] = word;
                starts[bucket + 1] += 1;
            }
        }
        Members { query: self, starts, words }
    }
}

/// The seed, and each table's dense query.
fn split(query: &[u8]) -> (&Seed, [&[u8]; TABLES]) {
    let (seed, vectors) = query.split_first_chunk().expect("the length was checked");
    let length = vectors.len() / TABLES;
    (seed, std::array::from_fn(|table| &vectors[table * length..][..length]))
}

/// A bucket query as a list of words for each bucket, for a backend that sums one bucket at a time.
pub(crate) struct Members<'a> {
    query: &'a Query<'a>,
    /// Where each bucket begins in `words`.
    starts: Vec<usize>,
    words: Vec<u32>,
}

impl Members<'_> {
    /// The words at home in `bucket`, in ascending order.
    pub fn words(&self, bucket: usize) -> &[u32] {
        &self.words[self.starts[bucket]..self.starts[bucket + 1]]
    }

    /// The dense query of the table that `bucket` is in.
    pub fn vector(&self, bucket: usize) -> &[u8] {
        self.query.vectors[bucket / self.query.buckets]
    }

    /// The number of pieces in `bucket`, and a function from an index among them to that piece's in the share.
    pub fn pieces(&self, bucket: usize) -> (usize, impl Fn(usize) -> usize + Copy + Sync) {
        let words = self.words(bucket);
        let stride = self.query.stride;
        let piece = move |index: usize| match stride {
            1 => words[index] as usize,
            _ => words[index / stride] as usize * stride + index % stride,
        };
        (words.len() * stride, piece)
    }

    /// The coefficients of the pieces in `bucket`, as a dense query of their own.
    pub fn coefficients(&self, bucket: usize, field: &Field, encoding: Coefficients) -> Vec<u8> {
        let (count, piece) = self.pieces(bucket);
        encoding.gather(field, self.vector(bucket), (0..count).map(piece))
    }
}
