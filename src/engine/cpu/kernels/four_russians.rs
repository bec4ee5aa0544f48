//! Characteristic 2 with XOR alone, by the method of Four Russians.
//!
//! The panel holds all the sums of each few pieces, so a bit query adds those pieces with one
//! lookup. A query over GF(2^w) is `w` bit queries, joined at the end by Horner's rule.

use std::mem;

use super::kernel::{Aligned, Kernel, Prefetcher, read, read_bits, transpose_bits};
use crate::{
    engine::cpu::product::Product,
    field::{Coefficients, Element, Field},
};

/// The most pieces in a panel: a word of coefficients, less the bits before the first.
const MAX_DEPTH: usize = 56;

/// The Four Russians kernel, with `TABLES` tables of `ENTRIES` sums, each of `WORDS` words. Larger
/// tables take longer to fill, and so suit larger batches. All must fit in L1.
pub(in crate::engine::cpu) struct FourRussians<
    const TABLES: usize,
    const ENTRIES: usize,
    const WORDS: usize,
> {
    field: Field,
    /// The bits of a coefficient.
    bits: usize,
}

impl<const TABLES: usize, const ENTRIES: usize, const WORDS: usize>
    FourRussians<TABLES, ENTRIES, WORDS>
{
    /// The pieces in a table.
    const SPAN: usize = ENTRIES.ilog2() as usize;

    pub fn new(product: &Product) -> Self {
        const { assert!(ENTRIES.is_power_of_two() && TABLES * Self::SPAN <= MAX_DEPTH) };
        let bits = match product.coefficients {
            Coefficients::Bits => 1,
            Coefficients::Field => product.field.degree() as usize,
        };
        Self { field: product.field.clone(), bits }
    }

    /// Adds to each lane's sum the entry of each table that its bits select.
    ///
    /// A load that waits for its address blocks those behind it. So entries are found by shifts,
    /// in a word that was read a lane earlier.
    #[inline(always)]
    fn add(
        tables: &[[[u64; WORDS]; ENTRIES]],
        factors: &[u64],
        sums: &mut [Aligned<[u64; WORDS]>],
    ) {
        let mut next = factors[0];
        for (lane, sum) in sums.iter_mut().enumerate() {
            let bits = mem::replace(&mut next, factors[(lane + 1) % factors.len()]);
            let mut held = sum.0;
            for table in 0..tables.len() {
                let entry = (bits >> (table * Self::SPAN)) as usize % ENTRIES;
                // In this order a table's start is a constant, and takes no register.
                held = xor(held, &tables.as_flattened()[entry..][table * ENTRIES]);
            }
            sum.0 = held;
        }
    }

    /// `base` plus each sum of `a` and `b`, for one XOR an entry and no load.
    #[inline(always)]
    fn four(base: [u64; WORDS], a: &[u64; WORDS], b: &[u64; WORDS]) -> [[u64; WORDS]; 4] {
        [base, xor(base, a), xor(base, b), xor(xor(base, a), b)]
    }

    /// Multiplies each element in `word` by x.
    #[inline(always)]
    fn times_x(&self, word: u64, ones: u64, tail: Element) -> u64 {
        let carries = word >> (self.bits - 1) & ones;
        ((word ^ carries << (self.bits - 1)) << 1) ^ (carries * u64::from(tail))
    }
}

#[inline(always)]
fn xor<const WORDS: usize>(mut sum: [u64; WORDS], term: &[u64; WORDS]) -> [u64; WORDS] {
    for i in 0..WORDS {
        sum[i] ^= term[i];
    }
    sum
}

impl<const TABLES: usize, const ENTRIES: usize, const WORDS: usize> Kernel
    for FourRussians<TABLES, ENTRIES, WORDS>
{
    const DEPTH: usize = TABLES * Self::SPAN;
    const WIDTH: usize = 8 * WORDS;
    const LANES: usize = 32;
    const PACK_TICKS: usize = TABLES;
    const TILE_TICKS: usize = 1;
    type Panel = Aligned<[[[u64; WORDS]; ENTRIES]; TABLES]>;
    /// A bit for each piece.
    type Factors = u64;
    type Sum = Aligned<[u64; WORDS]>;

    fn lanes(&self, queries: usize) -> usize {
        queries * self.bits
    }

    fn max_queries(&self) -> usize {
        8 * ENTRIES.max(32) / self.bits
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        if self.bits == 1 {
            for (query, lane) in queries.iter().zip(factors) {
                *lane = u64::from_le(read_bits(query, first)) >> (first % 8);
            }
            return;
        }
        let bytes = self.field.element_bytes();
        for (query, lanes) in queries.iter().zip(factors.chunks_exact_mut(self.bits)) {
            for (byte, lanes) in lanes.chunks_mut(8).enumerate() {
                let mut planes = [0; 8];
                for start in (0..Self::DEPTH).step_by(8) {
                    let eight = match bytes {
                        1 => read(query, first + start),
                        _ => read::<[[u8; 2]; 8]>(query, 2 * (first + start)).map(|c| c[byte]),
                    };
                    let bits = transpose_bits(u64::from_le_bytes(eight)).to_le_bytes();
                    (0..8).for_each(|bit| planes[bit] |= u64::from(bits[bit]) << start);
                }
                lanes.copy_from_slice(&planes[..lanes.len()]);
            }
        }
    }

    #[inline(always)]
    fn pack(
        &self,
        pieces: &[&[u8]],
        column: usize,
        _: usize,
        panel: &mut Self::Panel,
        ahead: &mut Prefetcher,
    ) {
        for (table, pieces) in panel.0.iter_mut().zip(pieces.chunks(Self::SPAN)) {
            ahead.tick();
            // A query's bits may go on past the task's last piece, so the missing pieces must count as zeros.
            let piece = |bit: usize| pieces.get(bit).copied().unwrap_or_default();
            let a = read(piece(0), column);
            let b = read(piece(1), column);
            let (fours, _) = table.as_chunks_mut::<4>();
            fours[0] = Self::four([0; WORDS], &a, &b);
            for bit in 2..Self::SPAN {
                let strip = read(piece(bit), column);
                let (lows, highs) = fours.split_at_mut(1 << (bit - 2));
                for (low, high) in lows.iter().zip(highs) {
                    *high = Self::four(xor(strip, &low[0]), &a, &b);
                }
            }
        }
    }

    #[inline(always)]
    fn tile<const L: usize>(
        &self,
        panel: &Self::Panel,
        depth: usize,
        factors: &[Self::Factors; L],
        sums: &mut [Self::Sum; L],
        ahead: &mut Prefetcher,
    ) {
        ahead.tick();
        if depth == Self::DEPTH {
            Self::add(&panel.0, factors, sums);
        } else {
            Self::add(&panel.0[..depth.div_ceil(Self::SPAN)], factors, sums);
        }
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        if self.bits == 1 {
            return answer.copy_from_slice(bytemuck::cast_slice(&sums[query].0));
        }
        let ones = u64::MAX / if self.field.element_bytes() == 1 { 0xFF } else { 0xFFFF };
        let tail = (self.field.modulus() ^ self.field.order()) as Element;
        let mut total = [0; WORDS];
        for plane in sums[query * self.bits..][..self.bits].iter().rev() {
            for (total, &word) in total.iter_mut().zip(&plane.0) {
                *total = self.times_x(*total, ones, tail) ^ u64::from_le(word);
            }
        }
        answer.copy_from_slice(bytemuck::cast_slice(&total.map(u64::to_le)));
    }
}
