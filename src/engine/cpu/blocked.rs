//! One task, blocked as a GEMM is.
//!
//! A *block* of pieces is fetched into L2 while the one before it is worked on. Each *strip* of
//! its columns is packed into a *panel* in L1, and multiplied by a few *lanes* at a time, whose
//! sums stay in registers meanwhile.

use bytemuck::{zeroed_box, zeroed_vec};

use super::{
    kernels::Kernel,
    product::{Product, Task},
};

const LINE: usize = 64;

/// The task's part of each of its answers, padded to whole strips.
///
/// Always inlined, so that it takes on its caller's instruction set.
#[inline(always)]
pub(super) fn compute<K: Kernel>(kernel: &K, product: &Product, task: &Task) -> Vec<u8> {
    let queries = &product.queries[task.queries.clone()];
    let (lanes, planes) = (kernel.lanes(queries.len()), kernel.planes());
    let strips = task.columns.len().div_ceil(K::WIDTH);
    let mut sums: Vec<K::Sum> = zeroed_vec(strips * planes * lanes);
    let mut factors: Vec<K::Factors> = zeroed_vec(lanes);
    let mut panel: Box<K::Panel> = zeroed_box();

    let gather = |block: &mut Vec<_>, first: usize| {
        block.clear();
        block.extend((first..task.pieces.end.min(first + K::DEPTH)).map(|index| {
            let piece = (product.piece)(index);
            &piece[task.columns.start.min(piece.len())..task.columns.end.min(piece.len())]
        }));
    };
    let (mut block, mut next) = (Vec::new(), Vec::new());
    gather(&mut next, task.pieces.start);
    let tiles = strips * planes * lanes.div_ceil(K::LANES);
    let lines_per_tile = (K::DEPTH * (task.columns.len().div_ceil(LINE) + 1)).div_ceil(tiles);

    for first in task.pieces.clone().step_by(K::DEPTH) {
        std::mem::swap(&mut block, &mut next);
        gather(&mut next, first + K::DEPTH);
        let mut ahead = Prefetcher { piece: &[], rest: next.iter() };
        kernel.expand(queries, first, &mut factors);

        for (strip, sums) in sums.chunks_exact_mut(planes * lanes).enumerate() {
            for (plane, sums) in sums.chunks_exact_mut(lanes).enumerate() {
                kernel.pack(&block, strip * K::WIDTH, plane, &mut panel);
                for (factors, sums) in factors.chunks(K::LANES).zip(sums.chunks_mut(K::LANES)) {
                    ahead.fetch(lines_per_tile);
                    multiply(kernel, &panel, block.len(), factors, sums);
                }
            }
        }
    }

    let width = strips * K::WIDTH;
    let mut parts = vec![0; queries.len() * width];
    for (query, part) in parts.chunks_exact_mut(width).enumerate() {
        for (sums, strip) in sums.chunks_exact(planes * lanes).zip(part.chunks_exact_mut(K::WIDTH))
        {
            kernel.finish(sums, query, strip);
        }
    }
    parts
}

/// Up to `K::LANES` lanes, in tiles of a size that the compiler knows.
#[inline(always)]
fn multiply<K: Kernel>(
    kernel: &K,
    panel: &K::Panel,
    depth: usize,
    mut factors: &[K::Factors],
    mut sums: &mut [K::Sum],
) {
    macro_rules! tiles {
        ($($lanes:literal)+) => {$(
            if $lanes <= K::LANES && factors.len() >= $lanes {
                let (tile_factors, tile_sums);
                (tile_factors, factors) = factors.split_first_chunk().expect("there are enough");
                (tile_sums, sums) = sums.split_first_chunk_mut().expect("a sum for each factor");
                kernel.tile::<$lanes>(panel, depth, tile_factors, tile_sums);
            }
        )+};
    }
    tiles!(8 4 2 1);
    debug_assert!(factors.is_empty() && sums.is_empty());
}

/// Walks the next block in memory order. The hardware cannot guess that from strided reads.
struct Prefetcher<'a> {
    piece: &'a [u8],
    rest: std::slice::Iter<'a, &'a [u8]>,
}

impl Prefetcher<'_> {
    #[inline(always)]
    fn fetch(&mut self, mut lines: usize) {
        while lines > 0 {
            if self.piece.is_empty() {
                let Some(piece) = self.rest.next() else { return };
                self.piece = piece;
            }
            let (now, later) = self.piece.split_at(self.piece.len().min(lines * LINE));
            now.iter().step_by(LINE).for_each(prefetch);
            lines -= now.len().div_ceil(LINE).max(1);
            self.piece = later;
        }
    }
}

#[inline(always)]
fn prefetch(_byte: &u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch reads nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(_byte).cast());
    }
}
