//! GF(2^w) with GFNI, for batches so small that every lane fits in registers.
//!
//! These are bound by memory, and packing a panel would be a third of their work. So the tile
//! reads the share where it lies.

use super::{affine::Affine, byte_maps::ByteMaps, gfni, kernel::read};
use crate::engine::cpu::{
    prefetch::Prefetcher,
    product::{Method, Product, Task, TaskSize},
};

/// The most columns in a task, so that the sums of eight lanes fit in L1.
const MAX_WIDTH: usize = 4096;

/// The streaming GFNI method, for up to `LANES` lanes. It holds `VECTORS` vectors of each in registers while
/// `DEPTH` pieces are added to them. The fewer the pieces, the nearer the reads are to memory order.
pub(in crate::engine::cpu) struct GfniStream<
    I,
    const LANES: usize,
    const VECTORS: usize,
    const DEPTH: usize,
> {
    isa: I,
    maps: ByteMaps<u64>,
}

impl<I: Affine, const LANES: usize, const VECTORS: usize, const DEPTH: usize>
    GfniStream<I, LANES, VECTORS, DEPTH>
{
    pub fn new(isa: I, product: &Product) -> Self {
        Self { isa, maps: gfni::maps(product.field) }
    }
}

impl<I: Affine, const LANES: usize, const VECTORS: usize, const DEPTH: usize> Method
    for GfniStream<I, LANES, VECTORS, DEPTH>
{
    fn task_size(&self, queries: usize) -> TaskSize {
        assert!(self.maps.lanes(queries) <= LANES);
        TaskSize { queries, columns: MAX_WIDTH }
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let queries = product.queries;
        let width = I::BYTES * VECTORS;
        let strips = task.columns.len().div_ceil(width);
        let mut sums: Vec<[[I::Vector; VECTORS]; LANES]> = bytemuck::zeroed_vec(strips);
        let mut matrices = [[0; DEPTH]; LANES];
        let gather = |first: usize| -> [&[u8]; DEPTH] {
            std::array::from_fn(|i| {
                if first + i < task.pieces.end { product.part(task, first + i) } else { &[] }
            })
        };
        let mut next = gather(task.pieces.start);
        for first in task.pieces.clone().step_by(DEPTH) {
            let block = std::mem::replace(&mut next, gather(first + DEPTH));
            let pairs = &block.as_chunks::<2>().0[..DEPTH.min(task.pieces.end - first).div_ceil(2)];
            let mut ahead = Prefetcher::new(&next, task.columns.len(), strips * DEPTH / 2);
            self.maps.expand(queries, first, &mut matrices);
            for (strip, sums) in sums.iter_mut().enumerate() {
                let mut held = *sums;
                for (pair, [upper, lower]) in pairs.iter().enumerate() {
                    ahead.tick();
                    let rows = [read(upper, strip * width), read(lower, strip * width)];
                    gfni::add_pair(self.isa, &mut held, rows, &matrices, pair);
                }
                *sums = held;
            }
        }
        let mut parts = vec![0; queries.len() * strips * width];
        for (query, part) in parts.chunks_exact_mut(strips * width).enumerate() {
            for (sums, strip) in sums.iter().zip(part.chunks_exact_mut(width)) {
                self.maps.finish(sums, query, strip);
            }
        }
        parts
    }
}
