//! Every tier of the CPU's kernels, against the reference backend.

use std::sync::Arc;

use itertools::Itertools;

use super::*;
use crate::{
    engine::{Device, Rows, testing::*},
    field::{Coefficients, Form},
    testing::{self, field},
};

fn tiers(threads: usize) -> Vec<Device> {
    let cpu = Cpu::new(threads).unwrap();
    Tier::supported().map(|tier| Device::Cpu(cpu.clone().with_tier(tier).unwrap())).collect()
}

/// One field for each kernel and each way that it lays out lanes and planes.
const KINDS: [u32; 6] = [256, 65_536, 251, 65_521, 9, 2187];

fn around(boundaries: &[usize]) -> impl Iterator<Item = usize> {
    boundaries.iter().flat_map(|&boundary| [boundary - 1, boundary, boundary + 1])
}

#[test]
fn every_tier_matches_the_reference_on_every_field() {
    assert_every_field_matches(&tiers(1));
}

#[test]
fn every_tier_fills_buckets_on_any_number_of_threads() {
    let devices = [tiers(1), tiers(3)].concat();
    KINDS.map(field).iter().for_each(|field| assert_buckets_match(&devices, field));
    // Enough sums that a row is cut into strips.
    assert_match_reference(&devices[..1], &field(2), shape(40, 1025, 1, 1).in_buckets(2100, 1));
    // Enough of a share that threads divide its rows.
    assert_match_reference(&devices, &field(256), shape(4000, 300, 1, 1).in_buckets(9, 1));
}

#[test]
fn the_products_on_ranges_of_rows_add_up_to_the_whole() {
    let shapes = [
        shape(90, 40, 1, 3),
        shape(90, 40, 3, 1),
        shape(90, 9, 1, 2).folded(4, 1),
        shape(90, 9, 2, 2).folded(4, 3),
        shape(90, 9, 2, 1).in_buckets(3, 2),
    ];
    let mut rng = testing::rng(5);
    let encodings = [Coefficients::Bits, Coefficients::Field];
    for (field, coefficients, shape) in
        itertools::iproduct!([2, 256, 257].map(field), encodings, shapes)
    {
        let rows = random_rows(&mut rng, &field, shape.rows, shape.row_bytes);
        let cut = shape.cut(coefficients);
        let queries = random_queries(&mut rng, &rows, cut, shape.queries);
        let expected =
            product(&*Device::Reference.load(rows.clone()).unwrap(), &rows, cut, &queries);
        let queries = queries.iter().map(Vec::as_slice).collect_vec();
        let mut total = vec![0; expected.len()];
        for (start, end) in [0, 1, 12, 13, 35, 64, 90].into_iter().tuple_windows() {
            let mut sums = vec![0; total.len()];
            Cpu::default().load(rows.clone()).write_rows(start..end, cut, &queries, &mut sums);
            field.add_scaled_row(&mut total, 1, &sums);
        }
        assert!(total == expected, "{field}, {coefficients}, {shape:?}");
    }
}

#[test]
fn every_tier_matches_on_both_sides_of_each_boundary() {
    let devices = tiers(1);
    let depths = around(&[2, 4, 8, 16, 32, 64, 256])
        .map(|rows| [1, 2, 9].map(|queries| shape(rows, 70, 1, queries)));
    let depths = depths.flatten();
    let widths = around(&[64, 128, 256, 4096, 8192, 16_384]);
    let widths = widths.flat_map(|bytes| [1, 9].map(|queries| shape(2, bytes, 1, queries)));
    let batches = around(&[2, 4, 8, 16, 32, 64, 128, 256]).map(|queries| shape(9, 20, 1, queries));
    let stripes = around(&[2, 7, 66]).map(|stripes| shape(5, 66, stripes, 2));
    let shapes = depths.chain(widths).chain(batches).chain(stripes).collect_vec();
    for (field, &shape) in KINDS.map(field).iter().cartesian_product(&shapes) {
        assert_match_reference(&devices, field, shape);
    }
}

#[test]
fn the_kernels_for_few_queries_and_for_many_match_across_tasks() {
    let devices = &tiers(3);
    for shape in [shape(40, 2049, 1, 2), shape(400, 2100, 1, 3), shape(300, 70, 1, 200)] {
        assert_match_reference(devices, &field(256), shape);
    }
    // A panel of 48 pieces, or of 36, straddles the end of the first task.
    for queries in [64, 192] {
        assert_match_reference(devices, &field(2), shape(66_000, 1, 1, queries));
    }
}

/// The reference would take long, so it answers one query, and the kernels for small batches all.
#[test]
fn large_batches_match_small_ones_on_every_tier() {
    let mut rng = testing::rng(6);
    for (order, shape) in [
        (256, shape(1200, 500, 1, 72)),
        (256, shape(290, 2999, 2, 90)),
        (8, shape(577, 512, 1, 513)),
        (2048, shape(600, 1000, 1, 70)),
        (65_536, shape(1153, 1024, 1, 65)),
    ] {
        let rows = random_rows(&mut rng, &field(order), shape.rows, shape.row_bytes);
        let cut = shape.cut(Coefficients::Field);
        let queries = random_queries(&mut rng, &rows, cut, shape.queries);
        let on = |device: &Device, queries: &[Vec<u8>]| {
            product(&*device.load(rows.clone()).unwrap(), &rows, cut, queries)
        };
        let expected = queries.chunks(32).flat_map(|few| on(&Device::Cpu(Cpu::default()), few));
        let expected = expected.collect_vec();
        assert!(expected.starts_with(&on(&Device::Reference, &queries[..1])));
        for device in tiers(2) {
            assert!(on(&device, &queries) == expected, "{device}, {order}, {shape:?}");
        }
    }
}

#[test]
fn threads_split_pieces_and_columns_without_loss() {
    for order in [2, 256, 251] {
        assert_match_reference(&tiers(3), &field(order), shape(700, 1200, 2, 2));
    }
    assert_match_reference(&tiers(2), &field(256), shape(70_000, 9, 1, 1));
    assert_match_reference(&tiers(2), &field(256), shape(3, 300_000, 1, 2));
}

/// The largest digits, on more pieces than a 32-bit sum holds.
#[test]
fn integer_sums_do_not_overflow() {
    for (order, element, coefficient) in
        [(251, 250, 128), (251, 250, 127), (65_521, 0xFEFF, 0x8080 - 15)]
    {
        let f = field(order);
        let count = 140_000;
        let repeat = |value| Coefficients::Field.encode(&f, &vec![value; count]);
        let rows = Arc::new(Rows::new(&f, f.element_bytes(), &repeat(element)).unwrap());
        let sum = u64::from(element) * u64::from(coefficient) * count as u64 % u64::from(order);
        for device in tiers(1) {
            let backend = device.load(rows.clone()).unwrap();
            let answer = product(&*backend, &rows, Form::default(), &[repeat(coefficient)]);
            assert_eq!(answer, Coefficients::Field.encode(&f, &[sum as u16]), "{device}");
        }
    }
}

/// Splitting into digits goes through floating point, so try every value on both sides.
#[test]
fn every_element_and_coefficient_splits_into_the_right_digits() {
    for f in [243, 257, 59_049, 63_001, 65_521].map(field) {
        let all = (0..f.order() as u16).collect_vec();
        let bytes = Coefficients::Field.encode(&f, &all);
        let wide = Arc::new(Rows::new(&f, bytes.len(), &bytes).unwrap());
        let tall = Arc::new(Rows::new(&f, f.element_bytes(), &bytes).unwrap());
        let answer = |device: &Device, rows: &Arc<Rows>, query: &[u8]| {
            product(&*device.load(rows.clone()).unwrap(), rows, Form::default(), &[query.to_vec()])
        };
        let device = Device::Cpu(Cpu::default());
        assert_eq!(answer(&device, &wide, &Coefficients::Field.encode(&f, &[1])), bytes, "{f}");
        let query = Coefficients::Field.encode(
            &f,
            &all.iter().map(|&a| f.mul(a, a) ^ 1).map(|a| a.min(all[all.len() - 1])).collect_vec(),
        );
        assert_eq!(
            answer(&device, &tall, &query),
            answer(&Device::Reference, &tall, &query),
            "{f}"
        );
    }
}

#[test]
fn combine_is_the_matrix_product() {
    let mut rng = testing::rng(1);
    for f in testing::fields() {
        let matrix = testing::matrix(&mut rng, &f, 3, 2);
        let inputs = [(); 2].map(|()| testing::row(&mut rng, &f, 300));
        let mut outputs = vec![vec![0xFF; 300]; 3];
        let mut slices = outputs.iter_mut().map(Vec::as_mut_slice).collect_vec();
        combine(&matrix, &[&inputs[0], &inputs[1]], &mut slices);
        assert_eq!(outputs, matrix.apply(&inputs, 300), "{f}");
    }
}

#[test]
fn a_few_bit_queries_on_long_rows_are_right_however_many_change_between_patterns() {
    let mut rng = testing::rng(34);
    for shape in [
        shape(33, 2049, 1, 2),
        shape(300, 4100, 2, 8),
        shape(1030, 2048, 1, 12),
        shape(16_400, 2048, 1, 16),
    ] {
        let rows = random_rows(&mut rng, &field(256), shape.rows, shape.row_bytes);
        let cut = shape.cut(Coefficients::Bits);
        let queries = random_queries(&mut rng, &rows, cut, shape.queries);
        let on =
            |device: &Device| product(&*device.load(rows.clone()).unwrap(), &rows, cut, &queries);
        let expected = on(&Device::Reference);
        for device in tiers(2) {
            assert!(on(&device) == expected, "{device}, {shape:?}");
        }
    }
}
