//! Bit queries with GFNI, eight at a time.
//!
//! The panel is transposed so that a byte holds one bit of eight pieces. The coefficients of eight
//! queries for those pieces are then a bit matrix, and the loop of [`gfni`](super::gfni) applies it.

use bytemuck::Zeroable;

use super::{
    affine::Affine,
    gfni::affine,
    kernel::{Kernel, Prefetcher, read, read_bits},
};

/// The groups of eight pieces in a panel. Two deeper blocks of rows 4 KiB apart would need more ways
/// than L2 has.
const STEPS: usize = 8;

/// The GFNI kernel for bit queries. A panel is `SPANS` vectors wide, and one span of eight pieces
/// becomes eight vectors: `TILES` tiles of `VECTORS`.
pub(in crate::engine::cpu) struct GfniBits<
    I,
    const SPANS: usize,
    const TILES: usize,
    const VECTORS: usize,
>(pub I);

#[derive(Zeroable)]
pub(in crate::engine::cpu) struct Panel<Spans> {
    spans: Spans,
    /// The number of spans that the pieces reach. On a compact table's short rows, the rest would waste
    /// real time.
    used: usize,
}

impl<I: Affine, const SPANS: usize, const TILES: usize, const VECTORS: usize> Kernel
    for GfniBits<I, SPANS, TILES, VECTORS>
{
    const DEPTH: usize = 8 * STEPS;
    const WIDTH: usize = I::BYTES * SPANS;
    const LANES: usize = 4;
    const SPAN: usize = I::BYTES;
    const BLOCKS: usize = I::BYTES / STEPS;
    const PACK_TICKS: usize = STEPS;
    const TILE_TICKS: usize = TILES * STEPS / 2;
    type Panel = Panel<[[[[I::Vector; VECTORS]; STEPS]; TILES]; SPANS]>;
    type Factors = [u64; STEPS];
    type Sum = [[[I::Vector; VECTORS]; TILES]; SPANS];

    fn lanes(&self, queries: usize) -> usize {
        queries.div_ceil(8)
    }

    fn max_queries(&self) -> usize {
        256
    }

    #[inline(always)]
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]) {
        let lanes = queries.len().div_ceil(8);
        for (lane, eight) in queries.chunks(8).enumerate() {
            // The instruction takes the row for bit `i` of the result from byte `7 − i`.
            let mut bits = [Zeroable::zeroed(); 8];
            for i in 0..8 {
                if let Some(query) = eight.get(i) {
                    bits[7 - i] = read_bits(query, first);
                }
            }
            let columns = self.0.interleave(bits);
            let pairs: &[[u64; 2]] = bytemuck::cast_slice(&columns);
            for block in 0..Self::BLOCKS {
                let pair =
                    |step: usize| pairs[(block % 2 * 4 + step) * Self::BLOCKS / 2 + block / 2];
                factors[block * lanes + lane] =
                    bytemuck::cast([pair(0), pair(1), pair(2), pair(3)]);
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
        let longest = pieces.iter().fold(0, |longest, piece| piece.len().max(longest));
        let used = longest.saturating_sub(column).div_ceil(I::BYTES).min(SPANS);
        panel.used = used;
        for (step, eight) in pieces.chunks(8).take(STEPS).enumerate() {
            let eight: [&[u8]; 8] =
                std::array::from_fn(|i| eight.get(7 - i).copied().unwrap_or_default());
            for span in 0..used {
                ahead.tick();
                let mut rows = [Zeroable::zeroed(); 8];
                for i in 0..8 {
                    rows[i] = read(eight[i], column + I::BYTES * span);
                }
                // With the data as the matrix, the unit vectors read out its transpose.
                let columns = self.0.interleave(rows);
                let units = self.0.splat(0x8040_2010_0804_0201);
                for v in 0..8 {
                    panel.spans[span][v / VECTORS][step][v % VECTORS] =
                        self.0.affine(units, columns[v]);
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
        for (tile, panel) in panel.spans[..panel.used].as_flattened().iter().enumerate() {
            let sums = sums.each_mut().map(|sum| &mut sum.as_flattened_mut()[tile]);
            affine(self.0, panel, depth.div_ceil(8), factors, sums, ahead);
        }
    }

    #[inline(always)]
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]) {
        for (sum, span) in sums[query / 8].iter().zip(answer.chunks_exact_mut(I::BYTES)) {
            let mut pairs = [[0u16; 8]; 4];
            for (v, &vector) in sum.as_flattened().iter().enumerate() {
                let bytes = self.0.bits(vector, query % 8);
                for (quarter, pairs) in pairs.iter_mut().enumerate() {
                    pairs[v] = (bytes >> (16 * quarter)) as u16;
                }
            }
            span.copy_from_slice(&bytemuck::bytes_of(&pairs)[..I::BYTES]);
        }
    }
}
