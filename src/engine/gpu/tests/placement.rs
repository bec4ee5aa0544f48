//! Which rows are on which card, and who computes them.

use super::{
    super::policy::{Rates, Worker},
    *,
};

/// The bytes of a share of 64 rows of 64.
const SHARE: u64 = 64 * 64;

fn resident<const N: usize>(engines: [&Engine; N]) -> [u64; N] {
    engines.map(|engine| engine.health().resident_bytes)
}

/// A copy of `gpu` that takes the workers to have the `known` rates until it has timed them.
fn rated(gpu: &Gpu, known: &[(Worker, f64)]) -> Gpu {
    let mut rates = Rates::default();
    known.iter().for_each(|&(worker, rate)| rates.observe(worker, rate));
    Gpu { rates, ..gpu.clone() }
}

/// What each card is submitted during one product.
fn submissions(gpu: &Gpu, case: &Case, engine: &Engine) -> Vec<usize> {
    let take = || {
        gpu.residence
            .cards
            .iter()
            .map(|card| card.context().unwrap().faults.submissions.swap(0, Relaxed))
            .collect()
    };
    take();
    case.assert_answered_by(engine);
    assert_eq!(engine.health().check_failures + engine.health().device_failures, 0);
    take()
}

#[test]
fn the_newest_version_comes_first_and_rows_move_in_when_room_frees() {
    let Some(gpu) = gpu() else { return };
    let device = pinned(&gpu.with_memory(SHARE * 3 / 2), 0);
    let case = Case::new(64, 64, 2);
    let first = case.engine(&device);
    let second = case.engine(&device);
    assert_eq!(resident([&first, &second]), [SHARE, SHARE / 2]);
    first.set_previous(true);
    assert_eq!(resident([&first, &second]), [SHARE / 2, SHARE]);
    [&first, &second].into_iter().for_each(|engine| case.assert_answered_by(engine));
    drop(second);
    eventually(|| resident([&first]) == [SHARE]);
    case.assert_answered_by(&first);
}

#[test]
fn a_card_that_refuses_more_gives_its_room_to_the_newest_version() {
    let Some(gpu) = private_gpu().map(Gpu::cramped) else { return };
    let device = pinned(&gpu, 0);
    let case = Case::new(128, 160, 2);
    // The headroom and one tile of 64 rows.
    gpu.inject(Some(DeviceFailure::Full { after: 2 }));
    let old = case.engine(&device);
    assert_eq!(resident([&old]), [64 * 160]);
    let new = case.engine(&device);
    old.set_previous(true);
    assert_eq!(resident([&old]), [0]);
    gpu.inject(None);
    [&old, &new].into_iter().for_each(|engine| case.assert_answered_by(engine));
}

#[test]
fn what_does_not_fit_goes_to_whoever_is_quicker() {
    let Some(gpu) = private_gpu().map(|gpu| gpu.with_memory(0)) else { return };
    let case = Case::new(64, 64, 2);
    for (cpu, is_sent) in [(1000.0, false), (1.0, true), (0.001, true)] {
        let engine = case
            .engine(&pinned(&rated(&gpu, &[(Worker::Cpu, cpu), (Worker::Streaming(0), 1.0)]), 0));
        assert_eq!(submissions(&gpu, &case, &engine)[0] > 0, is_sent);
    }
}

#[test]
fn a_card_that_was_not_insisted_on_computes_only_where_it_is_quick() {
    let Some(gpu) = private_gpu() else { return };
    let case = Case::new(64, 64, 2);
    for (always_uses_cards, rate, is_used) in
        [(false, 0.01, false), (false, 1.0, true), (true, 0.01, true)]
    {
        let gpu = Gpu {
            always_uses_cards,
            ..rated(&gpu, &[(Worker::Cpu, 1.0), (Worker::Resident(0), rate)])
        };
        assert_eq!(submissions(&gpu, &case, &case.engine(&pinned(&gpu, 0)))[0] > 0, is_used);
    }
}

#[test]
fn two_cards_divide_the_rows_and_one_outlasts_the_other() {
    let Some(gpu) = or_skip(Gpu::open(Some("0,0"))) else { return };
    let gpu = gpu.cramped().with_memory(SHARE / 2);
    let case = Case::new(64, 64, 2);
    let engine = case.engine(&pinned(&gpu, 0));
    assert_eq!((resident([&engine]), submissions(&gpu, &case, &engine)), ([SHARE], vec![1, 1]));
    gpu.inject(Some(DeviceFailure::Lost { after: 0 }));
    (0..2).for_each(|_| case.assert_answered_by(&engine));
    eventually(|| resident([&engine]) == [SHARE]);

    let even = rated(
        &gpu.with_memory(6000),
        &[(Worker::Cpu, 1.0), (Worker::Resident(0), 9.0), (Worker::Resident(1), 9.0)],
    );
    for shape in [shape(210, 70, 2, 3).folded(5, 3), shape(210, 70, 1, 1).in_buckets(4, 3)] {
        [256, 13]
            .map(field)
            .iter()
            .for_each(|field| assert_match_reference(&[pinned(&even, 0)], field, shape));
    }
}

#[test]
fn a_full_batch_is_one_scan_and_makes_no_buffer_the_second_time() {
    let Some(gpu) = private_gpu() else { return };
    let rng = &mut testing::rng(1);
    let rows = random_rows(rng, &Field::default(), 2, 65_000);
    let form = Form::new(Coefficients::Bits, 1);
    let backend = pinned(&gpu, 0).load(rows.clone()).unwrap();
    let queries = random_queries(rng, &rows, form, 512);
    let context = gpu.first().context().unwrap();
    let first = product(&*backend, &rows, form, &queries);
    let counts = || {
        [&context.faults.submissions, &context.faults.allocations]
            .map(|count| count.swap(0, Relaxed))
    };
    counts();
    assert!(product(&*backend, &rows, form, &queries) == first);
    assert_eq!(counts(), [2, 0], "a submission for each of two bands");
}

#[test]
fn all_the_words_of_a_fold_share_one_job() {
    let Some(gpu) = private_gpu() else { return };
    let rng = &mut testing::rng(2);
    let rows = random_rows(rng, &Field::default(), 50 * 40, 16);
    let cut = shape(rows.count(), 16, 1, 3).folded(40, 1).cut(Coefficients::Bits);
    let queries = random_queries(rng, &rows, cut, 3);
    let backend = pinned(&gpu, 0).load(rows.clone()).unwrap();
    let submissions = &gpu.first().context().unwrap().faults.submissions;
    submissions.store(0, Relaxed);
    let expected = product(&Reference(rows.clone()), &rows, cut, &queries);
    assert!(product(&*backend, &rows, cut, &queries) == expected);
    assert_eq!(submissions.load(Relaxed), 1);
}

#[test]
fn ranges_of_the_rows_add_up_to_the_product_wherever_the_rows_are() {
    let Some(gpu) = gpu() else { return };
    let rng = &mut testing::rng(8);
    let rows = random_rows(rng, &field(256), 64, 64);
    let whole = shape(64, 64, 3, 2);
    let backend = pinned(&gpu.with_memory(SHARE / 2), 0).load(rows.clone()).unwrap();
    for shape in [whole, whole.folded(5, 2), whole.in_buckets(3, 2)] {
        let cut = shape.cut(Coefficients::Bits);
        let queries = random_queries(rng, &rows, cut, 2);
        let expected = product(&Reference(rows.clone()), &rows, cut, &queries);
        let queries = queries.iter().map(Vec::as_slice).collect_vec();
        let mut total = vec![0; expected.len()];
        for range in [0..1, 1..21, 21..45, 45..64] {
            let mut sums = vec![0; total.len()];
            backend.multiply_rows(range, cut, &queries, &mut sums).unwrap().unwrap();
            rows.field().add_scaled_row(&mut total, 1, &sums);
        }
        assert_eq!(total, expected, "{shape:?}");
    }
}
