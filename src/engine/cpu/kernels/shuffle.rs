//! GF(2^w) with AVX2: `pshufb` looks each nibble up in a table of its 16 images.

use std::{arch::x86_64::*, array, ops::BitXor};

use bytemuck::Zeroable;

use super::{
    byte_maps::ByteMaps,
    kernel::{Kernel, Prefetcher, read},
};
use crate::engine::cpu::{isa::Avx2, product::Product};

/// The shuffling kernel, with `DEPTH` pieces in a panel.
pub(in crate::engine::cpu) struct Shuffle<const DEPTH: usize> {
    _isa: Avx2,
    maps: ByteMaps<Nibbles>,
}

/// Multiplication by one coefficient, as two tables of 16 bytes: for a byte's low nibble, and for its high one.
#[derive(Clone, Copy, Zeroable)]
pub(in crate::engine::cpu) struct Nibbles([u128; 2]);

impl BitXor for Nibbles {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self([self.0[0] ^ other.0[0], self.0[1] ^ other.0[1]])
    }
}

impl<const DEPTH: usize> Shuffle<DEPTH> {
    pub fn new(isa: Avx2, product: &Product) -> Self {
        let table = |images: &[u8]| {
            let image = |nibble: usize| {
                (0..4).fold(0, |sum, i| sum ^ (images[i] * (nibble >> i & 1) as u8))
            };
            u128::from_le_bytes(array::from_fn(image))
        };
        let map = |images: [u8; 8]| Nibbles([table(&images[..4]), table(&images[4..])]);
        Self { _isa: isa, maps: ByteMaps::new(product.field, map) }
    }
}

impl<const DEPTH: usize> Kernel for Shuffle<DEPTH> {
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = 64;
    const LANES: usize = 4;
    const PACK_TICKS: usize = 0;
    const TILE_TICKS: usize = DEPTH;
    /// For each piece, two vectors of its bytes' low nibbles, and two of their high ones.
    type Panel = [[[__m256i; 2]; 2]; DEPTH];
    type Factors = [Nibbles; DEPTH];
    type Sum = [__m256i; 2];

    fn lanes(&self, queries: usize) -> usize {
        self.maps.lanes(queries)
    }

    fn max_queries(&self) -> usize {
        32 / self.lanes(1)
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
        _: &mut Prefetcher,
    ) {
        for ([low, high], piece) in panel.iter_mut().zip(pieces) {
            let bytes: [__m256i; 2] = read(piece, column);
            for v in 0..2 {
                // SAFETY: `self._isa` proves that the processor has AVX2.
                unsafe {
                    let nibble = _mm256_set1_epi8(0x0F);
                    low[v] = _mm256_and_si256(bytes[v], nibble);
                    high[v] = _mm256_and_si256(_mm256_srli_epi16::<4>(bytes[v]), nibble);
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
        let mut held = *sums;
        for step in 0..depth.min(DEPTH) {
            ahead.tick();
            for half in 0..2 {
                let nibbles = panel[step][half];
                for lane in 0..L {
                    // SAFETY: `self._isa` proves that the processor has AVX2.
                    unsafe {
                        let table = _mm256_broadcastsi128_si256(bytemuck::cast(
                            factors[lane][step].0[half],
                        ));
                        for v in 0..2 {
                            held[lane][v] = _mm256_xor_si256(
                                held[lane][v],
                                _mm256_shuffle_epi8(table, nibbles[v]),
                            );
                        }
                    }
                }
            }
        }
        *sums = held;
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        self.maps.finish(sums, query, answer);
    }
}
