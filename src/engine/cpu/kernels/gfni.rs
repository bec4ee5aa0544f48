//! GF(2^w) with GFNI: `gf2p8affine` applies an 8 by 8 bit matrix to every byte of a vector.

use super::{
    affine::Affine,
    byte_maps::ByteMaps,
    kernel::{Kernel, Prefetcher, read, transpose_bits},
};
use crate::engine::cpu::product::Product;
use crate::field::Field;

const DEPTH: usize = 32;

/// The GFNI kernel for field queries. A tile holds `VECTORS` vectors of each of four lanes: half of the
/// registers.
pub(in crate::engine::cpu) struct Gfni<I, const VECTORS: usize> {
    isa: I,
    maps: ByteMaps<u64>,
}

impl<I, const VECTORS: usize> Gfni<I, VECTORS> {
    pub fn new(isa: I, product: &Product) -> Self {
        Self { isa, maps: maps(product.field) }
    }
}

impl<I: Affine, const VECTORS: usize> Kernel for Gfni<I, VECTORS> {
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = I::BYTES * VECTORS;
    const LANES: usize = 4;
    const PACK_TICKS: usize = DEPTH / 2;
    const TILE_TICKS: usize = DEPTH / 2;
    type Panel = [[I::Vector; VECTORS]; DEPTH];
    type Factors = [u64; DEPTH];
    type Sum = [I::Vector; VECTORS];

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

/// Adds to each lane's sum in `sums` its `matrices` applied to the first `steps` rows of `panel`.
#[inline(always)]
pub(super) fn affine<I: Affine, const L: usize, const STEPS: usize, const V: usize>(
    isa: I,
    panel: &[[I::Vector; V]; STEPS],
    steps: usize,
    matrices: &[[u64; STEPS]; L],
    sums: [&mut [I::Vector; V]; L],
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

/// Adds rows `upper` and `lower`, times each lane's matrices for that `pair`, to the sums `held`. It
/// takes two rows because AVX-512 adds two products in one instruction.
#[inline(always)]
pub(super) fn add_pair<I: Affine, const L: usize, const STEPS: usize, const V: usize>(
    isa: I,
    held: &mut [[I::Vector; V]; L],
    [upper, lower]: [[I::Vector; V]; 2],
    matrices: &[[u64; STEPS]; L],
    pair: usize,
) {
    for lane in 0..L {
        let a = isa.splat(matrices[lane][2 * pair]);
        let b = isa.splat(matrices[lane][2 * pair + 1]);
        for v in 0..V {
            held[lane][v] =
                isa.xor3(held[lane][v], isa.affine(upper[v], a), isa.affine(lower[v], b));
        }
    }
}
