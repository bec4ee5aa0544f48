use std::time::{Duration, Instant};

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::*;
use crate::{
    engine::testing::*,
    field::Coefficients,
    testing::{self, field},
};

/// Asserts that `accepts` passes the right answers, and none with one bit flipped.
fn assert_sound(accepts: impl Fn(&Arc<Rows>, Form, &[&[u8]], &[u8]) -> bool) {
    let mut rng = testing::rng(1);
    let encodings = [Coefficients::Field, Coefficients::Bits];
    for (f, coefficients, stripes) in iproduct!(testing::fields(), encodings, [1, 7]) {
        let (rows, form) = (random_rows(&mut rng, &f, 13, 150), Form::new(coefficients, stripes));
        let queries = random_queries(&mut rng, &rows, form, 3);
        let right = product(&Reference(rows.clone()), &rows, form, &queries);
        let queries = queries.iter().map(Vec::as_slice).collect_vec();
        assert!(accepts(&rows, form, &queries, &right), "{f}, {form:?}");
        for byte in [0, right.len() - 1, rng.random_range(0..right.len())] {
            let mut wrong = right.clone();
            wrong[byte] ^= 1 << rng.random_range(0..8);
            assert!(!accepts(&rows, form, &queries, &wrong), "{f}, {form:?}, byte {byte}");
        }
    }
}

#[test]
fn both_modes_catch_any_flipped_bit() {
    for verify in [Verify::Digest, Verify::Full] {
        assert_sound(|rows, form, queries, answers| {
            Checker::new(rows.clone(), &Cpu::default(), verify).accepts(form, queries, answers)
        });
    }
}

#[test]
fn the_check_without_a_digest_catches_any_flipped_bit() {
    assert_sound(|rows, form, queries, answers| {
        rows.field().validate_row(answers).is_ok()
            && left::accepts(rows, &Cpu::default(), form, queries, answers)
    });
}

/// The largest coefficients, on more rows than one 32-bit sum holds.
#[test]
fn long_sums_do_not_overflow() {
    for f in [251, 65_521, 63_001].map(field) {
        let rows = random_rows(&mut testing::rng(4), &f, 3000, 2);
        let query = [Coefficients::Field.encode(&f, &[(f.order() - 1) as u16; 3000])];
        let right = product(&Reference(rows.clone()), &rows, Form::default(), &query);
        let checker = Checker::new(rows, &Cpu::default(), Verify::Digest);
        assert!(checker.accepts(Form::default(), &[&query[0]], &right), "{f}");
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
    let (cache, cpu, start) = (Cache::new(&rows), Cpu::default(), Instant::now());
    let cycle = || (1..=20).map(|stripes| cache.get_at(start, &rows, &cpu, stripes)).collect_vec();
    let (first, second) = (cycle(), cycle());
    assert_eq!(first.iter().flatten().count(), 8);
    assert!(first.iter().flatten().zip_eq(second.iter().flatten()).all(|(a, b)| Arc::ptr_eq(a, b)));
    assert!(cache.get_at(start + Duration::from_secs(601), &rows, &cpu, 20).is_some());
}

#[test]
fn a_digest_past_the_memory_budget_is_not_made() {
    let rows = random_rows(&mut testing::rng(3), &field(256), 1024, 8);
    assert!(Cache::new(&rows).get(&rows, &Cpu::default(), 8192).is_none());
}
