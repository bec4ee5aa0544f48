//! GF(2^w) with GFNI: `gf2p8affine` applies an 8 by 8 bit matrix to 64 bytes at once.

use std::arch::x86_64::*;

use super::{Kernel, Prefetcher, byte_maps::ByteMaps, read, transpose_bits};
use crate::engine::cpu::{isa::Avx512, product::Product};

/// A panel is `DEPTH` pieces of `VECTORS` vectors, and a tile holds `LANES` by `VECTORS` sums.
pub(in crate::engine::cpu) struct Gfni<const DEPTH: usize, const VECTORS: usize, const LANES: usize>
{
    isa: Avx512,
    maps: ByteMaps<u64>,
}

impl<const DEPTH: usize, const VECTORS: usize, const LANES: usize> Gfni<DEPTH, VECTORS, LANES> {
    pub fn new(isa: Avx512, product: &Product) -> Self {
        // The instruction takes the row for bit `i` of the result from byte `7 − i`.
        let matrix = |images| transpose_bits(u64::from_le_bytes(images)).swap_bytes();
        Self { isa, maps: ByteMaps::new(product.field, matrix) }
    }
}

impl<const DEPTH: usize, const VECTORS: usize, const LANES: usize> Kernel
    for Gfni<DEPTH, VECTORS, LANES>
{
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = 64 * VECTORS;
    const LANES: usize = LANES;
    const PACK_TICKS: usize = DEPTH / 2;
    const TILE_TICKS: usize = DEPTH / 2;
    type Panel = [[__m512i; VECTORS]; DEPTH];
    type Factors = [u64; DEPTH];
    type Sum = [__m512i; VECTORS];

    fn lanes(&self, queries: usize) -> usize {
        self.maps.lanes(queries)
    }

    fn max_queries(&self) -> usize {
        128 / self.lanes(1)
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        self.maps.expand(queries, first, factors);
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
        for (index, (row, piece)) in panel.iter_mut().zip(pieces).enumerate() {
            if index % 2 == 0 {
                ahead.tick();
            }
            *row = read(piece, column);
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
        affine(self.isa, panel, depth, factors, sums.each_mut(), ahead);
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        self.maps.finish(sums, query, answer);
    }
}

/// Adds to each sum its matrices applied to the first `steps` rows, two rows to a `ternarylogic`.
#[inline(always)]
pub(super) fn affine<const L: usize, const STEPS: usize, const VECTORS: usize>(
    _: Avx512,
    panel: &[[__m512i; VECTORS]; STEPS],
    steps: usize,
    matrices: &[[u64; STEPS]; L],
    sums: [&mut [__m512i; VECTORS]; L],
    ahead: &mut Prefetcher,
) {
    const XOR3: i32 = 0x96;
    let mut held: [_; L] = std::array::from_fn(|lane| *sums[lane]);
    for pair in 0..steps.div_ceil(2).min(STEPS / 2) {
        ahead.tick();
        let (upper, lower) = (panel[2 * pair], panel[2 * pair + 1]);
        for lane in 0..L {
            // SAFETY: the `Avx512` argument proves that the processor has these instructions.
            unsafe {
                let a = _mm512_set1_epi64(matrices[lane][2 * pair] as i64);
                let b = _mm512_set1_epi64(matrices[lane][2 * pair + 1] as i64);
                for v in 0..VECTORS {
                    held[lane][v] = _mm512_ternarylogic_epi64::<XOR3>(
                        held[lane][v],
                        _mm512_gf2p8affine_epi64_epi8::<0>(upper[v], a),
                        _mm512_gf2p8affine_epi64_epi8::<0>(lower[v], b),
                    );
                }
            }
        }
    }
    for lane in 0..L {
        *sums[lane] = held[lane];
    }
}
