//! GF(2^w) with GFNI: `gf2p8affine` applies an 8 by 8 bit matrix to 64 bytes at once.

use std::arch::x86_64::*;

use super::{
    byte_maps::ByteMaps,
    kernel::{Kernel, Prefetcher, read, transpose_bits},
};
use crate::engine::cpu::{isa::Avx512, product::Product};
use crate::field::Field;

const DEPTH: usize = 32;
/// A tile holds this many vectors of each of four lanes: half of the registers.
const VECTORS: usize = 4;

pub(in crate::engine::cpu) struct Gfni {
    isa: Avx512,
    maps: ByteMaps<u64>,
}

impl Gfni {
    pub fn new(isa: Avx512, product: &Product) -> Self {
        Self { isa, maps: maps(product.field) }
    }
}

impl Kernel for Gfni {
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = 64 * VECTORS;
    const LANES: usize = 4;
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

/// Multiplication by each coefficient, as the matrices that the instruction takes.
pub(super) fn maps(field: &Field) -> ByteMaps<u64> {
    // The row for bit `i` of the result is byte `7 − i`.
    ByteMaps::new(field, |images| transpose_bits(u64::from_le_bytes(images)).swap_bytes())
}

/// Adds to each sum its matrices applied to the first `steps` rows.
#[inline(always)]
pub(super) fn affine<const L: usize, const STEPS: usize, const V: usize>(
    isa: Avx512,
    panel: &[[__m512i; V]; STEPS],
    steps: usize,
    matrices: &[[u64; STEPS]; L],
    sums: [&mut [__m512i; V]; L],
    ahead: &mut Prefetcher,
) {
    let mut held: [_; L] = std::array::from_fn(|lane| *sums[lane]);
    for pair in 0..steps.div_ceil(2).min(STEPS / 2) {
        ahead.tick();
        add_pair(isa, &mut held, [panel[2 * pair], panel[2 * pair + 1]], matrices, pair);
    }
    for lane in 0..L {
        *sums[lane] = held[lane];
    }
}

/// The inner loop's body. It takes rows in pairs because one `ternarylogic` adds two products.
#[inline(always)]
pub(super) fn add_pair<const L: usize, const STEPS: usize, const V: usize>(
    _: Avx512,
    held: &mut [[__m512i; V]; L],
    [upper, lower]: [[__m512i; V]; 2],
    matrices: &[[u64; STEPS]; L],
    pair: usize,
) {
    const XOR3: i32 = 0x96;
    for lane in 0..L {
        // SAFETY: the `Avx512` argument proves that the processor has these instructions.
        unsafe {
            let a = _mm512_set1_epi64(matrices[lane][2 * pair] as i64);
            let b = _mm512_set1_epi64(matrices[lane][2 * pair + 1] as i64);
            for v in 0..V {
                held[lane][v] = _mm512_ternarylogic_epi64::<XOR3>(
                    held[lane][v],
                    _mm512_gf2p8affine_epi64_epi8::<0>(upper[v], a),
                    _mm512_gf2p8affine_epi64_epi8::<0>(lower[v], b),
                );
            }
        }
    }
}
