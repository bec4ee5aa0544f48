//! The sums of the tags that each of many bit vectors selects.
//!
//! Bit `j` of such a sum is the parity of the vector and *plane* `j`, which has bit `j` of every tag. So
//! a *band* of tags is turned into planes once, and each vector then costs one logic instruction for
//! each register of each plane.

// Counted loops over fixed arrays are what the compiler unrolls into registers.
#![allow(clippy::needless_range_loop)]

use bytemuck::{Pod, Zeroable, zeroed_vec};

use crate::simd::{self, Loops, Wide, prefetch};

/// The tags in a band. All its planes stay in L2, and a few vectors' parts in L1.
pub(super) const BAND_TAGS: usize = 1 << 15;
const BAND_BYTES: usize = BAND_TAGS / 8;
const PLANES: usize = 64;
const LINE_BYTES: usize = 64;

/// A cache line, which is as long as the widest register.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct AlignedBytes([u8; LINE_BYTES]);

/// The planes of up to [`BAND_TAGS`] tags of 64 bits.
pub(super) struct TagBand {
    /// By group of planes, then by register, then by plane, which is the order that a tile reads them in.
    lines: Vec<AlignedBytes>,
    /// The limit on the width of registers that the planes were laid out for.
    most_bits: usize,
}

impl TagBand {
    /// The planes of every `stride`-th word of `tags`.
    pub fn new(tags: &[u64], stride: usize) -> Self {
        Self::within(simd::most_bits(), tags, stride)
    }

    fn within(most_bits: usize, tags: &[u64], stride: usize) -> Self {
        let mut lines = zeroed_vec(PLANES * tags.len().div_ceil(8 * LINE_BYTES * stride));
        simd::run_within(most_bits, Transposition { tags, stride, lines: &mut lines });
        Self { lines, most_bits }
    }

    /// Adds to every `stride`-th of `sums` the tags that its bit vector in `vectors` selects. This is
    /// band `number` of the tags. A vector that ends early is padded with zeros.
    pub fn select(&self, number: usize, vectors: &[&[u8]], sums: &mut [u64], stride: usize) {
        let start = number * BAND_BYTES;
        let selection = Selection { lines: &self.lines, start, vectors, sums, stride };
        simd::run_within(self.most_bits, selection);
    }
}

/// The planes that a tile takes at a time. Only AVX-512 has 32 registers.
const fn group_planes<W: Wide>() -> usize {
    if W::WORDS == 8 { 4 } else { 2 }
}

struct Transposition<'a> {
    tags: &'a [u64],
    stride: usize,
    lines: &'a mut [AlignedBytes],
}

impl Loops for Transposition<'_> {
    #[inline(always)]
    fn run<W: Wide>(self, wide: W) {
        let registers: &mut [W::Vector] = bytemuck::cast_slice_mut(self.lines);
        let steps = registers.len() / PLANES;
        let size = group_planes::<W>();
        for (step, tags) in self.tags.chunks(64 * W::WORDS * self.stride).enumerate() {
            for (group, planes) in transpose(wide, tags, self.stride).chunks(size).enumerate() {
                registers[(group * steps + step) * size..][..size].copy_from_slice(planes);
            }
        }
    }
}

struct Selection<'a> {
    lines: &'a [AlignedBytes],
    /// The byte of each vector at which the band begins.
    start: usize,
    vectors: &'a [&'a [u8]],
    sums: &'a mut [u64],
    stride: usize,
}

impl Loops for Selection<'_> {
    #[inline(always)]
    fn run<W: Wide>(self, wide: W) {
        match group_planes::<W>() {
            4 => self.in_tiles::<W, 6, 4>(wide),
            _ => self.in_tiles::<W, 5, 2>(wide),
        }
    }
}

impl Selection<'_> {
    /// Takes `VECTORS` vectors at a time through all the planes, `GROUP` planes at a time.
    #[inline(always)]
    fn in_tiles<W: Wide, const VECTORS: usize, const GROUP: usize>(self, wide: W) {
        let planes: &[W::Vector] = bytemuck::cast_slice(self.lines);
        let steps = planes.len() / PLANES;
        // The odd line keeps the copies from falling in the same sets of L1.
        let mut copies = [[AlignedBytes::zeroed(); BAND_BYTES / LINE_BYTES + 1]; VECTORS];
        let mut totals = [[W::Vector::zeroed(); PLANES]; VECTORS];

        for (tile, vectors) in self.vectors.chunks(VECTORS).enumerate() {
            // A last tile that is short takes its last vector again, and those sums are dropped.
            let mut parts: [&[W::Vector]; VECTORS] = [&[]; VECTORS];
            for (index, (part, copy)) in parts.iter_mut().zip(&mut copies).enumerate() {
                let vector = vectors[index.min(vectors.len() - 1)];
                let room = &mut bytemuck::cast_slice_mut(copy)[..steps];
                *part = as_registers(vector.get(self.start..).unwrap_or_default(), room);
            }
            let next_tile = self.vectors.iter().skip(VECTORS * (tile + 1)).take(VECTORS);
            for (group, planes) in planes.as_chunks::<GROUP>().0.chunks(steps).enumerate() {
                // The next tile's parts come from memory meanwhile, a little with each group.
                let share = BAND_BYTES * GROUP / PLANES;
                for next in next_tile.clone() {
                    let first = next.as_ptr().wrapping_add(self.start + share * group);
                    (0..share / LINE_BYTES)
                        .for_each(|line| prefetch(first.wrapping_add(LINE_BYTES * line)));
                }
                let held = products(wide, parts, planes);
                for vector in 0..VECTORS {
                    totals[vector][GROUP * group..][..GROUP].copy_from_slice(&held[vector]);
                }
            }
            for (index, totals) in totals.iter_mut().take(vectors.len()).enumerate() {
                self.sums[(VECTORS * tile + index) * self.stride] ^= parities(wide, totals);
            }
        }
    }
}

/// The start of `bytes`, as many registers as `room` has. They are read in place if they are aligned and all
/// there, as expanded keys are. Otherwise they are copied into `room`, with zeros where `bytes` run out.
#[inline(always)]
fn as_registers<'a, R: Pod>(bytes: &'a [u8], room: &'a mut [R]) -> &'a [R] {
    if let Some(Ok(in_place)) = bytes.get(..size_of_val(room)).map(bytemuck::try_cast_slice) {
        return in_place;
    }
    let length = bytes.len().min(size_of_val(room));
    let (copied, padding) = bytemuck::cast_slice_mut::<_, u8>(room).split_at_mut(length);
    copied.copy_from_slice(&bytes[..length]);
    padding.fill(0);
    room
}

/// For each of `parts` and each plane of a group, a register whose parity is that of their product.
#[inline(always)]
fn products<W: Wide, const VECTORS: usize, const GROUP: usize>(
    wide: W,
    parts: [&[W::Vector]; VECTORS],
    planes: &[[W::Vector; GROUP]],
) -> [[W::Vector; GROUP]; VECTORS] {
    let parts: [_; VECTORS] = std::array::from_fn(|vector| &parts[vector][..planes.len()]);
    let mut held = [[W::Vector::zeroed(); GROUP]; VECTORS];
    for step in 0..planes.len() {
        for vector in 0..VECTORS {
            for plane in 0..GROUP {
                let product = wide.and(parts[vector][step], planes[step][plane]);
                held[vector][plane] = wide.xor(held[vector][plane], product);
            }
        }
    }
    held
}

/// The word whose bit `j` is the parity of `registers[j]`. The registers are left as scrap.
///
/// Each round halves the fields in which the parities lie, and so puts two registers into one.
#[inline(always)]
fn parities<W: Wide>(wide: W, registers: &mut [W::Vector; PLANES]) -> u64 {
    for side in [32, 16, 8, 4, 2, 1] {
        let mask = low_halves::<W>(side);
        for index in 0..side {
            let low = registers[index];
            let low = wide.xor(low, wide.shift(low, -(side as i32)));
            let high = registers[index + side];
            let high = wide.xor(high, wide.shift(high, side as i32));
            registers[index] = wide.xor(high, wide.and(wide.xor(low, high), mask));
        }
    }
    bytemuck::cast_slice::<_, u64>(&registers[..1]).iter().fold(0, |sum, word| sum ^ word)
}

/// A mask of the low half of each field of `2 * side` bits.
#[inline(always)]
fn low_halves<W: Wide>(side: usize) -> W::Vector {
    let words = [u64::MAX / ((1 << side) + 1); 8];
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..W::WORDS]))
}

/// The 64 planes of one step's tags.
#[inline(always)]
fn transpose<W: Wide>(wide: W, tags: &[u64], stride: usize) -> [W::Vector; 64] {
    let mut rows = [Zeroable::zeroed(); 64];
    deal::<W>(tags, stride, bytemuck::cast_slice_mut(&mut rows));
    // In each square of twice this side, two corners trade places.
    for side in [32, 16, 8, 4, 2, 1] {
        let mask = low_halves::<W>(side);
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
    use crate::testing;

    #[test]
    fn every_width_sums_the_tags_that_are_selected() {
        let rng = &mut testing::rng(27);
        let counts = [1, 63, 128, 513, BAND_TAGS, BAND_TAGS + 9];
        for (count, bits, stride) in iproduct!(counts, [0, 256, 512], [1, 2]) {
            let tags = (0..count * stride).map(|_| rng.random()).collect_vec();
            let lengths = [count.div_ceil(8); 6].into_iter().chain([count / 16]);
            let vectors = lengths
                .map(|bytes| (0..bytes).map(|_| rng.random::<u8>()).collect_vec())
                .collect_vec();
            let mut aligned = zeroed_vec::<AlignedBytes>(count.div_ceil(8 * LINE_BYTES));
            rng.fill(bytemuck::cast_slice_mut::<_, u8>(&mut aligned));
            let vectors = vectors.iter().map(Vec::as_slice);
            let vectors = vectors.chain([bytemuck::cast_slice(&aligned)]).collect_vec();

            let mut sums = vec![0; vectors.len() * stride];
            let last = stride - 1;
            for (number, tags) in tags[last..].chunks(BAND_TAGS * stride).enumerate() {
                TagBand::within(bits, tags, stride).select(
                    number,
                    &vectors,
                    &mut sums[last..],
                    stride,
                );
            }

            for (vector, sum) in vectors.iter().zip(sums.chunks(stride)) {
                let places = 0..count.min(8 * vector.len());
                let selected = places.filter(|at| vector[at / 8] >> (at % 8) & 1 == 1);
                assert_eq!(sum[last], selected.fold(0, |sum, at| sum ^ tags[at * stride + last]));
            }
        }
    }
}
