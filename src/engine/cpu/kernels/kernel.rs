//! The `Kernel` trait, and the helpers that all kernels share.

use std::mem::MaybeUninit;

use bytemuck::{Pod, Zeroable};

pub(super) use crate::engine::cpu::prefetch::Prefetcher;
use crate::engine::cpu::prefetch::prefetch;

/// One way to multiply. A *lane* is what it multiplies a panel by: a query, a digit or a bit of
/// one, or eight bit queries at once.
///
/// Methods are `#[inline(always)]`, so that they are compiled for the tier that runs them.
pub(in crate::engine::cpu) trait Kernel: Sync {
    /// The pieces in a panel. Unless it divides 256, `expand` may reach past the end of a task.
    const DEPTH: usize;
    /// The bytes of each piece in a panel.
    const WIDTH: usize;
    /// The lanes in a tile: a power of two up to 32.
    const LANES: usize;
    /// The bytes in a span. The kernel skips the spans at a panel's end that no piece reaches.
    const SPAN: usize = Self::WIDTH;
    /// The blocks of `DEPTH` pieces whose coefficients one `expand` prepares.
    const BLOCKS: usize = 1;
    /// How often one `pack` ticks the prefetcher for each span.
    const PACK_TICKS: usize;
    /// How often one `tile` ticks the prefetcher for each span.
    const TILE_TICKS: usize;

    /// `DEPTH` by `WIDTH` bytes of the share, in the form that `tile` reads.
    type Panel: Zeroable;
    /// One lane's `DEPTH` coefficients, in the form that `tile` reads.
    type Factors: Zeroable;
    /// One lane's running sum over `WIDTH` columns.
    type Sum: Zeroable;

    /// The number of lanes that `queries` queries take.
    fn lanes(&self, queries: usize) -> usize;

    /// The number of panels that a strip becomes.
    fn planes(&self) -> usize {
        1
    }

    /// The most queries that go through the share together. More would shrink a task's columns.
    fn max_queries(&self) -> usize;

    /// Prepares each lane's coefficients from piece `first` on, block after block. Past the last they are zero.
    fn expand(&self, queries: &[&[u8]], first: usize, factors: &mut [Self::Factors]);

    /// Packs up to `DEPTH` pieces from `column` on. The rest of the panel may keep stale data.
    fn pack(
        &self,
        pieces: &[&[u8]],
        column: usize,
        plane: usize,
        panel: &mut Self::Panel,
        ahead: &mut Prefetcher,
    );

    /// Adds each lane times the panel to its sum. Factors past `depth` are zero.
    fn tile<const L: usize>(
        &self,
        panel: &Self::Panel,
        depth: usize,
        factors: &[Self::Factors; L],
        sums: &mut [Self::Sum; L],
        ahead: &mut Prefetcher,
    );

    /// Writes `WIDTH` bytes of a query's answer from a strip's sums, which lie plane after plane.
    fn finish(&self, sums: &[Self::Sum], query: usize, answer: &mut [u8]);
}

/// A value that starts on a cache line.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub(in crate::engine::cpu) struct Aligned<T>(pub(super) T);

/// The value at `offset`, as if zeros followed `bytes`.
#[inline(always)]
pub(in crate::engine::cpu) fn read<T: Pod>(bytes: &[u8], offset: usize) -> T {
    #[cold]
    #[inline(never)]
    fn padded<'a, T: Pod>(tail: &[u8], spare: &'a mut MaybeUninit<T>) -> &'a [u8] {
        let value = bytemuck::bytes_of_mut(spare.write(T::zeroed()));
        value[..tail.len()].copy_from_slice(tail);
        value
    }
    let mut spare = MaybeUninit::<T>::uninit();
    let whole = match bytes.get(offset..offset + size_of::<T>()) {
        Some(whole) => whole,
        None => padded(bytes.get(offset..).unwrap_or_default(), &mut spare),
    };
    // SAFETY: `whole` is as long as a `T`, and any bytes are one. bytemuck's safe read passes the
    // value through a `Result`, which compiles to moves split at the first byte.
    unsafe { whole.as_ptr().cast::<T>().read_unaligned() }
}

/// A query's bits, from the byte that holds bit `first`. A batch has more queries than the hardware
/// can follow, so each is fetched ahead.
#[inline(always)]
pub(super) fn read_bits<T: Pod>(query: &[u8], first: usize) -> T {
    prefetch(query.as_ptr().wrapping_add(first / 8 + 64));
    read(query, first / 8)
}

/// Transposes 8 bytes as a matrix of bits: bit `j` of byte `i` becomes bit `i` of byte `j`.
#[inline(always)]
pub(super) fn transpose_bits(mut x: u64) -> u64 {
    for (shift, mask) in
        [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0xF0F0_F0F0)]
    {
        let swap = (x ^ x >> shift) & mask;
        x ^= swap ^ swap << shift;
    }
    x
}
