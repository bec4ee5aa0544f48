//! The check that needs no digest: `L·A = (L·Q)·W`, on the CPU's kernels.

use std::sync::Arc;

use itertools::Itertools;
use rand::distr::{Distribution, Uniform};

use super::tags::{secret_rng, security_width};
use crate::{
    engine::{Cpu, Cut, Rows},
    field::{Coefficients, Element, Field},
    matrix::Matrix,
};

/// The memory that rows of `L·Q` may take at a time.
const MIXED_BYTES: usize = 16 << 20;

pub(super) fn accepts(
    rows: &Arc<Rows>,
    cpu: &Cpu,
    mut cut: Cut,
    queries: &[&[u8]],
    answers: &[u8],
) -> bool {
    if let Some(queries) = cut.bucket_queries(rows, queries) {
        // Mixing a query's sums costs more than making them again, a bucket at a time.
        return queries.zip(answers.chunks(cut.answer_bytes(rows))).all(|(query, answer)| {
            let mut expected = vec![0; answer.len()];
            cpu.load(rows.clone()).gather(&(0..rows.count()), cut, &query, &mut expected);
            expected == answer
        });
    }
    if queries.len() <= security_width(rows.field()) {
        // So few cost no more to compute again.
        let mut expected = vec![0; answers.len()];
        cpu.load(rows.clone()).write(cut, queries, &mut expected);
        return expected == answers;
    }
    let field = rows.field();
    let form = cut.form();
    let pieces = cut.coefficients(rows);
    // Sums of bit queries are bit queries only in characteristic 2.
    let (scalars, widened) = match (form.coefficients, field.characteristic()) {
        (Coefficients::Bits, 2) => (Field::new(2).expect("2 is prime"), None),
        (Coefficients::Bits, _) => {
            let widen = |query: &&[u8]| {
                Coefficients::Field.encode(field, &form.coefficients.decode(field, query)[..pieces])
            };
            (field.clone(), Some(queries.iter().map(widen).collect_vec()))
        }
        (Coefficients::Field, _) => (field.clone(), None),
    };
    if widened.is_some() {
        cut.encoding.form.coefficients = Coefficients::Field;
    }
    let queries = widened.as_deref().map_or_else(|| queries.to_vec(), slices);
    let width = answers.len() / queries.len();
    let answers = answers.chunks(width).collect_vec();

    let mut rng = secret_rng();
    let scalar = Uniform::new(0, scalars.order()).expect("not empty");
    let tests = security_width(&scalars);
    let at_once = MIXED_BYTES.div_ceil(queries[0].len() + width);
    (0..tests).step_by(at_once).all(|done| {
        let count = at_once.min(tests - done);
        let left =
            Matrix::from_fn(field, count, queries.len(), |_, _| scalar.sample(&mut rng) as Element);
        let mix = |inputs: &[&[u8]]| {
            let mut mixed = vec![vec![0; inputs[0].len()]; count];
            cpu.combine(&left, inputs, &mut mixed.iter_mut().map(Vec::as_mut_slice).collect_vec());
            mixed
        };
        let mut expected = vec![0; count * width];
        cpu.load(rows.clone()).write(cut, &slices(&mix(&queries)), &mut expected);
        expected == mix(&answers).concat()
    })
}

fn slices(vectors: &[Vec<u8>]) -> Vec<&[u8]> {
    vectors.iter().map(Vec::as_slice).collect()
}
