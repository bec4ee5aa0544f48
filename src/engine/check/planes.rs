//! The sums of the tags that each of many bit vectors selects.
//!
//! Bit `j` of such a sum is the parity of the vector and *plane* `j`, which has bit `j` of every tag. So
//! a band of tags is turned into planes once, and each vector then costs one logic instruction a plane.

// Counted loops over fixed arrays are what the compiler unrolls into registers.
#![allow(clippy::needless_range_loop)]

use bytemuck::{Zeroable, zeroed_vec};

use crate::simd::{Loops, Wide, prefetch};

/// The words of each plane in a band. All its planes stay in L2, and a few vectors' parts in L1.
const BAND: usize = 512;
/// The number of vectors whose running parities one tile holds.
const VECTORS: usize = 4;

/// Adds to each of `sums` the `tags` that its bit vector in `vectors` selects. A tag and a sum each
/// have `stride` words, and this handles only the first.
pub(super) struct Select<'a> {
    pub vectors: &'a [&'a [u8]],
    pub tags: &'a [u64],
    pub sums: &'a mut [u64],
    pub stride: usize,
}

impl Loops for Select<'_> {
    #[inline(always)]
    fn run<W: Wide>(self, wide: W) {
        // Only AVX-512 has 32 registers.
        if W::WORDS == 8 { self.in_tiles::<W, 4>(wide) } else { self.in_tiles::<W, 2>(wide) }
    }
}

impl Select<'_> {
    /// A *step* is the tags that fill one register of each plane.
    #[inline(always)]
    fn in_tiles<W: Wide, const PLANES: usize>(self, wide: W) {
        let Self { vectors, tags, sums, stride } = self;
        let step_tags = 64 * W::WORDS * stride;
        let most_steps = tags.len().div_ceil(step_tags).min(BAND / W::WORDS);
        // By group of planes, and then by step.
        let mut planes: Vec<[W::Vector; PLANES]> = zeroed_vec(64 / PLANES * most_steps);
        let mut parts: Vec<W::Vector> = zeroed_vec(VECTORS * most_steps);
        for (band, tags) in tags.chunks(64 * BAND * stride).enumerate() {
            let steps = tags.len().div_ceil(step_tags);
            for (step, tags) in tags.chunks(step_tags).enumerate() {
                for (group, some) in transpose(wide, tags, stride).as_chunks().0.iter().enumerate()
                {
                    planes[group * steps + step] = *some;
                }
            }
            let all = vectors;
            for (tile, vectors) in all.chunks(VECTORS).enumerate() {
                // Planes are zero past the last tag, so whatever is left in a part there does no harm.
                for (vector, part) in vectors.iter().zip(parts.chunks_mut(steps)) {
                    let rest = &vector[8 * BAND * band..];
                    let part = bytemuck::cast_slice_mut(part);
                    let length = rest.len().min(part.len());
                    part[..length].copy_from_slice(&rest[..length]);
                }
                for (group, planes) in planes.chunks(steps).take(64 / PLANES).enumerate() {
                    // The next tile's parts come from memory meanwhile, a little with each group.
                    let bytes = 8 * BAND * PLANES / 64;
                    for next in all.iter().skip(VECTORS * (tile + 1)).take(VECTORS) {
                        let start = next.as_ptr().wrapping_add(8 * BAND * band + bytes * group);
                        (0..bytes / 64).for_each(|line| prefetch(start.wrapping_add(64 * line)));
                    }
                    for (index, bits) in
                        parities(wide, &parts, planes).into_iter().take(vectors.len()).enumerate()
                    {
                        sums[(VECTORS * tile + index) * stride] ^= bits << (PLANES * group);
                    }
                }
            }
        }
    }
}

/// For each of the vectors that lie back to back in `parts`, a bit for each plane.
#[inline(always)]
fn parities<W: Wide, const PLANES: usize>(
    wide: W,
    parts: &[W::Vector],
    planes: &[[W::Vector; PLANES]],
) -> [u64; VECTORS] {
    let parts: [_; VECTORS] =
        std::array::from_fn(|vector| &parts[vector * planes.len()..][..planes.len()]);
    let mut held = [[W::Vector::zeroed(); PLANES]; VECTORS];
    for step in 0..planes.len() {
        for vector in 0..VECTORS {
            for plane in 0..PLANES {
                held[vector][plane] = wide
                    .xor(held[vector][plane], wide.and(parts[vector][step], planes[step][plane]));
            }
        }
    }
    let mut bits = [0; VECTORS];
    for vector in 0..VECTORS {
        for plane in 0..PLANES {
            let sum = [held[vector][plane]];
            let word = bytemuck::cast_slice::<_, u64>(&sum).iter().fold(0, |sum, word| sum ^ word);
            bits[vector] |= u64::from(word.count_ones() & 1) << plane;
        }
    }
    bits
}

/// The 64 planes of one step's tags.
#[inline(always)]
fn transpose<W: Wide>(wide: W, tags: &[u64], stride: usize) -> [W::Vector; 64] {
    let mut rows = [Zeroable::zeroed(); 64];
    deal::<W>(tags, stride, bytemuck::cast_slice_mut(&mut rows));
    // In each square of twice this side, two corners trade places.
    for side in [32, 16, 8, 4, 2, 1] {
        let mask = [u64::MAX / ((1 << side) + 1); 8];
        let mask = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&mask[..W::WORDS]));
        for square in rows.chunks_exact_mut(2 * side) {
            let (upper, lower) = square.split_at_mut(side);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let swap = wide.and(wide.xor(wide.shift(*upper, -(side as i32)), *lower), mask);
                *upper = wide.xor(*upper, wide.shift(swap, side as i32));
                *lower = wide.xor(*lower, swap);
            }
        }
    }
    bytemuck::cast_slice_mut(&mut rows).iter_mut().for_each(|word: &mut u64| *word = word.to_le());
    rows
}

/// Gives each word of a register 64 tags, one in each row. Inlined, it would compile to slow gathers.
#[inline(never)]
fn deal<W: Wide>(tags: &[u64], stride: usize, rows: &mut [u64]) {
    for (word, tags) in tags.chunks(64 * stride).enumerate() {
        for (row, tag) in rows.chunks_exact_mut(W::WORDS).zip(tags.iter().step_by(stride)) {
            row[word] = *tag;
        }
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};
    use rand::RngExt;

    use super::*;
    use crate::{simd, testing};

    #[test]
    fn every_width_sums_the_tags_that_are_selected() {
        let rng = &mut testing::rng(27);
        let counts = [1, 63, 128, 513, 64 * BAND, 64 * BAND + 9];
        for (count, bits, stride) in iproduct!(counts, [0, 256, 512], [1, 2]) {
            let tags = (0..count * stride).map(|_| rng.random()).collect_vec();
            let vectors =
                [(); 7].map(|()| (0..count.div_ceil(8)).map(|_| rng.random::<u8>()).collect_vec());
            let mut sums = vec![0; 7 * stride];
            let vectors = &vectors.each_ref().map(Vec::as_slice);
            let last = stride - 1;
            simd::run_within(
                bits,
                Select { vectors, tags: &tags[last..], sums: &mut sums[last..], stride },
            );
            for (vector, sum) in vectors.iter().zip(sums.chunks(stride)) {
                let selected = (0..count).filter(|at| vector[at / 8] >> (at % 8) & 1 == 1);
                assert_eq!(sum[last], selected.fold(0, |sum, at| sum ^ tags[at * stride + last]));
            }
        }
    }
}
