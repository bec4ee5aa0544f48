//! The kernels' timings on a card, and the choice of the quickest for a batch.

use std::{collections::HashMap, sync::Mutex};

use super::{
    arithmetic::{Arithmetic, Family},
    kernel::Kernel,
};

/// The bytes in each of the rows that kernels are timed on.
pub(super) const ROW_BYTES: usize = 4096;

/// A card's timings so far, by family: the seconds that each kernel takes for a workgroup's lanes on one row.
#[derive(Default)]
pub(super) struct KernelTimings(pub Mutex<HashMap<Family, Vec<(Kernel, f64)>>>);

/// The timed kernels for one field and kind of coefficients. There is at least one.
pub(super) struct Ranking {
    pub timings: Vec<(Kernel, f64)>,
    pub arithmetic: Arithmetic,
}

impl Ranking {
    /// The quickest kernel for a batch of `queries` queries, and the work that it does in a second,
    /// as `Sizes` counts it. A wide tile pays for the lanes that it leaves empty.
    pub fn best(&self, queries: usize) -> (Kernel, f64) {
        let best = self
            .timings
            .iter()
            .min_by(|a, b| self.seconds(a, queries).total_cmp(&self.seconds(b, queries)));
        let &(kernel, seconds) = best.expect("there is a kernel");
        let work = ROW_BYTES
            * kernel.group_lanes()
            * kernel.arithmetic(self.arithmetic).slot_bits as usize;
        (kernel, work as f64 / seconds)
    }

    /// Rows a second on a full batch, to compare cards by.
    pub fn speed(&self) -> f64 {
        self.timings.iter().map(|timing| 1.0 / self.seconds(timing, 512)).fold(0.0, f64::max)
    }

    fn seconds(&self, (kernel, seconds): &(Kernel, f64), queries: usize) -> f64 {
        let lanes = queries.saturating_mul(kernel.arithmetic(self.arithmetic).planes as usize);
        lanes.div_ceil(kernel.group_lanes()) as f64 * seconds
    }
}

#[cfg(test)]
impl KernelTimings {
    /// Makes `kernel` the only one of its family.
    pub fn pin(&self, kernel: Kernel) {
        self.0.lock().unwrap().insert(kernel.family, vec![(kernel, 1e-7)]);
    }
}
