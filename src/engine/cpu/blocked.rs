//! Runs one task of a product through the caches, blocked as a GEMM is.
//!
//! A *block* of pieces is fetched while the one before it is worked on. Each *strip* of its
//! columns is packed into a *panel* in L1, and multiplied by a few *lanes* at a time, whose sums
//! stay in registers meanwhile.

use bytemuck::{zeroed_box, zeroed_vec};

use super::{
    kernels::Kernel,
    prefetch::Prefetcher,
    product::{Method, Product, Task, TaskSize},
};

/// The most bytes of a task's sums. They should stay in L2, with two blocks of the share beside them.
const SUM_BYTES: usize = 512 << 10;
/// The most bytes in a block of the share.
const BLOCK_BYTES: usize = 256 << 10;

impl<K: Kernel> Method for K {
    fn task_size(&self, queries: usize) -> TaskSize {
        let queries =
            queries.div_ceil(queries.div_ceil(self.max_queries())).next_multiple_of(8).min(queries);
        let sum_bytes = self.lanes(queries) * self.planes() * size_of::<K::Sum>();
        let columns = (SUM_BYTES / sum_bytes * K::WIDTH).min(BLOCK_BYTES / K::DEPTH);
        TaskSize { queries, columns }
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let queries = &product.queries[task.queries.clone()];
        let lanes = self.lanes(queries.len());
        let planes = self.planes();
        let strips = task.columns.len().div_ceil(K::WIDTH);
        let mut sums: Vec<K::Sum> = zeroed_vec(strips * planes * lanes);
        let mut factors: Vec<K::Factors> = zeroed_vec(K::BLOCKS * lanes);
        let mut panel: Box<K::Panel> = zeroed_box();

        let gather = |block: &mut Vec<_>, first: usize| {
            block.clear();
            let indices = first..task.pieces.end.min(first + K::DEPTH);
            block.extend(indices.map(|index| {
                product.part_in_spans(task, index, if K::SPAN < K::WIDTH { K::SPAN } else { 1 })
            }));
        };
        let mut block = Vec::new();
        let mut next = Vec::new();
        gather(&mut next, task.pieces.start);

        // How often the kernel ticks the prefetcher in one block, so that the next arrives evenly meanwhile.
        let tiles = lanes / K::LANES + (lanes % K::LANES).count_ones() as usize;
        let ticks =
            task.columns.len().div_ceil(K::SPAN) * planes * (K::PACK_TICKS + tiles * K::TILE_TICKS);

        for (first, turn) in task.pieces.clone().step_by(K::DEPTH).zip((0..K::BLOCKS).cycle()) {
            std::mem::swap(&mut block, &mut next);
            gather(&mut next, first + K::DEPTH);
            let ahead = &mut Prefetcher::new(&next, task.columns.len(), ticks);
            if turn == 0 {
                self.expand(queries, first, &mut factors);
            }
            let factors = &factors[turn * lanes..][..lanes];
            for strip in 0..strips {
                for plane in 0..planes {
                    self.pack(&block, strip * K::WIDTH, plane, &mut panel, ahead);
                    let sums = &mut sums[(strip * planes + plane) * lanes..][..lanes];
                    multiply(self, &panel, block.len(), factors, sums, ahead);
                }
            }
        }

        let width = strips * K::WIDTH;
        let mut parts = vec![0; queries.len() * width];
        for (query, part) in parts.chunks_exact_mut(width).enumerate() {
            for (sums, strip) in
                sums.chunks_exact(planes * lanes).zip(part.chunks_exact_mut(K::WIDTH))
            {
                self.finish(sums, query, strip);
            }
        }
        parts
    }
}

/// Every lane times the panel, in tiles of a size that the compiler knows.
#[inline(always)]
fn multiply<K: Kernel>(
    kernel: &K,
    panel: &K::Panel,
    depth: usize,
    mut factors: &[K::Factors],
    mut sums: &mut [K::Sum],
    ahead: &mut Prefetcher,
) {
    macro_rules! tiles {
        ($($lanes:literal)+) => {$(
            while const { $lanes <= K::LANES } && factors.len() >= $lanes {
                let (tile_factors, tile_sums);
                (tile_factors, factors) = factors.split_first_chunk().expect("there are enough");
                (tile_sums, sums) = sums.split_first_chunk_mut().expect("a sum for each factor");
                kernel.tile::<$lanes>(panel, depth, tile_factors, tile_sums, ahead);
            }
        )+};
    }
    tiles!(32 16 8 4 2 1);
}
