//! Point keys, folds and parts.

use pirx::{
    field::{Coefficients, Form},
    internal::query::point::{key_bytes, key_pair},
};
use pirx_server::Settings;

use crate::harness::*;

async fn reply(server: &Running, parameters: &str, body: Vec<u8>) -> Vec<u8> {
    succeeds(server.post(&format!("{ANSWERS}?{parameters}"), body))
        .await
        .bytes()
        .await
        .unwrap()
        .into()
}

#[tokio::test]
async fn the_answers_to_two_keys_differ_by_a_row_of_each_part() {
    let table = Table::compact(1);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let parts = [0, 1].map(|part| table.oracle_of(part, None).rows);
    let words = parts[0].count();
    let row_bytes = parts[0].row_bytes();
    let wanted = [[0, words - 1], [7, 7], [words / 2, 3]];
    let [first, second] = [0, 1].map(|side| {
        let term =
            |&word| [&key_pair(words, word, [[word as u8; 16], [9; 16]])[side][..], &[1]].concat();
        reply(
            &server,
            "coefficients=bits&points=1&parts=0-1",
            wanted.as_flattened().iter().flat_map(term).collect(),
        )
    });
    let difference: Vec<u8> = first.await.iter().zip(second.await).map(|(a, b)| a ^ b).collect();
    let rows = wanted.as_flattened().iter().zip(parts.iter().cycle());
    let expected = rows.flat_map(|(word, part)| &part.bytes()[word * row_bytes..][..row_bytes]);
    assert!(difference.iter().eq(expected));
    assert!(server.metric("pirx_expansion_seconds_total").await > 0.0);
}

#[tokio::test]
async fn a_fold_gives_a_sum_for_each_of_its_words() {
    let table = Table::compact(1);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let oracle = table.oracle_of(1, None);
    let fold = 7;
    let words = oracle.rows.count();
    let query: Vec<u8> = (0..words.div_ceil(fold)).map(|i| (i * 37 + 1) as u8).collect();
    let sum = |place| {
        let spread =
            (0..words).map(|word| if word % fold == place { query[word / fold].into() } else { 0 });
        oracle.answer(Form::default(), &spread.collect::<Vec<_>>()).into_iter().map(|e| e as u8)
    };
    let expected: Vec<u8> = (0..fold).flat_map(sum).collect();
    assert_eq!(reply(&server, "fold=7&parts=1", query).await, expected);
}

#[tokio::test]
async fn plain_queries_span_the_shards_of_a_part_and_others_do_not() {
    let table = Table::compact(3);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let exchange = table.oracle_of(1, None).exchange(Form::new(Coefficients::Bits, 2), 3, 1);
    server.ask(&format!("{ANSWERS}?parts=1"), exchange).await.unwrap();
    refused(server.post(&format!("{ANSWERS}?fold=2"), ""), 400, "use the routes under shards/")
        .await;
}

#[tokio::test]
async fn what_does_not_fit_is_refused_with_its_cause_before_any_work() {
    let table = Table::compact(1);
    let words = table.oracle(None).rows.count();
    let term = key_bytes(words) + 1;
    let expanded = words.div_ceil(8);
    let limit = 10 * expanded.max(term);
    let server = Running::start(&[table.share(0)], settings(|s| s.limits.body_bytes = limit)).await;
    let keys = "coefficients=bits&points=1";
    let with =
        |parameters: &str, body: Vec<u8>| server.post(&format!("{ANSWERS}?{parameters}"), body);
    for (request, status, cause) in [
        (
            with(keys, vec![1; term - 1]),
            400,
            &*format!("queries of {term} bytes each (bits coefficients"),
        ),
        (with(keys, vec![1; term + 16]), 400, "coefficients, points = 1"),
        (with(keys, vec![2; term]), 400, "marks a symbol past the 1"),
        (with("points=1", vec![1; term]), 400, "add coefficients=bits"),
        (with("coefficients=bits&points=0", vec![]), 400, "points is 0"),
        (
            with(&format!("coefficients=bits&points={}", u64::MAX), vec![1]),
            413,
            "point keys a stripe",
        ),
        (with("coefficients=bits&grid=1&seeds=2", vec![1; 7]), 400, "grid = 1, seeds = 2"),
        (with("coefficients=bits&grid=1", vec![1]), 400, "just the parameters grid"),
        (with("grid=1&seeds=2", vec![1]), 400, "add coefficients=bits"),
        (with("coefficients=bits&grid=1&seeds=32769", vec![1]), 413, "seeds in a row"),
        (with("fold=0", vec![1]), 400, "from 1 to 1024"),
        (with("fold=1025", vec![1]), 413, "the limit is 1024"),
        (with(&format!("fold={}", words + 1), vec![1]), 400, &format!("only {words} words")),
        (with("parts=2", vec![1]), 400, "within 0-1"),
        (with("parts=1-0", vec![1]), 400, "within 0-1"),
        (with(&format!("parts=0-{}", u64::MAX), vec![1]), 400, "within 0-1"),
        (server.post_json(&format!("{ANSWERS}?{keys}"), "{}"), 400, "JSON"),
    ] {
        refused(request, status, cause).await;
    }
    assert_eq!(server.metric("pirx_batch_queries_count").await, 0.0);
}

#[tokio::test]
async fn keys_are_charged_for_what_they_expand_to() {
    let table = Table::tall();
    let words = table.oracle(None).rows.count();
    let term = key_bytes(words) + 1;
    let limit = 3 * words.div_ceil(8);
    let server = Running::start(&[table.share(0)], settings(|s| s.limits.body_bytes = limit)).await;
    let with = |count: usize, terms: usize| {
        server.post(
            &format!("{ANSWERS}?coefficients=bits&points={terms}"),
            vec![1; count * terms * term],
        )
    };
    assert!(4 * term < limit);
    succeeds(with(4, 1)).await;
    succeeds(with(1, 3)).await;
    refused(with(1, 4), 413, "once its keys are expanded").await;
}

#[tokio::test]
async fn the_sums_of_a_table_of_buckets_add_up_to_its_dense_query() {
    let table = Table::compact(1);
    let server = Running::start(&[table.share(0)], Settings::default()).await;
    let oracle = table.oracle(None);
    let words = oracle.rows.count();
    let row_bytes = oracle.rows.row_bytes();
    let vectors =
        [3, 5, 7].map(|step| (0..words).map(|word| (word * step) as u8).collect::<Vec<_>>());
    let sums = reply(&server, "buckets=11", [&[9; 16][..], &vectors.concat()].concat()).await;
    assert_eq!(sums.len(), 3 * 11 * row_bytes);
    for (vector, sums) in vectors.iter().zip(sums.chunks(11 * row_bytes)) {
        let total = (0..row_bytes)
            .map(|at| sums[at..].iter().step_by(row_bytes).fold(0, |a, &b| a ^ u16::from(b)));
        assert!(total.eq(
            oracle.answer(Form::default(), &vector.iter().map(|&e| e.into()).collect::<Vec<_>>())
        ));
    }
}

#[tokio::test]
async fn too_many_buckets_are_refused_before_any_work() {
    let table = Table::compact(1);
    let server =
        Running::start(&[table.share(0)], settings(|s| s.limits.reply_bytes = 1 << 20)).await;
    let length = 16 + 3 * table.oracle(None).rows.count();
    for (parameters, length, status, cause) in [
        ("buckets=16385", length, 413, "the limit is 16384"),
        ("buckets=16384", length, 413, "bytes in the reply"),
        ("buckets=0", length, 400, "buckets is 0"),
        ("buckets=2", length - 1, 400, "buckets = 2"),
        ("buckets=2&fold=2", length, 400, "no fold"),
        ("buckets=2&points=1&coefficients=bits", length, 400, "parameters points and buckets"),
    ] {
        refused(server.post(&format!("{ANSWERS}?{parameters}"), vec![0; length]), status, cause)
            .await;
    }
    assert_eq!(server.metric("pirx_batch_queries_count").await, 0.0);
}
