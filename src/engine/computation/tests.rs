//! A computation in stints gives the answers that a whole one does, and no stint is much longer than a full batch.

use std::task::{Context, Waker};

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::*;
use crate::{
    engine::{Cpu, Device, Verify, reference::Reference, rows::PIECES_READ, testing::*},
    field::Form,
    testing::{self, field},
};

const FULL: FullBatch = FullBatch { queries: 512, computed_by: Computer::Cpu };
/// The rows of a compact table's part, as long as they usually are.
const ROWS: usize = 3000;
const ROW_BYTES: usize = 576;
/// A full batch goes through three strips of each row with 512 queries. A lone query takes less than a quarter
/// as long on a strip, so this many pieces take it less than a full batch.
const MOST_PIECES: usize = 4 * 3 * ROWS;

/// What a computation did.
struct Stints {
    answers: Vec<u8>,
    /// The pieces of the share that each stint read one by one.
    pieces: Vec<usize>,
}

fn run(engine: &Engine, computation: Computation, queries: &[(Kind, &[u8])]) -> Stints {
    let mut workspace = Workspace::default();
    let mut pieces = Vec::new();
    PIECES_READ.set(0);
    {
        let mut running = computation.run(engine, &mut workspace, queries);
        let mut is_done = false;
        while !is_done {
            let outcome = running.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            is_done = outcome.map(Result::unwrap).is_ready();
            pieces.push(PIECES_READ.replace(0));
        }
    }
    Stints { answers: workspace.take_answers(), pieces }
}

/// An engine on one thread, which is the one whose reads are counted.
fn engine() -> Engine {
    let rows = random_rows(&mut testing::rng(1), &field(256), ROWS, ROW_BYTES);
    Engine::new(rows, &Device::Cpu(Cpu::new(1).unwrap()), Verify::Digest)
}

/// Answers random queries of `shape` in stints, and returns the pieces that each stint read.
fn pieces_read(engine: &Engine, shape: Shape, coefficients: Coefficients) -> Vec<usize> {
    let cut = shape.cut(coefficients);
    let dense = random_queries(&mut testing::rng(2), &engine.rows, cut, shape.queries);
    let queries = dense.iter().map(|query| (shape.kind, &query[..])).collect_vec();
    let stints =
        run(engine, Computation::in_stints(engine, cut, &queries, FULL).unwrap(), &queries);
    assert!(stints.answers == product(&engine.fallback, &engine.rows, cut, &dense), "{shape:?}");
    assert_eq!(engine.health().check_failures, 0);
    stints.pieces
}

#[track_caller]
fn assert_cut_up(pieces: &[usize]) {
    assert!(pieces.iter().sum::<usize>() > MOST_PIECES, "{pieces:?}");
    assert!(pieces.iter().all(|&read| read <= MOST_PIECES), "{pieces:?}");
}

/// Takes all the room for digests, for as long as the result is kept.
fn crowd_out_digests(engine: &Engine) -> Vec<Check> {
    (2..=8)
        .map(|stripes| engine.checker.choose(Form::new(Coefficients::Bits, stripes).into()))
        .collect()
}

#[test]
fn narrow_stripes_in_a_large_fold_are_cut_up_with_or_without_a_digest() {
    let two_queries = shape(ROWS, ROW_BYTES, 44, 2).folded(1024, 1);
    assert_cut_up(&pieces_read(&engine(), two_queries, Coefficients::Bits));

    let crowded = engine();
    let _digests = crowd_out_digests(&crowded);
    assert_cut_up(&pieces_read(&crowded, two_queries, Coefficients::Bits));
}

#[test]
fn a_full_batch_of_field_queries_is_cut_up_on_the_cpu_and_one_of_bits_is_not() {
    let stints = |queries, coefficients| {
        pieces_read(&engine(), shape(ROWS, ROW_BYTES, 1, queries), coefficients).len()
    };
    assert!(stints(FULL.queries / 4, Coefficients::Field) >= 3);
    assert_eq!(stints(FULL.queries, Coefficients::Bits), 1);
}

#[test]
fn a_first_query_makes_its_digest_in_stints_and_the_next_finds_it_made() {
    let engine = engine();
    let one_query = shape(ROWS, ROW_BYTES, 18, 1);
    let first = pieces_read(&engine, one_query, Coefficients::Bits);
    let second = pieces_read(&engine, one_query, Coefficients::Bits);
    assert_cut_up(&first);
    assert_eq!(first.iter().sum::<usize>() - second.iter().sum::<usize>(), 18 * ROWS);
}

#[test]
fn a_digest_that_one_computation_has_begun_is_finished_by_another() {
    let engine = engine();
    let one_query = shape(ROWS, ROW_BYTES, 18, 1);
    let cut = one_query.cut(Coefficients::Bits);
    let zeros = vec![0; cut.query_bytes(&engine.rows)];
    let queries = [(Kind::Dense, &zeros[..])];
    let mut workspace = Workspace::default();
    let computation = Computation::in_stints(&engine, cut, &queries, FULL).unwrap();
    let mut paused = computation.run(&engine, &mut workspace, &queries);

    // A query of zeros reads no piece, so these are the digest's.
    PIECES_READ.set(0);
    while PIECES_READ.get() == 0 {
        assert!(paused.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }
    let begun = PIECES_READ.get();
    let other =
        run(&engine, Computation::in_stints(&engine, cut, &queries, FULL).unwrap(), &queries);
    assert_eq!(begun + other.pieces.iter().sum::<usize>(), 18 * ROWS);
    meter::finish(paused).unwrap();
    assert_eq!(PIECES_READ.get(), 0);
}

#[test]
fn buckets_field_queries_and_the_check_without_a_digest_are_cut_up() {
    let engine = engine();
    let _digests = crowd_out_digests(&engine);
    let buckets = shape(ROWS, ROW_BYTES, 20, 1).in_buckets(30, 1);
    // The merged batches have more queries than `L` has rows.
    for (shape, coefficients) in [
        (buckets, Coefficients::Bits),
        (buckets, Coefficients::Field),
        (shape(ROWS, ROW_BYTES, 20, 65), Coefficients::Bits),
        (shape(ROWS, ROW_BYTES, 20, 9), Coefficients::Field),
    ] {
        assert_cut_up(&pieces_read(&engine, shape, coefficients));
    }
}

#[test]
fn a_full_batch_of_plain_queries_is_one_stint() {
    let engine = engine();
    assert_eq!(pieces_read(&engine, shape(ROWS, ROW_BYTES, 1, 512), Coefficients::Bits).len(), 1);
}

#[test]
fn many_keys_are_expanded_in_stints_to_the_same_bits() {
    let engine = engine();
    let rng = &mut testing::rng(3);
    let cases = [
        (Kind::Point { terms: 3000 }, 1),
        (Kind::Point { terms: 100 }, 30),
        (Kind::Grid { terms: 1, seeds: 20_000 }, 1),
        (Kind::Grid { terms: 100, seeds: 130 }, 2),
    ];
    for (kind, count) in cases {
        let encoding = Encoding { kind, ..Form::new(Coefficients::Bits, 1).into() };
        let cut = encoding.cut(1);
        let length = encoding.query_bytes(engine.rows.field(), cut.extent(&engine.rows));
        // Any bytes that are 0 or 1 are valid keys and marks.
        let keys = (0..length).map(|_| rng.random_range(0..2)).collect_vec();
        let queries = vec![(kind, &keys[..]); count];
        let stints =
            run(&engine, Computation::in_stints(&engine, cut, &queries, FULL).unwrap(), &queries);
        assert!(stints.pieces.len() > 3, "{kind:?}");
        assert_eq!(stints.answers, engine.answer(cut, &queries).unwrap(), "{kind:?}");
    }
}

#[test]
fn the_shortest_stints_give_the_references_answers_over_every_field() {
    let rng = &mut testing::rng(4);
    let shapes = [
        shape(21, 70, 3, 3),
        shape(101, 50, 1, 3).folded(3, 1),
        shape(70, 21, 2, 2).folded(4, 2),
        shape(70, 21, 2, 1).in_buckets(2, 2),
    ];
    let encodings = [Coefficients::Field, Coefficients::Bits];
    for (f, shape, coefficients) in iproduct!(testing::fields(), shapes, encodings) {
        let rows = random_rows(rng, &f, shape.rows, shape.row_bytes);
        let engine = Engine::new(rows.clone(), &Device::Cpu(Cpu::default()), Verify::Digest);
        let cut = shape.cut(coefficients);
        let dense = random_queries(rng, &rows, cut, shape.queries);
        let queries = dense.iter().map(|query| (shape.kind, &query[..])).collect_vec();
        let whole = Computation::whole(&engine, cut, &queries).unwrap();
        let stints = run(&engine, Computation { meter: Meter::with_stint(1.0), ..whole }, &queries);
        assert_eq!(
            stints.answers,
            product(&Reference(rows.clone()), &rows, cut, &dense),
            "{f}, {cut:?}"
        );
        assert_eq!(engine.health().check_failures, 0, "{f}, {cut:?}");
    }
}
