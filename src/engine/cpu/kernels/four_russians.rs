//! Characteristic 2 with XOR alone, by the method of Four Russians.
//!
//! The panel holds all the sums of each few pieces, so a bit query adds those pieces with one
//! lookup. A query over GF(2^w) is `w` bit queries, joined at the end by Horner's rule.

use std::array;

use super::kernel::{Aligned, Kernel, Prefetcher, read, transpose_bits};
use crate::{
    engine::cpu::product::Product,
    field::{Coefficients, Element, Field},
};

/// The most pieces in a panel: a word of coefficients, less the bits before the first.
const MAX_DEPTH: usize = 56;

/// `TABLES` tables of `ENTRIES` sums, each of `WORDS` words. Larger tables take longer to fill, and
/// so suit larger batches. All must fit in L1.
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

    /// Where the entry that `bits` select lies in each table, in bytes.
    #[inline(always)]
    fn offsets(bits: u64) -> [u16; TABLES] {
        array::from_fn(|table| {
            ((bits >> (table * Self::SPAN)) as usize % ENTRIES * 8 * WORDS) as u16
        })
    }

    #[inline(always)]
    fn add(
        tables: &[[[u64; WORDS]; ENTRIES]],
        factors: &[[u16; TABLES]],
        sums: &mut [Aligned<[u64; WORDS]>],
    ) {
        for (offsets, sum) in factors.iter().zip(sums) {
            let mut held = sum.0;
            for (table, &offset) in tables.iter().zip(offsets) {
                // SAFETY: factors are zeros or come from `offsets`, so each is that of an entry.
                held = xor(held, unsafe { &*table.as_ptr().byte_add(offset.into()) });
            }
            sum.0 = held;
        }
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
    const LANES: usize = 8;
    const PACK_TICKS: usize = TABLES;
    const TILE_TICKS: usize = 1;
    type Panel = Aligned<[[[u64; WORDS]; ENTRIES]; TABLES]>;
    type Factors = [u16; TABLES];
    type Sum = Aligned<[u64; WORDS]>;

    fn lanes(&self, queries: usize) -> usize {
        queries * self.bits
    }

    fn max_queries(&self) -> usize {
        8 * ENTRIES.max(32) / self.bits
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        let bytes = self.field.element_bytes();
        for (query, lanes) in queries.iter().zip(factors.chunks_exact_mut(self.bits)) {
            if let [lane] = lanes {
                *lane = Self::offsets(u64::from_le(read(query, first / 8)) >> (first % 8));
                continue;
            }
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
                lanes.iter_mut().zip(planes).for_each(|(lane, bits)| *lane = Self::offsets(bits));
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
            for bit in 0..Self::SPAN {
                // The coefficients go on past a task's last piece.
                let strip = pieces.get(bit).map_or([0; WORDS], |piece| read(piece, column));
                for low in 0..1 << bit {
                    table[low | 1 << bit] = xor(strip, &table[low]);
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
