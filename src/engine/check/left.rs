//! The check that needs no digest: `L·A = (L·Q)·W`, on the CPU's kernels.
//!
//! `L` is a fresh random matrix with just enough rows that wrong answers pass with probability at most
//! 2^-64. So the CPU answers that many mixed queries, however large the batch is.

use std::{borrow::Cow, convert::Infallible, ops::Range, sync::Arc};

use itertools::Itertools;
use rand::distr::{Distribution, Uniform};

use super::tags::{secret_rng, security_width};
use crate::{
    engine::{Cpu, Cut, Rows, meter::Meter, stints::LongProduct, work},
    field::{Coefficients, Element, Field},
    matrix::Matrix,
};

/// The memory that rows of `L·Q` may take at a time.
const MIXED_BYTES: usize = 16 << 20;
/// Vectors are mixed in runs of this many bytes, which are whole elements of any field.
const RUN_BYTES: usize = work::STRIP_BYTES;

/// Whether `answers` are the right ones for `queries`.
pub(super) async fn accepts(
    rows: &Arc<Rows>,
    cpu: &Cpu,
    cut: Cut,
    queries: &[&[u8]],
    answers: &[u8],
    meter: &mut Meter,
) -> bool {
    let field = rows.field();
    // Mixing a bucket query's sums costs more than making them again. So does mixing no more queries than `L`
    // would have rows.
    if cut.buckets().is_some() || queries.len() <= security_width(field) {
        return product(rows, cpu, cut, queries, meter).await == answers;
    }

    // In characteristic 2, sums of bit queries are bit queries, so an `L` of bits keeps them cheap.
    let are_bits = cut.form().coefficients == Coefficients::Bits;
    let stay_bits = are_bits && field.characteristic() == 2;
    let scalars = if stay_bits { Field::new(2).expect("2 is prime") } else { field.clone() };
    let mut mixed_cut = cut;
    let mut reading = Reading::AsWritten;
    if are_bits && !stay_bits {
        mixed_cut.encoding.form.coefficients = Coefficients::Field;
        reading = Reading::BitsAsElements;
    }

    let width = cut.answer_bytes(rows);
    let answers = answers.chunks(width).collect_vec();
    let query_bytes = mixed_cut.query_bytes(rows);
    let tests = security_width(&scalars);
    let at_once = MIXED_BYTES.div_ceil(query_bytes + width);
    for done in (0..tests).step_by(at_once) {
        let left = random_matrix(field, &scalars, at_once.min(tests - done), queries.len());
        let mixed_queries = mix(cpu, &left, queries, reading, query_bytes, meter).await;
        let expected = product(rows, cpu, mixed_cut, &slices(&mixed_queries), meter).await;
        if expected != mix(cpu, &left, &answers, Reading::AsWritten, width, meter).await.concat() {
            return false;
        }
    }
    true
}

/// The answers to `queries`, by the CPU's kernels. Buckets are summed one at a time.
async fn product(
    rows: &Arc<Rows>,
    cpu: &Cpu,
    cut: Cut,
    queries: &[&[u8]],
    meter: &mut Meter,
) -> Vec<u8> {
    let backend = cpu.load(rows.clone());
    let answer_bytes = cut.answer_bytes(rows);
    let mut answers = vec![0; queries.len() * answer_bytes];

    // Buckets that could be scattered are gathered here, which their work does not allow for.
    let is_slower = cut.buckets().is_some() && cut.can_scatter(rows);
    let passes = if is_slower { work::GATHER as f64 } else { 1.0 };
    let product = LongProduct { rows, cut, queries, slowness: meter.on_cpu(passes) };
    let written = product.write::<Infallible>(meter, &mut answers, |range, queries, sums| {
        match cut.bucket_queries(&range, queries) {
            None => backend.write_rows(range, cut, queries, sums),
            Some(queries) => {
                for (query, answer) in queries.zip(sums.chunks_mut(answer_bytes)) {
                    backend.gather(&range, cut, &query, answer);
                }
            }
        }
        Ok(())
    });
    let Ok(()) = written.await;
    answers
}

/// A fresh secret matrix over `field`, whose entries are in `scalars`: that field, or GF(2) within it.
fn random_matrix(field: &Field, scalars: &Field, rows: usize, columns: usize) -> Matrix {
    let mut rng = secret_rng();
    let scalar = Uniform::new(0, scalars.order()).expect("not empty");
    Matrix::from_fn(field, rows, columns, |_, _| scalar.sample(&mut rng) as Element)
}

/// How the vectors that are mixed are read.
#[derive(Clone, Copy)]
enum Reading {
    AsWritten,
    /// Each bit stands for an element of the field.
    BitsAsElements,
}

/// `left` times `vectors`, which have `length` bytes as they are read, some columns at a time.
async fn mix(
    cpu: &Cpu,
    left: &Matrix,
    vectors: &[&[u8]],
    reading: Reading,
    length: usize,
    meter: &mut Meter,
) -> Vec<Vec<u8>> {
    let field = left.field();
    let coefficients = if left.is_binary() { Coefficients::Bits } else { Coefficients::Field };
    let mut run_work = meter.on_cpu(work::piece(RUN_BYTES, coefficients, left.rows()));
    if let Reading::BitsAsElements = reading {
        run_work += meter.on_one_thread(work::sum(RUN_BYTES));
    }
    let work_of_all = vectors.len() as f64 * run_work;

    let mut mixed = vec![vec![0; length]; left.rows()];
    let mut rest = 0..length.div_ceil(RUN_BYTES);
    while let Some(runs) = meter.take(&mut rest, work_of_all).await {
        let columns = runs.start * RUN_BYTES..length.min(runs.end * RUN_BYTES);
        let inputs = vectors.iter().map(|vector| match reading {
            Reading::AsWritten => Cow::Borrowed(&vector[columns.clone()]),
            Reading::BitsAsElements => Cow::Owned(widen(field, vector, &columns)),
        });
        let inputs = inputs.collect_vec();
        let mut outputs = mixed.iter_mut().map(|row| &mut row[columns.clone()]).collect_vec();
        cpu.combine(left, &slices(&inputs), &mut outputs);
    }
    mixed
}

/// These `columns` of what a query of `bits` would be, if it were written as elements of `field`. They must
/// begin on a byte of `bits`.
fn widen(field: &Field, bits: &[u8], columns: &Range<usize>) -> Vec<u8> {
    let first = columns.start / field.element_bytes();
    let count = columns.len() / field.element_bytes();
    let elements = Coefficients::Bits.decode(field, &bits[first / 8..][..count.div_ceil(8)]);
    Coefficients::Field.encode(field, &elements[..count])
}

fn slices(vectors: &[impl AsRef<[u8]>]) -> Vec<&[u8]> {
    vectors.iter().map(AsRef::as_ref).collect()
}
