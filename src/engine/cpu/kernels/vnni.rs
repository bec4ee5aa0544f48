//! Odd characteristic with VNNI: `vpdpbusd` adds four products of bytes to each of 16 sums.

use std::arch::x86_64::*;

use super::{
    digits::{DEPTH, Digits, WIDTH},
    kernel::{Kernel, Prefetcher},
};
use crate::engine::cpu::isa::Avx512;

/// The groups of four pieces in a panel.
const STEPS: usize = DEPTH / 4;

/// The VNNI kernel: a proof that the processor has the instructions, and the field's digits.
pub(in crate::engine::cpu) struct Vnni(pub Avx512, pub Digits);

impl Kernel for Vnni {
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = WIDTH;
    const LANES: usize = 4;
    const PACK_TICKS: usize = STEPS;
    const TILE_TICKS: usize = STEPS;
    /// Four pieces interleaved. In each 128 bits, word `i` of vector `v` is column `4v + i`.
    type Panel = [[__m512i; 4]; STEPS];
    type Factors = [i32; STEPS];
    type Sum = [__m512i; 4];

    fn lanes(&self, queries: usize) -> usize {
        self.1.lanes(queries)
    }

    fn planes(&self) -> usize {
        self.1.planes()
    }

    fn max_queries(&self) -> usize {
        2 * self.1.max_queries()
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        for (lane, factors) in factors.iter_mut().enumerate() {
            *factors = bytemuck::cast(self.1.factors(queries, lane, first));
        }
    }

    #[inline(always)]
    fn pack(
        &self,
        pieces: &[&[u8]],
        column: usize,
        plane: usize,
        panel: &mut Self::Panel,
        ahead: &mut Prefetcher,
    ) {
        for (packed, four) in panel.iter_mut().zip(pieces.chunks(4)) {
            ahead.tick();
            // SAFETY: `self.0` proves that the processor has these instructions.
            unsafe {
                let mut lines = [_mm512_setzero_si512(); 4];
                for (i, line) in lines.iter_mut().enumerate() {
                    *line = bytemuck::cast(self.1.plane(
                        four.get(i).copied().unwrap_or_default(),
                        column,
                        plane,
                    ));
                }
                let [a, b, c, d] = lines;
                let ab_low = _mm512_unpacklo_epi8(a, b);
                let ab_high = _mm512_unpackhi_epi8(a, b);
                let cd_low = _mm512_unpacklo_epi8(c, d);
                let cd_high = _mm512_unpackhi_epi8(c, d);
                *packed = [
                    _mm512_unpacklo_epi16(ab_low, cd_low),
                    _mm512_unpackhi_epi16(ab_low, cd_low),
                    _mm512_unpacklo_epi16(ab_high, cd_high),
                    _mm512_unpackhi_epi16(ab_high, cd_high),
                ];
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
        let mut held = *sums;
        for step in 0..depth.min(DEPTH).div_ceil(4) {
            ahead.tick();
            for lane in 0..L {
                // SAFETY: `self.0` proves that the processor has these instructions.
                unsafe {
                    let four = _mm512_set1_epi32(factors[lane][step]);
                    for v in 0..4 {
                        held[lane][v] = _mm512_dpbusd_epi32(held[lane][v], panel[step][v], four);
                    }
                }
            }
        }
        *sums = held;
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        let words: &[[[[i32; 4]; 4]; 4]] = bytemuck::cast_slice(sums);
        self.1.finish(sums.len(), query, answer, |sum, c| words[sum][c / 4 % 4][c / 16][c % 4]);
    }
}
