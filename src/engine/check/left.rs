//! The check that needs no digest: `L·A = (L·Q)·W`, on the CPU's kernels.
//!
//! `L` is a fresh random matrix with just enough rows that wrong answers pass with probability at most
//! 2^-64. So the CPU answers that many mixed queries, however large the batch is.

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

/// Whether `answers` are the right ones for `queries`.
pub(super) fn accepts(
    rows: &Arc<Rows>,
    cpu: &Cpu,
    cut: Cut,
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

    let field = rows.field();
    if queries.len() <= security_width(field) {
        // The batch has no more queries than `L` would have rows, so computing it again is as cheap.
        let mut expected = vec![0; answers.len()];
        cpu.load(rows.clone()).write(cut, queries, &mut expected);
        return expected == answers;
    }

    match (cut.form().coefficients, field.characteristic()) {
        (Coefficients::Field, _) => accepts_mixed(rows, cpu, cut, field, queries, answers),
        // In characteristic 2, sums of bit queries are bit queries, so an `L` of bits keeps them cheap.
        (Coefficients::Bits, 2) => {
            let bits = Field::new(2).expect("2 is prime");
            accepts_mixed(rows, cpu, cut, &bits, queries, answers)
        }
        (Coefficients::Bits, _) => {
            let count = cut.coefficients(rows);
            let widened = queries.iter().map(|query| widen(field, query, count)).collect_vec();
            let mut cut = cut;
            cut.encoding.form.coefficients = Coefficients::Field;
            accepts_mixed(rows, cpu, cut, field, &slices(&widened), answers)
        }
    }
}

/// A query of `count` bits, written as elements of `field`.
fn widen(field: &Field, query: &[u8], count: usize) -> Vec<u8> {
    Coefficients::Field.encode(field, &Coefficients::Bits.decode(field, query)[..count])
}

/// Whether `L·A = (L·Q)·W`, for a random `L` whose entries are in `scalars`: the rows' field, or GF(2) within it.
fn accepts_mixed(
    rows: &Arc<Rows>,
    cpu: &Cpu,
    cut: Cut,
    scalars: &Field,
    queries: &[&[u8]],
    answers: &[u8],
) -> bool {
    let field = rows.field();
    let width = answers.len() / queries.len();
    let answers = answers.chunks(width).collect_vec();

    let mut rng = secret_rng();
    let scalar = Uniform::new(0, scalars.order()).expect("not empty");
    let tests = security_width(scalars);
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
        cpu.load(rows.clone()).write(cut, &slices(&mix(queries)), &mut expected);
        expected == mix(&answers).concat()
    })
}

fn slices(vectors: &[Vec<u8>]) -> Vec<&[u8]> {
    vectors.iter().map(Vec::as_slice).collect()
}
