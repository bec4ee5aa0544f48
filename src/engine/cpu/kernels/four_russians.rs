//! Characteristic 2 with XOR alone, by the method of Four Russians.
//!
//! The panel holds all 16 sums of each four pieces, so a bit query adds four pieces with one
//! lookup. A query over GF(2^w) is `w` bit queries, joined at the end by Horner's rule.

use super::{Aligned, Kernel, Prefetcher, read, transpose_bits};
use crate::{
    engine::cpu::product::Product,
    field::{Coefficients, Element, Field},
};

const WORDS: usize = 16;
type Strip = [u64; WORDS];

pub(in crate::engine::cpu) struct FourRussians {
    field: Field,
    /// The bits of a coefficient.
    bits: usize,
}

impl FourRussians {
    pub fn new(product: &Product) -> Self {
        let bits = match product.coefficients {
            Coefficients::Bits => 1,
            Coefficients::Field => product.field.degree() as usize,
        };
        Self { field: product.field.clone(), bits }
    }

    /// Multiplies each element in `word` by x.
    #[inline(always)]
    fn times_x(&self, word: u64, ones: u64, tail: Element) -> u64 {
        let carries = word >> (self.bits - 1) & ones;
        ((word ^ carries << (self.bits - 1)) << 1) ^ (carries * u64::from(tail))
    }
}

#[inline(always)]
fn xor(mut sum: Strip, term: &Strip) -> Strip {
    for i in 0..WORDS {
        sum[i] ^= term[i];
    }
    sum
}

impl Kernel for FourRussians {
    const DEPTH: usize = 32;
    const WIDTH: usize = 8 * WORDS;
    const LANES: usize = 8;
    const PACK_TICKS: usize = Self::DEPTH / 4;
    const TILE_TICKS: usize = 1;
    type Panel = Aligned<[[Strip; 16]; Self::DEPTH / 4]>;
    type Factors = u32;
    type Sum = Aligned<Strip>;

    fn lanes(&self, queries: usize) -> usize {
        queries * self.bits
    }

    fn max_queries(&self) -> usize {
        256 / self.bits
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        let bytes = self.field.element_bytes();
        for (query, lanes) in queries.iter().zip(factors.chunks_exact_mut(self.bits)) {
            if let [lane] = lanes {
                *lane = u32::from_le(read(query, first / 8));
                continue;
            }
            let coefficients: [u8; 2 * Self::DEPTH] = read(query, first * bytes);
            for (byte, lanes) in lanes.chunks_mut(8).enumerate() {
                let planes = [0, 8, 16, 24].map(|start| {
                    let eight = std::array::from_fn(|i| coefficients[(start + i) * bytes + byte]);
                    transpose_bits(u64::from_le_bytes(eight)).to_le_bytes()
                });
                for (bit, lane) in lanes.iter_mut().enumerate() {
                    *lane = u32::from_le_bytes(planes.map(|plane| plane[bit]));
                }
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
        for (table, four) in panel.0.iter_mut().zip(pieces.chunks(4)) {
            ahead.tick();
            for (bit, piece) in four.iter().enumerate() {
                let strip: Strip = read(piece, column);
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
        let tables = &panel.0[..depth.div_ceil(4)];
        ahead.tick();
        for (&(mut bits), sum) in factors.iter().zip(sums) {
            let mut held = sum.0;
            for table in tables {
                held = xor(held, &table[bits as usize & 15]);
                bits >>= 4;
            }
            sum.0 = held;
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
        answer.copy_from_slice(bytemuck::bytes_of(&total.map(u64::to_le)));
    }
}
