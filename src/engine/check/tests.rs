//! The check must catch any flipped bit of an answer, and keep its digests within their budget.

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::{tags::security_width, *};
use crate::{
    engine::testing::*,
    field::{Coefficients, Form},
    testing::{self, field},
};

impl Checker {
    /// Whether `answers` pass the check for `cut`, in one go.
    fn accepts(&self, cut: Cut, queries: &[&[u8]], answers: &[u8]) -> bool {
        meter::finish(self.passes(
            &self.choose(cut),
            cut,
            queries,
            answers,
            &mut Meter::unlimited(),
        ))
    }
}

/// Asserts that `accepts` passes the right answers, and none with one bit flipped.
fn assert_sound(accepts: impl Fn(&Arc<Rows>, Cut, &[&[u8]], &[u8]) -> bool) {
    let mut rng = testing::rng(1);
    let encodings = [Coefficients::Field, Coefficients::Bits];
    let shapes = [
        shape(13, 150, 1, 3),
        shape(13, 150, 7, 3),
        shape(150, 10, 1, 30),
        shape(9, 600, 1, 7),
        shape(14, 20, 2, 70).folded(3, 2),
        shape(14, 50, 2, 3).folded(3, 2),
        shape(40, 50, 1, 2).in_buckets(3, 1),
        shape(14, 50, 2, 1).in_buckets(9, 2),
    ];
    for (f, coefficients, shape) in iproduct!(testing::fields(), encodings, shapes) {
        let rows = random_rows(&mut rng, &f, shape.rows, shape.row_bytes);
        let cut = shape.cut(coefficients);
        let queries = random_queries(&mut rng, &rows, cut, shape.queries);
        let right = product(&Reference(rows.clone()), &rows, cut, &queries);
        let queries = queries.iter().map(Vec::as_slice).collect_vec();
        assert!(accepts(&rows, cut, &queries, &right), "{f}, {cut:?}");
        for byte in [0, right.len() - 1, rng.random_range(0..right.len())] {
            let mut wrong = right.clone();
            wrong[byte] ^= 1 << rng.random_range(0..8);
            assert!(!accepts(&rows, cut, &queries, &wrong), "{f}, {cut:?}, byte {byte}");
        }
    }
}

#[test]
fn both_modes_catch_any_flipped_bit() {
    for verify in [Verify::Digest, Verify::Full] {
        assert_sound(|rows, cut, queries, answers| {
            Checker::new(rows.clone(), &Cpu::default(), verify).accepts(cut, queries, answers)
        });
    }
}

#[test]
fn a_fold_that_is_much_used_gets_a_digest_that_catches_any_flipped_bit() {
    assert_sound(|rows, cut, queries, answers| {
        let checker = Checker::new(rows.clone(), &Cpu::default(), Verify::Digest);
        let first = checker.digest_for(cut).unwrap();
        let later = (0..cache::FOLD_USES).flat_map(|_| checker.digest_for(cut)).last().unwrap();
        assert_eq!(Arc::ptr_eq(&first, &later), cut.fold() == 1);
        checker.accepts(cut, queries, answers)
    });
}

#[test]
fn rows_too_long_for_a_prepared_secret_are_checked_as_well() {
    let rng = &mut testing::rng(5);
    let rows = random_rows(rng, &field(256), 3, MAX_PREPARED_BYTES + 1);
    let queries = random_queries(rng, &rows, Form::default(), 1);
    let mut answer = product(&Reference(rows.clone()), &rows, Form::default(), &queries);
    let checker = Checker::new(rows, &Cpu::default(), Verify::Digest);
    assert!(checker.accepts(Form::default().into(), &[&queries[0]], &answer));
    answer[MAX_PREPARED_BYTES] ^= 1;
    assert!(!checker.accepts(Form::default().into(), &[&queries[0]], &answer));
}

#[test]
fn the_check_without_a_digest_catches_any_flipped_bit() {
    assert_sound(|rows, cut, queries, answers| {
        let checker = Checker::new(rows.clone(), &Cpu::default(), Verify::Full);
        meter::finish(checker.passes(
            &Check(Test::Left),
            cut,
            queries,
            answers,
            &mut Meter::unlimited(),
        ))
    });
}

#[test]
fn every_check_catches_any_flipped_bit_in_short_stints() {
    let checks: [fn(&Checker, Cut) -> Check; 3] =
        [Checker::choose, |_, _| Check(Test::Left), |_, _| Check(Test::Reference)];
    for choose in checks {
        assert_sound(|rows, cut, queries, answers| {
            let checker = Checker::new(rows.clone(), &Cpu::new(1).unwrap(), Verify::Digest);
            let check = choose(&checker, cut);
            meter::finish(checker.passes(
                &check,
                cut,
                queries,
                answers,
                &mut Meter::with_stint(2e5),
            ))
        });
    }
}

/// In odd characteristic bit queries are mixed as elements, and these are long enough for several runs.
#[test]
fn long_bit_queries_are_mixed_in_short_stints() {
    let rng = &mut testing::rng(6);
    for f in [13, 256, 65_521].map(field) {
        let rows = random_rows(rng, &f, 2100, 2);
        let cut = Form::new(Coefficients::Bits, 1).into();
        let queries = random_queries(rng, &rows, cut, 20);
        let mut answers = product(&Reference(rows.clone()), &rows, cut, &queries);
        let queries = queries.iter().map(Vec::as_slice).collect_vec();
        let checker = Checker::new(rows, &Cpu::new(1).unwrap(), Verify::Full);
        let passes = |answers: &[u8]| {
            meter::finish(checker.passes(
                &Check(Test::Left),
                cut,
                &queries,
                answers,
                &mut Meter::with_stint(2e6),
            ))
        };
        assert!(passes(&answers), "{f}");
        answers[0] ^= 1;
        assert!(!passes(&answers), "{f}");
    }
}

/// The largest coefficients, on more rows than one 32-bit sum holds.
#[test]
fn long_sums_do_not_overflow() {
    for f in [251, 65_521, 63_001].map(field) {
        let rows = random_rows(&mut testing::rng(4), &f, 3000, 2);
        let query = [Coefficients::Field.encode(&f, &[(f.order() - 1) as u16; 3000])];
        let right = product(&Reference(rows.clone()), &rows, Form::default(), &query);
        let checker = Checker::new(rows, &Cpu::default(), Verify::Digest);
        assert!(checker.accepts(Form::default().into(), &[&query[0]], &right), "{f}");
    }
}

#[test]
fn tags_are_wide_enough_for_two_to_the_minus_64() {
    for f in testing::fields() {
        let outcomes = |width: usize| u128::from(f.order()).pow(width as u32);
        assert!(
            outcomes(security_width(&f)) >= 1 << 64 && outcomes(security_width(&f) - 1) < 1 << 64
        );
    }
}

#[test]
fn cycling_through_stripe_counts_makes_no_more_digests() {
    let rows = random_rows(&mut testing::rng(2), &field(256), 4, 64);
    let cache = Cache::new(&rows);
    let get = |stripes| cache.get(&rows, DigestShape::stripes(stripes));
    let cycle = || (1..=20).filter_map(get).map(|digest| Arc::downgrade(&digest)).collect_vec();
    let first = cycle();
    let second = cycle();
    assert_eq!(first.len(), 8);
    assert!(first.iter().zip_eq(&second).all(|(a, b)| a.ptr_eq(b)));
    let has_digest = [(); 5].map(|()| get(20).is_some());
    assert_eq!(has_digest, [false, false, false, true, true], "one that is used more gets a place");
    assert!(first[0].ptr_eq(&Arc::downgrade(&get(1).unwrap())));
}

#[test]
fn a_digest_that_a_computation_holds_is_not_evicted() {
    let rows = random_rows(&mut testing::rng(2), &field(256), 4, 64);
    let cache = Cache::new(&rows);
    let get = |stripes| cache.get(&rows, DigestShape::stripes(stripes));
    let held = (1..=8).filter_map(get).collect_vec();
    assert!((0..10).all(|_| get(20).is_none()));
    drop(held);
    assert!(get(20).is_some());
}

#[test]
fn a_digest_past_the_memory_budget_is_not_made() {
    let rows = random_rows(&mut testing::rng(3), &field(256), 1024, 8);
    assert!(Cache::new(&rows).get(&rows, DigestShape::stripes(8192)).is_none());
}
