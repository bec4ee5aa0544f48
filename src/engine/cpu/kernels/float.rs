//! Odd characteristic in floating point, which every vector unit multiplies quickly.
//!
//! It is exact: a panel's 64 products of two bytes sum to less than 2^24.

use super::{
    digits::{DEPTH, Digits, WIDTH},
    kernel::{Aligned, Kernel, Prefetcher},
};

/// The floating-point kernel. `HELD` columns of two lanes fill half of the vector registers.
pub(in crate::engine::cpu) struct Float<const HELD: usize>(pub Digits);

impl<const HELD: usize> Kernel for Float<HELD> {
    const DEPTH: usize = DEPTH;
    const WIDTH: usize = WIDTH;
    const LANES: usize = 2;
    const PACK_TICKS: usize = DEPTH;
    const TILE_TICKS: usize = 0;
    type Panel = Aligned<[[f32; WIDTH]; DEPTH]>;
    type Factors = [f32; DEPTH];
    type Sum = Aligned<[i32; WIDTH]>;

    fn lanes(&self, queries: usize) -> usize {
        self.0.lanes(queries)
    }

    fn planes(&self) -> usize {
        self.0.planes()
    }

    fn max_queries(&self) -> usize {
        self.0.max_queries()
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        for (lane, factors) in factors.iter_mut().enumerate() {
            widen(factors, self.0.factors(queries, lane, first));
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
        for (row, piece) in panel.0.iter_mut().zip(pieces) {
            ahead.tick();
            widen(row, self.0.plane(piece, column, plane));
        }
    }

    #[inline(always)]
    fn tile<const L: usize>(
        &self,
        panel: &Self::Panel,
        depth: usize,
        factors: &[Self::Factors; L],
        sums: &mut [Self::Sum; L],
        _: &mut Prefetcher,
    ) {
        for part in 0..WIDTH / HELD {
            let mut held = [[0.0f32; HELD]; L];
            for step in 0..depth.min(DEPTH) {
                let row = &panel.0[step].as_chunks::<HELD>().0[part];
                for lane in 0..L {
                    for i in 0..HELD {
                        held[lane][i] += factors[lane][step] * row[i];
                    }
                }
            }
            for lane in 0..L {
                let sum = &mut sums[lane].0.as_chunks_mut::<HELD>().0[part];
                for i in 0..HELD {
                    // SAFETY: the value is a whole number within 2^24 of zero.
                    sum[i] += unsafe { held[lane][i].to_int_unchecked::<i32>() };
                }
            }
        }
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        self.0.finish(sums.len(), query, answer, |sum, column| sums[sum].0[column]);
    }
}

#[inline(always)]
fn widen<const N: usize>(floats: &mut [f32; N], bytes: [impl Into<f32> + Copy; N]) {
    for i in 0..N {
        floats[i] = bytes[i].into();
    }
}
