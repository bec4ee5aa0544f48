//! Tests of the GPU backend against the reference. This file has the cards and cases that they share.

mod faults;
mod kernels;
mod placement;

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use itertools::{Itertools, iproduct};
use wgpu::{Limits, naga};

use super::{
    Gpu, adapter,
    arithmetic::{Arithmetic, KernelFamily},
    card::Card,
    kernel::{Algorithm, GpuKernel},
    ranking::{KernelTiming, Ranking},
    sizes::Sizes,
    testing::{DeviceFailure, gpu, or_skip, private_gpu},
};
use crate::{
    ErrorKind,
    engine::{
        Device, Engine, Rows, Verify,
        reference::Reference,
        testing::{
            assert_buckets_match, assert_every_field_matches, assert_match_reference, product,
            random_queries, random_rows, shape,
        },
    },
    field::{Coefficients, Field, Form},
    testing::{self, assert_fails_as, field},
};

/// A field of each family of kernels, and of each width of element.
const ORDERS: [u32; 7] = [2, 256, 4096, 13, 65_521, 27, 2187];

const FAMILIES: [KernelFamily; 5] = [
    KernelFamily::Binary { slot_bits: 1 },
    KernelFamily::Binary { slot_bits: 8 },
    KernelFamily::Binary { slot_bits: 16 },
    KernelFamily::Prime,
    KernelFamily::Extension,
];

/// A copy of `gpu` on its `index`-th kernel of each family, whatever the timing would say.
fn pinned(gpu: &Gpu, index: usize) -> Device {
    Device::Gpu(gpu.changed(|card| {
        card.kernel_timings = Arc::default();
        for family in FAMILIES {
            let kernels = kernels(card, family);
            card.kernel_timings.pin(kernels[index % kernels.len()], card.sizes.workgroups);
        }
    }))
}

/// The adapter's own candidates and the widest of any adapter's, or in a sweep all of those.
fn kernels(card: &Card, family: KernelFamily) -> Vec<GpuKernel> {
    let own = GpuKernel::candidates(family, &card.sizes);
    let all = GpuKernel::candidates(family, &Sizes { is_software: false, ..card.sizes });
    let is_sweep = std::env::var_os("PIRX_SWEEP").is_some();
    all.into_iter()
        .filter(|kernel| is_sweep || kernel.kind == Algorithm::Wide || own.contains(kernel))
        .collect()
}

/// Waits for what another thread is doing.
#[track_caller]
fn eventually(is_so: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed().as_secs() < 60, "it never came about");
        thread::sleep(Duration::from_millis(5));
    }
}

fn on_every_kernel(gpu: &Gpu) -> Vec<Device> {
    (0..kernels(gpu.first(), FAMILIES[0]).len()).map(|index| pinned(gpu, index)).collect()
}

/// Random rows and queries over GF(256), with the reference's answers.
struct Case {
    rows: Arc<Rows>,
    queries: Vec<Vec<u8>>,
    answers: Vec<u8>,
}

impl Case {
    fn new(rows: usize, row_bytes: usize, queries: usize) -> Self {
        let rng = &mut testing::rng(1);
        let rows = random_rows(rng, &Field::default(), rows, row_bytes);
        let queries = random_queries(rng, &rows, Form::default(), queries);
        let answers = product(&Reference(rows.clone()), &rows, Form::default(), &queries);
        Self { rows, queries, answers }
    }

    fn engine(&self, device: &Device) -> Engine {
        Engine::new(self.rows.clone(), device, Verify::Digest)
    }

    #[track_caller]
    fn assert_answered_by(&self, engine: &Engine) {
        let queries = self.queries.iter().map(Vec::as_slice).collect_vec();
        assert!(engine.multiply(Form::default(), &queries).unwrap() == self.answers);
    }
}
