//! Every kernel against the reference.

use super::*;

#[test]
fn naga_validates_every_shader_with_no_optional_capability() {
    let sources =
        crate::internal::shaders().into_iter().map(|shader| shader.source).unique().collect_vec();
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
        .chain([shape(3100, 200, 1, 2), shape(3100, 40, 3, 2).folded(3, 1)])
        .chain(around(&[4, 16, 128, 256, 1024]).map(|bytes| shape(5, bytes, 1, 2)))
        .chain(around(&[4, 16, 32, 64, 128, 512, 1024]).map(|queries| shape(5, 20, 1, queries)))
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
    let devices =
        devices.map(|(i, bytes)| pinned(&gpu.clone().cramped().with_memory(bytes), i + 1));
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
    let gpu = gpu.changed(|card| card.sizes.workgroups = 1);
    let field = field(251);
    let count = 300_007;
    let rows = Arc::new(Rows::new(&field, 1, &vec![250; count]).unwrap());
    let backend = pinned(&gpu, 0).load(rows.clone()).unwrap();
    // Each term is (−1)·(−1), and as integers they sum to more than 2^34.
    let sum = product(&*backend, &rows, Form::default(), &[vec![250; count]]);
    assert_eq!(sum, [(count % 251) as u8]);
    assert_match_reference(&[pinned(&gpu, 0)], &Field::default(), shape(count, 1, 1, 1));
}

#[test]
fn shaders_run_under_default_and_downlevel_limits_and_in_a_narrow_grid() {
    let Some(adapters) = or_skip(adapter::find(None)) else { return };
    let narrow = Limits {
        max_compute_workgroups_per_dimension: 20,
        max_storage_buffer_binding_size: 1 << 16,
        ..Limits::downlevel_defaults()
    };
    for limits in [Limits::default(), Limits::downlevel_defaults(), narrow] {
        let gpu = Gpu::on(vec![Card::open(&adapters[0], limits).unwrap()]);
        for order in [256, 65_536, 13, 27] {
            assert_match_reference(&on_every_kernel(&gpu), &field(order), shape(230, 300, 2, 5));
            assert_match_reference(
                &[pinned(&gpu, 0)],
                &field(order),
                shape(230, 20, 1, 2).folded(45, 2),
            );
        }
        let square = [1, 2, 3, 4].as_slice();
        assert_eq!(gpu.sum_products(&field(31), 2, 1, square, square).unwrap(), [7, 10, 15, 22]);
    }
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
fn every_kernel_that_an_adapter_may_use_passes_its_own_check() {
    let Some(gpu) = gpu() else { return };
    let checks = gpu.check_kernels(&|_, _| ());
    let candidates = FAMILIES.map(|family| GpuKernel::candidates(family, &gpu.first().sizes).len());
    assert_eq!(checks.len(), candidates.iter().sum::<usize>());
    assert!(checks.iter().all(|check| check.outcome.is_ok()), "{checks:?}");
}

/// Kernels over GF(256) whose workgroups take 4, 32, 64 and 128 queries.
fn ranking() -> Ranking {
    let timing = |kind, lanes, threads, seconds| {
        let kernel = GpuKernel { kind, family: FAMILIES[1], lanes, threads };
        KernelTiming { kernel, seconds, workgroups: 2048 }
    };
    let timings = vec![
        timing(Algorithm::Packed, 4, 64, 1e-8),
        timing(Algorithm::Tables, 4, 64, 4.5e-8),
        timing(Algorithm::Wide, 16, 256, 5e-8),
        timing(Algorithm::Wide, 16, 512, 7.5e-8),
    ];
    Ranking { timings, arithmetic: Arithmetic::new(&Field::default(), Coefficients::Field) }
}

#[test]
fn a_wide_tile_is_picked_only_for_a_batch_that_repays_it_and_a_quicker_kernel_gets_larger_jobs() {
    let ranking = ranking();
    let lanes =
        [1, 16, 17, 32, 33, 64, 65].map(|queries| ranking.best(queries).kernel.group_lanes());
    assert_eq!(lanes, [4, 4, 32, 32, 512, 512, 1024]);
    // 4 lanes of 8 bits on 4 KiB in 10 ns, for 25 ms.
    let sizes = Sizes::for_card(&wgpu::Limits::default());
    let work = |queries| sizes.for_kernel(ranking.best(queries).rate(), 1).work;
    assert!(work(1).abs_diff(4 * 8 * 4096 * 2_500_000) < 10 && work(64) > 3 * work(1));
}

#[test]
fn a_few_queries_past_a_full_tile_get_a_narrow_pass_of_their_own() {
    let passes = [3, 64, 67, 100, 128, 131].map(|queries| ranking().next_pass(queries));
    assert_eq!(passes, [3, 64, 64, 100, 128, 128]);
}
