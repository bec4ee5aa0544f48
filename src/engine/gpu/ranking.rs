//! The kernels' timings on a card, and the choice of the quickest for a batch.

use std::{collections::HashMap, sync::Mutex};

use super::{
    arithmetic::{Arithmetic, KernelFamily},
    kernel::GpuKernel,
    util::lock,
};

/// The bytes in each of the rows that kernels are timed on.
pub(super) const ROW_BYTES: usize = 4096;
/// The queries in the batch that cards are compared on.
const FULL_BATCH: usize = 1024;

/// How one kernel did on a card.
#[derive(Debug, Clone, Copy)]
pub(super) struct KernelTiming {
    pub kernel: GpuKernel,
    /// The time for one workgroup's lanes on one row.
    pub seconds: f64,
    /// The workgroups in a job with which it was that quick.
    pub workgroups: usize,
}

impl KernelTiming {
    /// The work that the kernel does in a second, as `Sizes` counts it.
    pub fn rate(&self) -> f64 {
        (ROW_BYTES * self.kernel.group_lanes() * self.kernel.lane_bits()) as f64 / self.seconds
    }
}

/// A card's timings so far, by family.
#[derive(Default)]
pub(super) struct KernelTimings(pub Mutex<HashMap<KernelFamily, Vec<KernelTiming>>>);

impl KernelTimings {
    /// The best [`KernelTiming::rate`] of any kernel so far.
    pub fn best_rate(&self) -> Option<f64> {
        lock(&self.0).values().flatten().map(KernelTiming::rate).reduce(f64::max)
    }
}

/// The timed kernels for one field and kind of coefficients. There is at least one.
pub(super) struct Ranking {
    pub timings: Vec<KernelTiming>,
    pub arithmetic: Arithmetic,
}

impl Ranking {
    /// The quickest kernel for a pass of `queries` queries. A wide tile pays for the lanes that it leaves empty.
    pub fn best(&self, queries: usize) -> KernelTiming {
        let by_time = |a: &&KernelTiming, b: &&KernelTiming| {
            self.seconds(a, queries).total_cmp(&self.seconds(b, queries))
        };
        *self.timings.iter().min_by(by_time).expect("there is a kernel")
    }

    /// How many of `queries` queries the next pass should take: all, or those that fill some kernel's
    /// tiles, if a narrower kernel does the rest in less time than a tile that is mostly empty.
    pub fn next_pass(&self, queries: usize) -> usize {
        let least = |queries| self.seconds(&self.best(queries), queries);
        let two_passes = |first: usize| least(first) + least(queries - first);

        let mut best = queries;
        for timing in &self.timings {
            let tile = (timing.kernel.group_lanes() / self.lanes_each(timing)).max(1);
            let in_full_tiles = queries / tile * tile;
            if in_full_tiles > 0 && two_passes(in_full_tiles) < two_passes(best) {
                best = in_full_tiles;
            }
        }
        best
    }

    /// Rows a second on a full batch, to compare cards by.
    pub fn speed(&self) -> f64 {
        1.0 / self.seconds(&self.best(FULL_BATCH), FULL_BATCH)
    }

    /// The lanes that one query takes in a kernel.
    fn lanes_each(&self, timing: &KernelTiming) -> usize {
        timing.kernel.arithmetic(self.arithmetic).planes as usize
    }

    /// The time that a kernel takes on one row, for `queries` queries.
    fn seconds(&self, timing: &KernelTiming, queries: usize) -> f64 {
        let lanes = queries.saturating_mul(self.lanes_each(timing));
        lanes.div_ceil(timing.kernel.group_lanes()) as f64 * timing.seconds
    }
}

#[cfg(test)]
impl KernelTimings {
    /// Makes `kernel` the only one of its family, with jobs of `workgroups` workgroups.
    pub fn pin(&self, kernel: GpuKernel, workgroups: usize) {
        lock(&self.0)
            .insert(kernel.family, vec![KernelTiming { kernel, seconds: 1e-7, workgroups }]);
    }
}
