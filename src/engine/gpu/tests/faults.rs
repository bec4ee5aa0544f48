//! Devices that are wrong, full, hung or lost.

use super::*;

#[test]
fn the_timing_passes_over_kernels_that_are_wrong_or_do_not_compile() {
    for (fault, survivor) in [
        (DeviceFailure::Miscompile("31 - bit", "30 - bit"), "Four Russians"),
        (DeviceFailure::Miscompile("workgroupBarrier", "missing"), "packed"),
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
    gpu.inject(Some(DeviceFailure::Miscompile("word |= digit", "word &= digit")));
    assert_fails_as(
        gpu.kernel(&field(13), Coefficients::Field, 1),
        ErrorKind::Device,
        "its answers are wrong",
    );
    let case = Case::new(9, 40, 2);
    let engine = case.engine(&Device::Gpu(gpu));
    case.assert_answered_by(&engine);
    assert!(engine.health().retired);
}

#[test]
fn work_that_is_reported_done_but_was_not_is_caught_by_the_check() {
    let Some(gpu) = private_gpu() else { return };
    gpu.inject(Some(DeviceFailure::Miscompile("step < job.steps", "step + 1 < job.steps")));
    let case = Case::new(40, 50, 3);
    let engine = case.engine(&pinned(&gpu, 0));
    case.assert_answered_by(&engine);
    assert_eq!(engine.health().check_failures, 1);
}

#[test]
fn a_device_that_keeps_failing_costs_no_answer_and_is_retired() {
    let case = Case::new(100, 200, 25);
    for fault in
        [DeviceFailure::Full { after: 0 }, DeviceFailure::Full { after: 2 }, DeviceFailure::Panic]
    {
        let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
        let engine = case.engine(&pinned(&gpu, 0));
        gpu.inject(Some(fault));
        (0..4).for_each(|_| case.assert_answered_by(&engine));
        let health = engine.health();
        assert!(health.retired && health.device_failures == 3, "{fault:?}: {health:?}");
    }
}

#[test]
fn a_device_that_is_lost_or_hangs_costs_no_answer_and_is_opened_again() {
    let case = Case::new(100, 200, 25);
    for fault in
        [DeviceFailure::Lost { after: 0 }, DeviceFailure::Lost { after: 5 }, DeviceFailure::Hang]
    {
        let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
        let engine = case.engine(&pinned(&gpu, 0));
        gpu.inject(Some(fault));
        case.assert_answered_by(&engine);
        eventually(|| engine.health().resident_bytes == 100 * 200);
        case.assert_answered_by(&engine);
        let health = engine.health();
        assert_eq!(
            (health.device_failures, health.lost_devices, health.retired),
            (1, 0, false),
            "{fault:?}"
        );
        assert!(
            gpu.first().context().unwrap().faults.allocations.load(Relaxed) > 6,
            "the new device computes"
        );
    }
}

#[test]
fn the_cpu_serves_while_a_device_stays_away_and_attempts_back_off() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    let case = Case::new(100, 200, 2);
    let lost = gpu.first().context().unwrap();
    gpu.inject(Some(DeviceFailure::Lost { after: 2 }));
    let engine = case.engine(&pinned(&gpu, 0));
    gpu.inject(Some(DeviceFailure::Gone));
    eventually(|| lost.faults.openings.load(Relaxed) > 0);
    (0..5).for_each(|_| case.assert_answered_by(&engine));
    let health = engine.health();
    assert_eq!((health.device_failures, health.lost_devices, health.resident_bytes), (0, 1, 0));
    gpu.inject(None);
    eventually(|| engine.health().resident_bytes == 100 * 200);
    assert!(gpu.first().back_off() >= Duration::from_secs(2));
}

#[test]
fn the_next_pass_is_submitted_before_the_last_is_waited_for() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    let case = Case::new(9, 40, 100);
    let context = gpu.first().context().unwrap();
    let engine = case.engine(&pinned(&gpu, 0));
    context.faults.submissions.store(0, Relaxed);
    // The product ends at its first wait.
    gpu.inject(Some(DeviceFailure::Hang));
    case.assert_answered_by(&engine);
    assert_eq!(context.faults.submissions.load(Relaxed), 2, "two of the five passes");
}
