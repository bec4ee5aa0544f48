//! GF(2^w) with GFNI: `gf2p8affine` applies an 8 by 8 bit matrix to 64 bytes at once.

use std::arch::x86_64::*;

use super::{Kernel, byte_maps::ByteMaps, read, transpose_bits};
use crate::engine::cpu::{product::Product, tier::x86::Avx512};

/// The vectors in a row of a tile.
pub(super) const VECTORS: usize = 4;
pub(super) const LANES: usize = 4;

pub(in crate::engine::cpu) struct Gfni {
    isa: Avx512,
    maps: ByteMaps<u64>,
}

impl Gfni {
    pub fn new(isa: Avx512, product: &Product) -> Self {
        // The instruction takes the row for bit `i` of the result from byte `7 − i`.
        let matrix = |images| transpose_bits(u64::from_le_bytes(images)).swap_bytes();
        Self { isa, maps: ByteMaps::new(product.field, matrix) }
    }
}

impl Kernel for Gfni {
    const DEPTH: usize = 32;
    const WIDTH: usize = 64 * VECTORS;
    const LANES: usize = LANES;
    type Panel = [[__m512i; VECTORS]; Self::DEPTH];
    type Factors = [u64; Self::DEPTH];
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
    fn pack(&self, pieces: &[&[u8]], column: usize, _: usize, panel: &mut Self::Panel) {
        for (row, piece) in panel.iter_mut().zip(pieces) {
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
    ) {
        affine(self.isa, panel, depth, factors, sums.each_mut());
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        self.maps.finish(sums, query, answer);
    }
}

/// Adds to each sum its matrices applied to the first `steps` rows, two rows to a `ternarylogic`.
#[inline(always)]
pub(super) fn affine<const L: usize, const STEPS: usize>(
    _: Avx512,
    panel: &[[__m512i; VECTORS]; STEPS],
    steps: usize,
    matrices: &[[u64; STEPS]; L],
    sums: [&mut [__m512i; VECTORS]; L],
) {
    const XOR3: i32 = 0x96;
    let mut held: [_; L] = std::array::from_fn(|lane| *sums[lane]);
    for pair in 0..steps.div_ceil(2).min(STEPS / 2) {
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
