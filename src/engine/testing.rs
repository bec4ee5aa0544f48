//! The one suite that every backend must pass.

use std::sync::Arc;

use itertools::Itertools;
use rand::{RngExt, rngs::StdRng};

use super::{Backend, Cut, Device, Rows};
use crate::{
    field::{Coefficients, Field, Form},
    query::{Encoding, Kind},
    testing,
};

/// The size of a product.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub row_bytes: usize,
    pub stripes: usize,
    pub queries: usize,
    pub fold: usize,
    /// The rows of a word, which divide `rows`.
    pub symbols: usize,
    pub kind: Kind,
}

pub fn shape(rows: usize, row_bytes: usize, stripes: usize, queries: usize) -> Shape {
    Shape { rows, row_bytes, stripes, queries, fold: 1, symbols: 1, kind: Kind::Dense }
}

impl Shape {
    pub fn folded(self, fold: usize, symbols: usize) -> Self {
        Self { fold, symbols, ..self }
    }

    pub fn in_buckets(self, buckets: usize, symbols: usize) -> Self {
        Self { kind: Kind::Buckets { buckets }, symbols, ..self }
    }

    pub fn cut(self, coefficients: Coefficients) -> Cut {
        let form = Form::new(coefficients, self.stripes);
        Encoding { form, fold: self.fold, kind: self.kind }.cut(self.symbols)
    }
}

pub fn random_rows(rng: &mut StdRng, field: &Field, rows: usize, row_bytes: usize) -> Arc<Rows> {
    let row_bytes = row_bytes.next_multiple_of(field.element_bytes());
    Arc::new(Rows::new(field, row_bytes, &testing::row(rng, field, rows * row_bytes)).unwrap())
}

pub fn random_queries(
    rng: &mut StdRng,
    rows: &Rows,
    cut: impl Into<Cut>,
    count: usize,
) -> Vec<Vec<u8>> {
    let field = rows.field();
    let cut = cut.into();
    let coefficients = cut.form().coefficients;
    let length = cut.coefficients(rows);
    let order = if coefficients == Coefficients::Bits { 2 } else { field.order() };
    let query = |_| {
        let has_buckets = cut.buckets().is_some();
        let seed_bytes = if has_buckets { 16 } else { 0 };
        let vectors = if has_buckets { 3 } else { 1 };
        let mut query = (0..seed_bytes).map(|_| rng.random()).collect_vec();
        for _ in 0..vectors {
            query.extend(coefficients.encode(field, &testing::elements(rng, order, length)));
        }
        query
    };
    (0..count).map(query).collect()
}

pub fn product(
    backend: &dyn Backend,
    rows: &Rows,
    cut: impl Into<Cut>,
    queries: &[Vec<u8>],
) -> Vec<u8> {
    let cut = cut.into();
    let queries = queries.iter().map(Vec::as_slice).collect_vec();
    let mut answers = vec![0; queries.len() * cut.answer_bytes(rows)];
    backend.multiply_cut(cut, &queries, &mut answers).expect("it takes every cut").unwrap();
    answers
}

/// Asserts that each device agrees with the reference, for field and bit coefficients.
#[track_caller]
pub fn assert_match_reference(devices: &[Device], field: &Field, shape: Shape) {
    let mut rng = testing::rng((shape.rows * shape.row_bytes + shape.queries) as u64);
    let rows = random_rows(&mut rng, field, shape.rows, shape.row_bytes);
    let reference = Device::Reference.load(rows.clone()).unwrap();
    let backends = devices.iter().map(|device| device.load(rows.clone()).unwrap()).collect_vec();
    for coefficients in [Coefficients::Field, Coefficients::Bits] {
        let cut = shape.cut(coefficients);
        let queries = random_queries(&mut rng, &rows, cut, shape.queries);
        let expected = product(&*reference, &rows, cut, &queries);
        for (device, backend) in devices.iter().zip(&backends) {
            let answers = product(&**backend, &rows, cut, &queries);
            let wrong = answers.iter().zip(&expected).position(|(a, b)| a != b);
            assert_eq!(
                wrong, None,
                "first wrong byte: {device}, {field}, {coefficients}, {shape:?}"
            );
        }
    }
}

/// Asserts that `devices` agree with the reference on bucket queries. The buckets are empty, or fill
/// less than a run of rows or many, and their words or sums lie across each kernel's blocks and strips.
#[track_caller]
pub fn assert_buckets_match(devices: &[Device], field: &Field) {
    for (rows, row_bytes, stripes, buckets, symbols) in [
        (1, 1, 1, 1, 1),
        (1023, 63, 1, 1, 1),
        (1024, 64, 1, 3, 1),
        (1025, 65, 1, 400, 1),
        (123, 130, 3, 5, 3),
    ] {
        assert_match_reference(
            devices,
            field,
            shape(rows, row_bytes, stripes, 1).in_buckets(buckets, symbols),
        );
    }
}

/// Asserts that `devices` agree with the reference over every kind of field, on odd shapes.
#[track_caller]
pub fn assert_every_field_matches(devices: &[Device]) {
    for field in testing::fields() {
        for shape in [
            shape(1, 1, 1, 1),
            shape(37, 301, 1, 19),
            shape(21, 70, 3, 3),
            shape(9, 6, 11, 9),
            shape(101, 50, 1, 3).folded(3, 1),
            shape(70, 21, 2, 2).folded(4, 2),
            shape(300, 70, 1, 2).in_buckets(2, 1),
            shape(70, 21, 2, 1).in_buckets(20, 2),
        ] {
            assert_match_reference(devices, &field, shape);
        }
    }
}
