//! The layout: what a table costs to store and to read.

use super::*;
use crate::{
    scheme::{Queries, Survey, Workload},
    table::MAX_RECORD_BYTES,
    testing::{assert_fails, code},
};

/// The default code stores everything twice.
fn assert_at_most_twice(out: &Path, input_bytes: usize) {
    let stored: usize = snapshot(out).values().map(Vec::len).sum();
    assert!(stored <= 2 * 2 * input_bytes, "{stored} bytes for {input_bytes}");
}

/// With dense queries, which a classic table is shaped for.
fn cost(Built { manifest, .. }: &Built) -> u64 {
    let workload = Workload::new(manifest.words(), manifest.row_bytes());
    let survey = Survey::new(manifest.code(), Workload { queries: Queries::Dense, ..workload });
    survey.unwrap().offers.iter().map(|offer| offer.bytes_up + offer.bytes_down).min().unwrap()
}

#[test]
fn a_key_with_a_tenth_of_the_rows_is_named_and_does_not_blow_up_storage() {
    let key = |i| if i % 10 == 0 { "common".into() } else { format!("k{i}") };
    let text =
        "key,value\n".to_owned() + &(0..30_000).map(|i| format!("{},{i}\n", key(i))).join("");
    let (out, built) = build(csv(&*text), |build| build);
    assert_at_most_twice(out.path(), text.len());
    assert!(built.warnings[0].starts_with("key \"common\" holds"), "{:?}", built.warnings);
    let expected = (0..30_000).step_by(10).map(|i| i.to_string()).collect_vec();
    assert_eq!(Table::read(out.path(), &built.manifest).values("common"), expected);
}

#[test]
fn one_large_file_among_small_ones_does_not_blow_up_storage() {
    let files = TempDir::new().unwrap();
    let large = vec![7; 100_000];
    for i in 0..3000 {
        fs::write(files.path().join(format!("{i}.txt")), vec![1; i % 40]).unwrap();
    }
    fs::write(files.path().join("large"), &large).unwrap();
    let (out, built) = build(Input::open(files.path(), &Options::default()).unwrap(), |b| b);
    assert_at_most_twice(out.path(), snapshot(files.path()).values().map(Vec::len).sum());
    let table = Table::read(out.path(), &built.manifest);
    assert_eq!(table.get("large"), [Record::Bytes(large)]);
    assert_eq!(table.get("40.txt"), [Record::Bytes(vec![])]);
}

#[test]
fn a_table_of_many_blocks_a_segment_is_whole_and_has_a_small_manifest() {
    let mark = "x".repeat(100);
    let (out, built) = build(numbers(50_000, &mark), |build| build);
    assert!(built.manifest.words() > 2 * 1024 && built.warnings.is_empty());
    assert!(built.manifest.to_json().len() < 12_000);
    assert_at_most_twice(out.path(), 50_000 * 112);
    let table = Table::read(out.path(), &built.manifest);
    assert_eq!(table.count(), 50_000);
}

#[test]
fn the_largest_record_fits_and_so_does_the_smallest_table() {
    for size in [1, MAX_RECORD_BYTES] {
        let options = Options { record_size: Some(size), ..Options::default() };
        let replicas = code("replica:n=2", 256);
        let (out, built) = build(input("raw", vec![9; size], &options), |b| b.code(replicas));
        assert_eq!((built.manifest.words(), built.manifest.row_bytes()), (1, size));
        let rows = share(out.path(), 1).parts()[0].load().unwrap();
        let block = built.manifest.open_block(0, 0, rows.bytes()).unwrap();
        assert!(
            built.manifest.records_of(&Key::new("0"), &[&block]).unwrap()
                == [Record::Bytes(vec![9; size])]
        );
    }
}

#[test]
fn no_other_row_size_makes_a_lookup_much_cheaper() {
    let table = || numbers(20_000, "some value");
    let (_, default) = build(table(), |build| build);
    for tenths in [8, 9, 11, 15, 20, 40] {
        let row_bytes = default.manifest.row_bytes() * tenths / 10;
        let (_, other) = build(table(), |build| build.row_bytes(row_bytes));
        assert_eq!(other.manifest.row_bytes(), row_bytes);
        assert!(cost(&default) * 95 <= cost(&other) * 100, "{default:?} against {other:?}");
    }
}

#[test]
fn a_row_too_short_is_refused_with_the_least_that_works() {
    let out = TempDir::new().unwrap();
    let attempt = |row_bytes| Build::new(numbers(2000, "x"), out.path()).row_bytes(row_bytes).run();
    let message = attempt(16).unwrap_err().to_string();
    let least: usize = message.rsplit(' ').next().unwrap().parse().unwrap();
    assert_fails(attempt(least - 1), "too short");
    Table::read(out.path(), &attempt(least).unwrap().manifest).assert_numbers(2000, "x");
}

#[test]
fn each_shard_opens_alone_even_if_there_are_more_shards_than_records() {
    let (out, built) = build(numbers(2, ""), |build| build.shards(5));
    Table::read(out.path(), &built.manifest).assert_numbers(2, "");
    let alone = Share::open(out.path().join("server-2/shard-3")).unwrap();
    let [part] = alone.parts() else { panic!("{alone:?}") };
    assert_eq!((part.server(), part.shard(), part.load().unwrap().count()), (2, 3, 1));
}
