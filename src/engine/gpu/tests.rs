use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
};

use itertools::{Itertools, iproduct};
use wgpu::{Limits, naga};

use super::{
    Gpu, adapter,
    arithmetic::Family,
    kernel::{Kernel, Kind},
    product::multiply,
    schedule::Sizes,
    shader::Shader,
    share::Share,
    testing::{Fault, gpu, or_skip, private_gpu},
    tuning::Ranking,
};
use crate::{
    engine::{
        Device, Engine, Rows, Verify,
        reference::Reference,
        testing::{
            assert_buckets_match, assert_every_field_matches, assert_match_reference, product,
            random_queries, random_rows, shape,
        },
    },
    field::{Coefficients, Field, Form},
    testing::{self, assert_fails, field},
};

/// A field of each family of kernels, and of each width of element.
const ORDERS: [u32; 7] = [2, 256, 4096, 13, 65_521, 27, 2187];

const FAMILIES: [Family; 5] = [
    Family::Binary { slot_bits: 1 },
    Family::Binary { slot_bits: 8 },
    Family::Binary { slot_bits: 16 },
    Family::Prime,
    Family::Extension,
];

/// The same adapter on its `index`-th kernel of each family, whatever the timing would say.
fn pinned(gpu: &Gpu, index: usize) -> Device {
    let gpu = Gpu { tuner: Arc::default(), ..gpu.clone() };
    for family in FAMILIES {
        let kernels = kernels(&gpu, family);
        gpu.tuner.pin(kernels[index % kernels.len()]);
    }
    Device::Gpu(gpu)
}

/// The adapter's own candidates, or in a sweep those of any adapter.
fn kernels(gpu: &Gpu, family: Family) -> Vec<Kernel> {
    Kernel::candidates(family, gpu.is_software() && std::env::var_os("PIRX_SWEEP").is_none())
}

fn on_every_kernel(gpu: &Gpu) -> Vec<Device> {
    (0..kernels(gpu, FAMILIES[0]).len()).map(|index| pinned(gpu, index)).collect()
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

#[test]
fn naga_validates_every_shader_with_no_optional_capability() {
    let kernels = FAMILIES.into_iter().flat_map(|family| Kernel::candidates(family, false));
    let shaders = kernels
        .flat_map(|kernel| [Shader::Multiply(kernel), Shader::Gather(kernel)])
        .chain([Shader::Arrange, Shader::Matrices]);
    let sources = shaders.map(Shader::source).unique().collect_vec();
    for source in &sources {
        let module = naga::front::wgsl::parse_str(source)
            .unwrap_or_else(|cause| panic!("{}", cause.emit_to_string(source)));
        naga::valid::Validator::new(Default::default(), naga::valid::Capabilities::empty())
            .validate(&module)
            .unwrap_or_else(|cause| panic!("{}", cause.emit_to_string(source)));
    }
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let path = file.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(sources.iter().any(|source| source.contains(&text)), "{path:?} is in no shader");
    }
}

#[test]
fn every_kernel_matches_the_reference_over_every_field() {
    let Some(gpu) = gpu() else { return };
    assert_every_field_matches(&on_every_kernel(&gpu));
}

#[test]
fn buckets_are_gathered_across_tiles_bands_and_streamed_rows() {
    let Some(gpu) = gpu() else { return };
    let cramped = gpu.clone().cramped().with_memory(40_000);
    for field in [256, 4096, 13, 2187].map(field) {
        assert_buckets_match(&[Device::Gpu(gpu.clone())], &field);
        for shape in
            [shape(400, 170, 1, 1).in_buckets(1, 1), shape(201, 330, 3, 1).in_buckets(12, 3)]
        {
            assert_match_reference(&[Device::Gpu(cramped.clone())], &field, shape);
        }
    }
}

#[test]
fn every_kernel_is_right_on_both_sides_of_its_tile_boundaries() {
    let Some(gpu) = gpu() else { return };
    let devices = on_every_kernel(&gpu);
    let around = |edges: &'static [usize]| edges.iter().flat_map(|&n| [n - 1, n, n + 1]);
    // Of rows: a step, a slab, a run. Of bytes: a column, a panel, a workgroup. Of queries: a
    // thread, a workgroup, a pass.
    let shapes = around(&[2, 4, 32, 64, 512])
        .map(|rows| shape(rows, 20, 1, 2))
        .chain(around(&[4, 16, 128, 256, 1024]).map(|bytes| shape(5, bytes, 1, 2)))
        .chain(around(&[4, 16, 32, 128, 256]).map(|queries| shape(5, 20, 1, queries)))
        .collect_vec();
    for (order, &shape) in iproduct!([256, 65_536, 13], &shapes) {
        assert_match_reference(&devices, &field(order), shape);
    }
}

#[test]
fn pieces_may_begin_at_any_offset_in_a_column() {
    let Some(gpu) = gpu() else { return };
    let devices = on_every_kernel(&gpu);
    for (order, stripes) in iproduct!(ORDERS, [2, 17, 33, 289, 290, 700]) {
        assert_match_reference(&devices, &field(order), shape(7, 289, stripes, 2));
    }
}

#[test]
fn products_are_cut_to_fit_bands_tiles_and_buffers_and_the_rest_is_streamed() {
    let Some(gpu) = gpu() else { return };
    let devices = [u64::MAX, 10_000, 0].into_iter().enumerate();
    let devices = devices.map(|(i, bytes)| pinned(&gpu.clone().cramped().with_memory(bytes), i));
    let devices = devices.collect_vec();
    let shapes = [
        shape(64, 160, 1, 21),
        shape(65, 162, 1, 2),
        shape(97, 330, 3, 2),
        shape(9, 330, 40, 3),
        shape(141, 170, 2, 2).folded(5, 3),
    ];
    for (order, shape) in iproduct!(ORDERS, shapes) {
        assert_match_reference(&devices, &field(order), shape);
    }
}

#[test]
fn rows_longer_than_a_band_are_multiplied() {
    let Some(gpu) = gpu() else { return };
    for (order, stripes) in iproduct!([256, 257], [1, 3, 70_000]) {
        assert_match_reference(&[pinned(&gpu, 0)], &field(order), shape(2, 66_000, stripes, 1));
    }
}

#[test]
fn a_tall_share_meets_neither_a_loop_limit_nor_an_overflow() {
    let Some(gpu) = gpu() else { return };
    // One workgroup is asked for, so only the limit on a run divides the rows.
    let gpu = Gpu { sizes: Sizes { workgroups: 1, ..gpu.sizes }, ..gpu };
    let (field, count) = (field(251), 300_007);
    let rows = Arc::new(Rows::new(&field, 1, &vec![250; count]).unwrap());
    let backend = pinned(&gpu, 0).load(rows.clone()).unwrap();
    // Each term is (−1)·(−1), and as integers they sum to more than 2^34.
    let sum = product(&*backend, &rows, Form::default(), &[vec![250; count]]);
    assert_eq!(sum, [(count % 251) as u8]);
    assert_match_reference(&[pinned(&gpu, 0)], &Field::default(), shape(count, 1, 1, 1));
}

#[test]
fn shaders_run_under_default_and_downlevel_limits_and_in_a_narrow_grid() {
    let Some(adapter) = or_skip(adapter::find(None)) else { return };
    let narrow = Limits {
        max_compute_workgroups_per_dimension: 20,
        max_storage_buffer_binding_size: 1 << 16,
        ..Limits::downlevel_defaults()
    };
    for limits in [Limits::default(), Limits::downlevel_defaults(), narrow] {
        let gpu = Gpu::on(&adapter, limits).unwrap();
        for order in [256, 65_536, 13, 27] {
            assert_match_reference(&on_every_kernel(&gpu), &field(order), shape(230, 300, 2, 5));
        }
        let square = [1, 2, 3, 4].as_slice();
        assert_eq!(gpu.sum_products(&field(31), 2, 1, [square; 2]).unwrap(), [7, 10, 15, 22]);
    }
}

#[test]
fn the_budget_is_shared_between_shares_and_given_back() {
    let Some(gpu) = gpu() else { return };
    let (gpu, rows) = (gpu.with_memory(100 * 64), Case::new(64, 64, 1).rows);
    let upload = || Share::upload(&gpu, rows.clone()).unwrap();
    let (first, second) = (upload(), upload());
    assert_eq!([first.streamed_bytes(), second.streamed_bytes()], [0, 32 * 64]);
    drop(first);
    assert_eq!(upload().streamed_bytes(), 0);
}

#[test]
fn threads_that_multiply_at_once_each_get_their_own_answers() {
    let Some(gpu) = gpu() else { return };
    let case = Case::new(100, 200, 60);
    let backend = pinned(&gpu.cramped(), 0).load(case.rows.clone()).unwrap();
    thread::scope(|scope| {
        for (queries, answers) in case.queries.chunks(20).zip(case.answers.chunks(20 * 200)) {
            let multiply = || product(&*backend, &case.rows, Form::default(), queries);
            scope.spawn(move || (0..5).for_each(|_| assert!(multiply() == answers)));
        }
    });
}

#[test]
fn a_wide_tile_is_picked_only_for_a_batch_that_repays_it() {
    let kernel = |kind| Kernel { kind, family: FAMILIES[1], lanes: 4 };
    // A workgroup of the first has 4 lanes, and one of the second 32.
    let timings = vec![(kernel(Kind::Packed), 1.0), (kernel(Kind::Tables), 4.5)];
    let ranking = Ranking { timings, planes: 1 };
    let kinds = [1, 16, 17, 32].map(|queries| ranking.best(queries).kind);
    assert_eq!(kinds, [Kind::Packed, Kind::Packed, Kind::Tables, Kind::Tables]);
}

#[test]
fn the_timing_passes_over_kernels_that_are_wrong_or_do_not_compile() {
    for (fault, survivor) in [
        (Fault::Miscompile("31 - bit", "30 - bit"), "Four Russians"),
        (Fault::Miscompile("workgroupBarrier", "missing"), "packed"),
    ] {
        let Some(gpu) = private_gpu() else { return };
        gpu.inject(Some(fault));
        for queries in [1, 64] {
            let kernel = gpu.kernel(&Field::default(), Coefficients::Field, queries).unwrap();
            assert!(kernel.contains(survivor), "{kernel}");
        }
    }
}

#[test]
fn with_no_right_kernel_the_cpu_takes_over() {
    let Some(gpu) = private_gpu() else { return };
    gpu.inject(Some(Fault::Miscompile("word |= digit", "word &= digit")));
    assert_fails(gpu.kernel(&field(13), Coefficients::Field, 1), "its answers are wrong");
    let case = Case::new(9, 40, 2);
    let engine = case.engine(&Device::Gpu(gpu));
    case.assert_answered_by(&engine);
    assert!(engine.health().retired);
}

#[test]
fn a_device_that_fails_during_a_product_costs_no_answer() {
    let case = Case::new(100, 200, 25);
    let faults = [0, 3, 9].map(|after| [Fault::Lost { after }, Fault::Full { after }]);
    for &fault in faults.as_flattened().iter().chain(&[Fault::Panic]) {
        let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
        let engine = case.engine(&pinned(&gpu, 0));
        gpu.inject(Some(fault));
        (0..4).for_each(|_| case.assert_answered_by(&engine));
        let health = engine.health();
        assert!(health.retired && health.device_failures == 3, "{fault:?}: {health:?}");
    }
}

#[test]
fn a_device_that_is_lost_during_the_upload_costs_no_answer() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    gpu.inject(Some(Fault::Lost { after: 2 }));
    let case = Case::new(100, 200, 2);
    let engine = case.engine(&pinned(&gpu, 0));
    assert!(engine.health().retired);
    case.assert_answered_by(&engine);
}

#[test]
fn a_device_that_does_not_answer_is_given_up() {
    let Some(gpu) = private_gpu() else { return };
    let case = Case::new(9, 40, 1);
    let engine = case.engine(&pinned(&gpu, 0));
    gpu.inject(Some(Fault::Hang));
    case.assert_answered_by(&engine);
    assert_eq!(engine.health().device_failures, 1);
    gpu.inject(None);
    assert_fails(pinned(&gpu, 0).load(case.rows), "the GPU is lost: it did not answer");
}

#[test]
fn the_next_pass_is_submitted_before_the_last_is_waited_for() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    let case = Case::new(9, 40, 100);
    let engine = case.engine(&pinned(&gpu, 0));
    let submissions = || gpu.context.faults.submissions.swap(0, Relaxed);
    submissions();
    // The product ends at its first wait.
    gpu.inject(Some(Fault::Hang));
    case.assert_answered_by(&engine);
    assert_eq!(submissions(), 4, "a job and a download, for two of the five passes");
}

#[test]
fn a_device_that_fills_up_during_the_upload_streams_the_rest_and_survives() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    let case = Case::new(100, 160, 2);
    // The headroom and one tile of 64 rows.
    gpu.inject(Some(Fault::Full { after: 2 }));
    let share = Share::upload(&gpu, case.rows.clone()).unwrap();
    assert_eq!(share.streamed_bytes(), 36 * 160);
    gpu.inject(None);
    let queries = case.queries.iter().map(Vec::as_slice).collect_vec();
    let mut answers = vec![0; case.answers.len()];
    let kernel = kernels(&gpu, FAMILIES[1])[0];
    multiply(&share, |_| kernel, Form::default().into(), &queries, &mut answers).unwrap();
    assert!(answers == case.answers);
}

#[test]
fn work_that_is_reported_done_but_was_not_is_caught_by_the_check() {
    let Some(gpu) = private_gpu() else { return };
    gpu.inject(Some(Fault::Miscompile("step < job.steps", "step + 1 < job.steps")));
    let case = Case::new(40, 50, 3);
    let engine = case.engine(&pinned(&gpu, 0));
    case.assert_answered_by(&engine);
    assert_eq!(engine.health().check_failures, 1);
}
