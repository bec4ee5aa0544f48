//! Bit queries with GFNI, eight at a time.
//!
//! The panel is transposed so that a byte holds one bit of eight pieces. The coefficients of eight
//! queries for those pieces are then a bit matrix, and the loop of [`gfni`](super::gfni) applies it.

use std::arch::x86_64::*;

use bytemuck::Zeroable;

use super::{
    gfni::affine,
    kernel::{Kernel, Prefetcher, read, read_bits},
};
use crate::engine::cpu::isa::Avx512;

/// A panel is so many groups of eight pieces, by so many cache lines. Two deeper blocks of rows
/// 4 KiB apart would need more ways than L2 has.
const STEPS: usize = 8;
const LINES: usize = 4;
const VECTORS: usize = 4;
/// A cache line of eight pieces becomes eight vectors: this many tiles.
const TILES: usize = 8 / VECTORS;

pub(in crate::engine::cpu) struct GfniBits(pub Avx512);

#[derive(Zeroable)]
pub(in crate::engine::cpu) struct Panel {
    lines: [[[[__m512i; VECTORS]; STEPS]; TILES]; LINES],
    /// Those that the pieces reach. A compact table's rows are so short that the rest would count.
    used: usize,
}

/// Regroups eight vectors so that each 64-bit word holds one column's byte of all eight. In each
/// 128 bits, word `h` of vector `v` is column `2v + h`.
macro_rules! interleave {
    ($rows:expr, $lo8:ident $hi8:ident $lo16:ident $hi16:ident $lo32:ident $hi32:ident) => {{
        let [a, b, c, d, e, f, g, h] = $rows;
        let [a, b, c, d, e, f, g, h] = [
            $lo8(a, b),
            $lo8(c, d),
            $lo8(e, f),
            $lo8(g, h),
            $hi8(a, b),
            $hi8(c, d),
            $hi8(e, f),
            $hi8(g, h),
        ];
        let [a, b, c, d, e, f, g, h] = [
            $lo16(a, b),
            $lo16(c, d),
            $hi16(a, b),
            $hi16(c, d),
            $lo16(e, f),
            $lo16(g, h),
            $hi16(e, f),
            $hi16(g, h),
        ];
        [
            $lo32(a, b),
            $hi32(a, b),
            $lo32(c, d),
            $hi32(c, d),
            $lo32(e, f),
            $hi32(e, f),
            $lo32(g, h),
            $hi32(g, h),
        ]
    }};
}

impl Kernel for GfniBits {
    const DEPTH: usize = 8 * STEPS;
    const WIDTH: usize = 64 * LINES;
    const LANES: usize = 4;
    const PACK_TICKS: usize = STEPS * LINES;
    const TILE_TICKS: usize = LINES * TILES * STEPS / 2;
    type Panel = Panel;
    type Factors = [u64; STEPS];
    type Sum = [[[__m512i; VECTORS]; TILES]; LINES];

    fn lanes(&self, queries: usize) -> usize {
        queries.div_ceil(8)
    }

    fn max_queries(&self) -> usize {
        256
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        for (eight, factors) in queries.chunks(8).zip(factors) {
            // The instruction takes the row for bit `i` of the result from byte `7 − i`.
            let mut bits = [__m128i::zeroed(); 8];
            for (i, query) in eight.iter().enumerate() {
                bits[7 - i] = read_bits(query, first);
            }
            // SAFETY: every x86-64 processor has SSE2.
            let matrices: [u64; 16] = bytemuck::cast(unsafe {
                interleave!(bits, _mm_unpacklo_epi8 _mm_unpackhi_epi8 _mm_unpacklo_epi16
                    _mm_unpackhi_epi16 _mm_unpacklo_epi32 _mm_unpackhi_epi32)
            });
            factors.copy_from_slice(&matrices[..STEPS]);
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
        let longest = pieces.iter().fold(0, |longest, piece| piece.len().max(longest));
        let used = longest.saturating_sub(column).div_ceil(64).min(LINES);
        panel.used = used;
        for (step, eight) in pieces.chunks(8).take(STEPS).enumerate() {
            for line in 0..LINES {
                ahead.tick();
                if line >= used {
                    continue;
                }
                // SAFETY: `self.0` proves that the processor has these instructions.
                unsafe {
                    let mut lines = [_mm512_setzero_si512(); 8];
                    for i in 0..8 {
                        lines[7 - i] =
                            read(eight.get(i).copied().unwrap_or_default(), column + 64 * line);
                    }
                    let columns = interleave!(lines, _mm512_unpacklo_epi8 _mm512_unpackhi_epi8
                        _mm512_unpacklo_epi16 _mm512_unpackhi_epi16 _mm512_unpacklo_epi32 _mm512_unpackhi_epi32);
                    // With the data as the matrix, the unit vectors read out its transpose.
                    let units = _mm512_set1_epi64(0x8040_2010_0804_0201_u64 as i64);
                    for v in 0..8 {
                        panel.lines[line][v / VECTORS][step][v % VECTORS] =
                            _mm512_gf2p8affine_epi64_epi8::<0>(units, columns[v]);
                    }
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
        for (tile, panel) in panel.lines[..panel.used].as_flattened().iter().enumerate() {
            let sums = sums.each_mut().map(|sum| &mut sum.as_flattened_mut()[tile]);
            affine(self.0, panel, depth.div_ceil(8), factors, sums, ahead);
        }
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        for (sum, line) in sums[query / 8].iter().zip(answer.chunks_exact_mut(64)) {
            let mut pairs = [[0u16; 8]; 4];
            for (v, &vector) in sum.as_flattened().iter().enumerate() {
                // SAFETY: `self.0` proves that the processor has these instructions.
                let bytes =
                    unsafe { _mm512_test_epi8_mask(vector, _mm512_set1_epi8(1 << (query % 8))) };
                for (quarter, pairs) in pairs.iter_mut().enumerate() {
                    pairs[v] = (bytes >> (16 * quarter)) as u16;
                }
            }
            line.copy_from_slice(bytemuck::bytes_of(&pairs));
        }
    }
}
