//! Tags over GF(2^w), packed into 64-bit words: adding is XOR, and nothing is multiplied until
//! the end.

use rand::{RngExt, rngs::StdRng};

use super::{
    planes::{BAND_TAGS, TagBand},
    tags::{Tags, combine_each, security_width},
};
use crate::{
    field::{Coefficients, Field},
    query::buckets::{Query, TABLES},
};

/// Below this many coefficients, [`planes`] does without its bucket for each byte value, since clearing and
/// folding those costs more than they save.
const MIN_FOR_BUCKETS: usize = 64;

/// From this many bit vectors on, it pays to transpose the tags into a [`TagBand`]'s bit planes first.
const MIN_FOR_PLANES: usize = 12;

/// For each nibble, all ones at each of its set bits.
const MASKS: [[u64; 4]; 16] = {
    let mut masks = [[0; 4]; 16];
    let mut i = 0;
    while i < 64 {
        masks[i / 4][i % 4] = (((i / 4) >> (i % 4)) as u64 & 1).wrapping_neg();
        i += 1;
    }
    masks
};

/// The arithmetic of tags over GF(2^w).
pub(super) struct BinaryTags {
    w: usize,
    /// The bytes of an element in a row or a query.
    bytes: usize,
    /// The lowest bit of each element in a word.
    ones: u64,
    /// `x^w`, reduced.
    tail: u64,
    /// The words in a tag: 1 or 2.
    words: usize,
}

impl BinaryTags {
    pub fn new(field: &Field) -> Self {
        let w = field.degree() as usize;
        Self {
            w,
            bytes: field.element_bytes(),
            ones: (0..64 / w).fold(0, |ones, i| ones | 1 << (i * w)),
            tail: (field.modulus() ^ field.order()).into(),
            words: security_width(field).div_ceil(64 / w),
        }
    }

    /// Each element of `word`, times x.
    fn times_x(&self, word: u64) -> u64 {
        let carries = word >> (self.w - 1) & self.ones;
        ((word ^ carries << (self.w - 1)) << 1) ^ (carries * self.tail)
    }

    /// `Σ x^i · planes[i]`, by Horner's rule on every element of the word at once.
    fn join(&self, planes: &[u64]) -> u64 {
        planes[..self.w].iter().rfold(0, |sum, plane| self.times_x(sum) ^ plane)
    }

    /// The planes of word `word` of `tags`, a band at a time.
    fn bands(&self, tags: &[u64], word: usize) -> impl Iterator<Item = TagBand> {
        tags[word..].chunks(BAND_TAGS * self.words).map(|tags| TagBand::new(tags, self.words))
    }

    /// A tag for each bit of a vector of elements: bit `b` of an element selects its tag times x^b.
    /// A vector's bits past an element's degree are zero, so their tags do not matter.
    fn for_each_bit(&self, tags: &[u64]) -> Vec<u64> {
        let bits = 8 * self.bytes;
        let mut multiples = Vec::with_capacity(bits * tags.len());
        for tag in tags.chunks(self.words) {
            multiples.extend(tag);
            for _ in self.words..bits * self.words {
                multiples.push(self.times_x(multiples[multiples.len() - self.words]));
            }
        }
        multiples
    }

    /// [`Tags::combine`] for tags of `WORDS` words, so that the compiler unrolls its loops.
    #[inline(always)]
    fn combine_sized<const WORDS: usize>(
        &self,
        encoding: Coefficients,
        vector: &[u8],
        tags: &[u64],
    ) -> [u64; WORDS] {
        let tags = tags.as_chunks().0;
        if encoding == Coefficients::Bits {
            return select(vector, tags);
        }
        let planes: [[[u64; WORDS]; 8]; 2] = if self.bytes == 1 {
            [planes(vector.iter().copied(), tags), [[0; WORDS]; 8]]
        } else {
            [0, 1].map(|byte| planes(vector.as_chunks::<2>().0.iter().map(|pair| pair[byte]), tags))
        };
        std::array::from_fn(|word| {
            self.join(planes.map(|eight| eight.map(|tag| tag[word])).as_flattened())
        })
    }
}

impl Tags for BinaryTags {
    type Word = u64;
    /// For each word of a tag, the planes of each band.
    type Prepared = Vec<Vec<TagBand>>;

    fn words(&self) -> usize {
        self.words
    }

    fn random(&self, rng: &mut StdRng, count: usize) -> Vec<u64> {
        let used = self.ones * ((1 << self.w) - 1);
        (0..count * self.words).map(|_| rng.random::<u64>() & used).collect()
    }

    fn add(&self, sums: &mut [u64], tags: &[u64]) {
        sums.iter_mut().zip(tags).for_each(|(sum, word)| *sum ^= word);
    }

    fn gather(
        &self,
        tags: &[u64],
        places: impl Iterator<Item = Option<usize>> + Clone,
    ) -> Vec<u64> {
        let mut gathered = Vec::with_capacity(places.size_hint().0 * self.words);
        for place in places {
            let word = |word| place.map_or(0, |at| tags[at * self.words + word]);
            gathered.extend((0..self.words).map(word));
        }
        gathered
    }

    fn combine_all(
        &self,
        encoding: Coefficients,
        vectors: &[&[u8]],
        tags: &[u64],
        sums: &mut [u64],
    ) {
        if encoding == Coefficients::Field || vectors.len() < MIN_FOR_PLANES {
            return combine_each(self, encoding, vectors, tags, sums);
        }
        sums.fill(0);
        for word in 0..self.words {
            for (number, band) in self.bands(tags, word).enumerate() {
                band.select(number, vectors, &mut sums[word..], self.words);
            }
        }
    }

    fn prepare(&self, encoding: Coefficients, tags: &[u64]) -> Option<Self::Prepared> {
        let tags = match encoding {
            Coefficients::Bits => tags,
            Coefficients::Field => &self.for_each_bit(tags),
        };
        Some((0..self.words).map(|word| self.bands(tags, word).collect()).collect())
    }

    fn combine_prepared(&self, vectors: &[&[u8]], tags: &Self::Prepared, sums: &mut [u64]) {
        sums.fill(0);
        for (word, bands) in tags.iter().enumerate() {
            for (number, band) in bands.iter().enumerate() {
                band.select(number, vectors, &mut sums[word..], self.words);
            }
        }
    }

    fn scatter(&self, encoding: Coefficients, query: &Query, tags: &[u64]) -> Option<Vec<u64>> {
        if encoding != Coefficients::Bits {
            return None;
        }
        Some(match self.words {
            1 => select_buckets::<1>(query, tags.as_chunks().0).into_flattened(),
            _ => select_buckets::<2>(query, tags.as_chunks().0).into_flattened(),
        })
    }

    fn combine(&self, encoding: Coefficients, vector: &[u8], tags: &[u64], sum: &mut [u64]) {
        match self.words {
            1 => sum.copy_from_slice(&self.combine_sized::<1>(encoding, vector, tags)),
            _ => sum.copy_from_slice(&self.combine_sized::<2>(encoding, vector, tags)),
        }
    }
}

/// Adds `tag` to `sum` if `mask` is all ones, and nothing if it is zero.
#[inline(always)]
fn add<const WORDS: usize>(sum: &mut [u64; WORDS], tag: [u64; WORDS], mask: u64) {
    sum.iter_mut().zip(tag).for_each(|(sum, word)| *sum ^= word & mask);
}

/// The sum of the tags whose bits are set.
fn select<const WORDS: usize>(bits: &[u8], tags: &[[u64; WORDS]]) -> [u64; WORDS] {
    let mut sums = [[0; WORDS]; 8];
    let mut step = |byte: u8, tags: &[[u64; WORDS]]| {
        let masks = [MASKS[usize::from(byte & 15)], MASKS[usize::from(byte >> 4)]];
        for ((sum, &tag), &mask) in sums.iter_mut().zip(tags).zip(masks.as_flattened()) {
            add(sum, tag, mask);
        }
    };
    let (eights, rest) = tags.as_chunks::<8>();
    bits.iter().zip(eights).for_each(|(&byte, tags)| step(byte, tags));
    step(bits.get(eights.len()).copied().unwrap_or(0), rest);
    let mut total = [0; WORDS];
    sums.into_iter().for_each(|sum| add(&mut total, sum, !0));
    total
}

/// [`select`] in each bucket.
fn select_buckets<const WORDS: usize>(query: &Query, tags: &[[u64; WORDS]]) -> Vec<[u64; WORDS]> {
    let mut sums = vec![[0; WORDS]; TABLES * query.buckets];
    let mut index = query.first_word * query.stride;
    for (homes, tags) in query.homes.iter().zip(tags[index..].chunks(query.stride)) {
        for &tag in tags {
            for (table, (&home, bits)) in homes.iter().zip(query.vectors).enumerate() {
                let mask = u64::from(bits[index / 8] >> (index % 8) & 1).wrapping_neg();
                add(&mut sums[table * query.buckets + usize::from(home)], tag, mask);
            }
            index += 1;
        }
    }
    sums
}

/// For each bit of a byte, the sum of the tags whose bytes have it set.
fn planes<const WORDS: usize>(
    bytes: impl ExactSizeIterator<Item = u8>,
    tags: &[[u64; WORDS]],
) -> [[u64; WORDS]; 8] {
    let mut planes = [[0; WORDS]; 8];
    if bytes.len() < MIN_FOR_BUCKETS {
        for (byte, &tag) in bytes.zip(tags) {
            for (bit, plane) in planes.iter_mut().enumerate() {
                add(plane, tag, u64::from(byte >> bit & 1).wrapping_neg());
            }
        }
        return planes;
    }
    // One addition for each byte, into the bucket of its value. Each halving then yields a plane.
    let mut buckets = [[0; WORDS]; 256];
    bytes.zip(tags).for_each(|(byte, &tag)| add(&mut buckets[usize::from(byte)], tag, !0));
    for (bit, plane) in planes.iter_mut().enumerate().rev() {
        let (clear, set) = buckets[..2 << bit].split_at_mut(1 << bit);
        for (clear, &mut set) in clear.iter_mut().zip(set) {
            add(plane, set, !0);
            add(clear, set, !0);
        }
    }
    planes
}
