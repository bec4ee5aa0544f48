//! The engine, against the definition of each kind of product, and with backends that are faulty.

use super::{reference::Reference, testing::*, *};
use crate::{
    error::error,
    field::Coefficients,
    matrix::Matrix,
    query::point::key_pair,
    testing::{self, assert_fails_as, field},
};

#[test]
fn the_reference_is_the_product_of_matrices() {
    let mut rng = testing::rng(1);
    for f in testing::fields() {
        let q = testing::matrix(&mut rng, &f, 2, 5);
        let w = testing::matrix(&mut rng, &f, 5, 16);
        let bytes = |encoding: Coefficients, m: &Matrix| -> Vec<_> {
            m.iter_rows().map(|row| encoding.encode(&f, row)).collect()
        };
        let data = bytes(f.row_encoding(), &w);
        let rows = Arc::new(Rows::new(&f, data[0].len(), &data.concat()).unwrap());
        let answers = product(
            &Reference(rows.clone()),
            &rows,
            Form::default(),
            &bytes(Coefficients::Field, &q),
        );
        assert_eq!(answers, bytes(f.row_encoding(), &(&q * &w)).concat(), "{f}");
    }
}

#[test]
fn stripes_cut_a_row_into_equal_pieces_padded_with_zeros() {
    let rows = Rows::new(&field(256), 5, &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10]).unwrap();
    let engine = Engine::new(rows, &Device::Cpu(Cpu::default()), Verify::Digest);
    let pieces =
        engine.multiply(Form::new(Coefficients::Bits, 3), &[&[1 << 1], &[1 << 2], &[1 << 3]]);
    assert_eq!(pieces.unwrap(), [3, 4, 5, 0, 6, 7]);
}

#[test]
fn a_fold_gives_a_piece_for_each_of_its_words_and_zeros_past_the_last() {
    // Three words of two rows.
    let rows = Rows::new(&field(256), 1, &[1, 2, 4, 8, 16, 32]).unwrap();
    let engine = Engine::new(rows, &Device::Reference, Verify::Digest);
    let cut = shape(6, 1, 1, 1).folded(2, 2).cut(Coefficients::Bits);
    let queries = [[0b0001], [0b0010], [0b0100], [0b1011]];
    let queries = queries.iter().map(|query| (Kind::Dense, &query[..])).collect_vec();
    assert_eq!(engine.answer(cut, &queries).unwrap(), [1, 4, 2, 8, 16, 0, 35, 12]);
}

#[test]
fn point_keys_share_a_product_with_dense_bits() {
    let rows = random_rows(&mut testing::rng(3), &field(256), 1000, 9);
    let engine = Engine::new(rows.clone(), &Device::Cpu(Cpu::new(2).unwrap()), Verify::Digest);
    let [a, b] = key_pair(1000, 777, [[1; 16], [2; 16]]).map(|key| [key, vec![1]].concat());
    let point = Kind::Point { terms: 1 };
    let first_row = [&[1][..], &[0; 124]].concat();
    let cut = Form::new(Coefficients::Bits, 1).into();
    let answers =
        engine.answer(cut, &[(point, &a), (Kind::Dense, &first_row), (point, &b)]).unwrap();
    let difference = answers[..9].iter().zip(&answers[18..]).map(|(a, b)| a ^ b).collect_vec();
    assert_eq!(
        (&answers[9..18], &difference[..]),
        (&rows.bytes()[..9], &rows.bytes()[777 * 9..][..9])
    );
    assert_fails_as(
        engine.answer(cut, &[(point, &a[1..])]),
        ErrorKind::Invalid,
        "takes 81 bytes, not 80",
    );
}

#[test]
fn a_workspace_leaves_nothing_of_one_batch_in_the_next() {
    let rng = &mut testing::rng(4);
    let mut workspace = Workspace::default();
    for (count, stripes) in [(5000, 1), (999, 3), (300, 1), (5000, 1)] {
        let rows = random_rows(rng, &field(256), count, 9);
        let engine = Engine::new(rows.clone(), &Device::Cpu(Cpu::default()), Verify::Digest);
        let cut = Form::new(Coefficients::Bits, stripes).into();
        let point = Kind::Point { terms: 1 };
        let pair = key_pair(count, 7, [[1; 16], [2; 16]]);
        let [a, b] = pair.map(|key| [key, vec![1]].concat().repeat(stripes));
        engine.answer_in(&mut workspace, cut, &[(point, &a), (point, &b)]).unwrap();

        let width = 9 / stripes;
        let mut difference = workspace.answers()[..width].to_vec();
        rows.field().add_scaled_row(&mut difference, 1, &workspace.answers()[width..]);
        for piece in rows.bytes()[7 * 9..][..9].chunks(width) {
            rows.field().add_scaled_row(&mut difference, 1, piece);
        }
        assert_eq!(difference, vec![0; width], "{count} rows in {stripes} stripes");
    }
}

#[test]
fn answers_that_are_taken_keep_no_memory_of_a_larger_batch() {
    let rows = Rows::new(&field(256), 100, &[7; 100]).unwrap();
    let engine = Engine::new(rows, &Device::Reference, Verify::Digest);
    let mut workspace = Workspace::default();
    for count in [50, 1] {
        let queries = vec![(Kind::Dense, &[1][..]); count];
        engine.answer_in(&mut workspace, Form::default().into(), &queries).unwrap();
    }
    let answers = workspace.take_answers();
    assert_eq!(answers, [7; 100]);
    assert!(answers.capacity() < 200);
}

#[test]
fn a_bucket_sums_the_words_at_home_in_it_by_its_tables_coefficients() {
    for case in testing::cases(&testing::vectors("buckets")["valid"]) {
        let [words, buckets] = ["words", "buckets"].map(|name| testing::number(&case[name]));
        let [rows, query, answer] =
            ["rows", "query", "answer"].map(|name| testing::unhex(&case[name]));
        let rows = Rows::new(&field(256), rows.len() / words, &rows).unwrap();
        let shape = shape(words, 0, 1, 1).in_buckets(buckets, 1);
        let engine = Engine::new(rows, &Device::Reference, Verify::Digest);
        let ask = |query| engine.answer(shape.cut(Coefficients::Bits), &[(shape.kind, query)]);
        assert_eq!(ask(&query).unwrap(), answer);
        assert_fails_as(
            ask(&query[1..]),
            ErrorKind::Invalid,
            &format!("takes {} bytes", query.len()),
        );
    }
}

#[test]
fn malformed_queries_are_refused() {
    let engine =
        Engine::new(Rows::new(&field(13), 1, &[1, 2]).unwrap(), &Device::Reference, Verify::Digest);
    assert_fails_as(
        engine.multiply(Form::default(), &[&[1, 2], &[1]]),
        ErrorKind::Invalid,
        "query 1: it takes 2 bytes, not 1",
    );
    assert_fails_as(
        engine.multiply(Form::default(), &[&[1, 13]]),
        ErrorKind::Invalid,
        "13 is outside gf13",
    );
    assert_fails_as(
        engine.multiply(Form::new(Coefficients::Field, 0), &[]),
        ErrorKind::Invalid,
        "0 stripes",
    );
    assert_fails_as(Rows::new(&field(13), 1, &[13]), ErrorKind::Invalid, "13 is outside gf13");
    assert_fails_as(Rows::new(&field(13), 2, &[1]), ErrorKind::Invalid, "not whole rows");
}

/// The reference, and then a fault.
struct Faulty(Reference, fn(&mut [u8]) -> Result<()>);

impl Backend for Faulty {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.0.multiply(form, queries, answers)?;
        self.1(answers)
    }
}

/// Runs five products through a backend, and asserts that every answer is right.
/// Returns the failed checks, the device's failures, and whether it was retired.
fn survive(load: impl FnOnce(Arc<Rows>) -> Result<Box<dyn Backend>>) -> (u64, u64, bool) {
    let mut rng = testing::rng(2);
    let rows = random_rows(&mut rng, &field(256), 20, 30);
    let engine = Engine::with_backend(rows.clone(), &Cpu::default(), Verify::Digest, load);
    for _ in 0..5 {
        let queries = random_queries(&mut rng, &rows, Form::default(), 1);
        let expected = product(&Reference(rows.clone()), &rows, Form::default(), &queries);
        assert_eq!(engine.multiply(Form::default(), &[&queries[0]]).unwrap(), expected);
    }
    let health = engine.health();
    (health.check_failures, health.device_failures, health.retired)
}

#[test]
fn a_faulty_backend_costs_no_answer_and_is_retired() {
    let with = |fault| survive(|rows| Ok(Box::new(Faulty(Reference(rows), fault))));
    assert_eq!(with(|_| Ok(())), (0, 0, false));
    let flip = |answers: &mut [u8]| {
        answers[17] ^= 4;
        Ok(())
    };
    assert_eq!(with(flip), (3, 0, true));
    assert_eq!(with(|_| Err(error!(Device, "lost"))), (0, 3, true));
    assert_eq!(with(|_| panic!("lost")), (0, 3, true));
    assert_eq!(survive(|_| Err(error!(Device, "out of memory"))), (0, 1, true));
}

/// A backend that uses only the public methods of a cut. It answers bit queries on whole rows.
struct Outside(Arc<Rows>);

impl Backend for Outside {
    fn multiply(&self, _: Form, _: &[&[u8]], _: &mut [u8]) -> Result<()> {
        Err(error!(Device, "every product should come with its cut"))
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        let rows = &self.0;
        let width = self.0.row_bytes();
        for (query, answer) in queries.iter().zip(answers.chunks_mut(cut.answer_bytes(rows))) {
            let homes = cut.homes(rows, query);
            for (word, row) in rows.bytes().chunks(width).enumerate() {
                let mut add = |bits: &[u8], bit: usize, sum: usize| {
                    let coefficient = (bits[bit / 8] >> (bit % 8) & 1).into();
                    rows.field().add_scaled_row(
                        &mut answer[sum * width..][..width],
                        coefficient,
                        row,
                    );
                };
                let Some(buckets) = cut.buckets() else {
                    add(query, word / cut.fold(), word % cut.fold());
                    continue;
                };
                for (table, bits) in query[16..].chunks(rows.count().div_ceil(8)).enumerate() {
                    add(bits, word, table * buckets + usize::from(homes[word][table]));
                }
            }
        }
        Some(Ok(()))
    }
}

#[test]
fn a_backend_from_outside_gets_folds_and_buckets_too() {
    let rng = &mut testing::rng(29);
    let rows = random_rows(rng, &field(256), 50, 7);
    let engine = Engine::with_backend(rows.clone(), &Cpu::default(), Verify::Full, |rows| {
        Ok(Box::new(Outside(rows)))
    });
    let whole = shape(50, 7, 1, 2);
    for shape in [whole, whole.folded(4, 1), whole.in_buckets(5, 1)] {
        let cut = shape.cut(Coefficients::Bits);
        let queries = random_queries(rng, &rows, cut, 2);
        engine
            .answer(cut, &queries.iter().map(|query| (shape.kind, &query[..])).collect_vec())
            .unwrap();
    }
    let Health { check_failures, device_failures, .. } = engine.health();
    assert_eq!((check_failures, device_failures), (0, 0));
}
