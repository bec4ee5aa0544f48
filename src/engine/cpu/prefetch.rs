//! Prefetches the share's next pieces while a kernel works on the current ones.

pub(super) use crate::simd::prefetch;

const LINE: usize = 64;

/// Walks pieces in memory order, a few cache lines at each tick of a kernel's inner loop.
///
/// The hardware cannot guess that order from strided reads, and lines asked for in bursts
/// overflow its queue of misses and stall the arithmetic.
pub(super) struct Prefetcher<'a> {
    next: *const u8,
    end: *const u8,
    bytes_per_tick: usize,
    rest: std::slice::Iter<'a, &'a [u8]>,
}

impl<'a> Prefetcher<'a> {
    /// A prefetcher that covers `pieces`, of up to `width` bytes each, in about `ticks` ticks.
    #[inline(always)]
    pub fn new(pieces: &'a [&'a [u8]], width: usize, ticks: usize) -> Self {
        let lines = width.div_ceil(LINE).div_ceil((ticks / pieces.len().max(1)).max(1));
        // Touch every piece now, so that the misses in the TLB overlap.
        pieces
            .iter()
            .for_each(|piece| prefetch(piece.as_ptr().wrapping_add(piece.len().saturating_sub(1))));
        let null = std::ptr::null();
        Self { next: null, end: null, bytes_per_tick: lines * LINE, rest: pieces.iter() }
    }

    #[inline(always)]
    pub fn tick(&mut self) {
        if self.next >= self.end {
            let Some(piece) = self.rest.next() else { return };
            self.next = piece.as_ptr();
            self.end = piece.as_ptr_range().end;
        }
        let stop = self.next.wrapping_add(self.bytes_per_tick);
        while self.next < stop {
            prefetch(self.next);
            self.next = self.next.wrapping_add(LINE);
        }
    }
}
