//! Tables that are tuned for rate: wide rows, tightly filled.

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Tune, Update},
    table::Match,
    testing::{assert_advises, code},
};

const ROWS: usize = 12_000;

fn mark() -> String {
    "x".repeat(90)
}

fn for_rate(build: Build<'static>) -> Build<'static> {
    build.code(code("replica:n=2", 256)).tune(Tune::Rate)
}

#[test]
fn rows_are_wide_and_nearly_full_on_every_kind_of_code() {
    let input_bytes: usize = (0..ROWS).map(|i| format!("k{i},{i}{}\n", mark()).len()).sum();
    for (description, order, collude) in [
        ("replica:n=2", 256, 1),
        ("replica:n=3", 256, 2),
        ("rs:n=4,k=2", 256, 1),
        ("rs:n=4,k=2", 256, 2),
        ("rs:n=4,k=2", 65_521, 1),
        ("parity:s=4", 2, 1),
        ("msr:n=4,k=2", 256, 1),
    ] {
        let code = code(description, order);
        let (out, built) = build(numbers(ROWS, &mark()), |build| {
            build.code(code.clone()).collude(collude).tune(Tune::Rate)
        });
        let manifest = &built.manifest;
        let case = format!("{code:?} at t = {collude}: {built:?}");
        assert!(manifest.row_bytes() >= 2048, "{case}");
        assert!(manifest.to_json().starts_with("{\"format\":2,"), "{case}");
        let layer = &manifest.body().base;
        let block_bytes = layer.parts.len() * layer.blocks(&code) * layer.block_bytes(&code);
        assert!(block_bytes * 100 <= input_bytes * 110, "{case}");
        Table::read(out.path(), manifest).assert_numbers(ROWS, &mark());
    }
}

#[test]
fn rules_compressed_records_and_raw_records_get_wide_rows_too() {
    let names = (0..40_000).map(|i| format!("host-{i}.example\n")).join("");
    let as_rules = Options { matching: Some(Match::Domain), ..Options::default() };
    let (out, built) = build(input("names.txt", names, &as_rules), for_rate);
    assert_eq!(built.manifest.row_bytes(), 4096);
    let table = Table::read(out.path(), &built.manifest);
    assert_eq!(table.get("www.host-7.example").len(), 1);
    assert_eq!(table.get("host-40000.example"), []);

    let (out, built) = build(numbers(80_000, "y"), |build| for_rate(build).compress(true));
    assert_eq!(built.manifest.row_bytes(), 4096);
    assert_eq!(Table::read(out.path(), &built.manifest).values("k79999"), ["79999y"]);

    let bytes = (0..1 << 20).map(|i| (i / 32) as u8).collect_vec();
    let as_raw = Options { record_size: Some(32), ..Options::default() };
    let (out, built) = build(input("raw", bytes, &as_raw), for_rate);
    assert_eq!(built.manifest.row_bytes(), 4096);
    let table = Table::read(out.path(), &built.manifest);
    assert_eq!(table.get("30000"), [Record::Bytes(vec![(30_000 % 256) as u8; 32])]);
}

#[test]
fn a_tiny_table_and_one_with_a_heavy_key_are_whole() {
    let (out, built) = build(numbers(20, ""), for_rate);
    Table::read(out.path(), &built.manifest).assert_numbers(20, "");

    let key = |i| if i % 10 == 0 { "common".into() } else { format!("k{i}") };
    let rows = (0..30_000).map(|i| format!("{},{i}\n", key(i))).join("");
    let (out, built) = build(csv(format!("key,value\n{rows}")), for_rate);
    assert!(built.warnings[0].starts_with("key \"common\" holds"), "{:?}", built.warnings);
    assert_eq!(Table::read(out.path(), &built.manifest).values("common").len(), 3000);
}

#[test]
fn a_rebuilt_base_keeps_the_tuning_until_a_build_changes_it() {
    let rebuild = |out: &Path, rows: usize| {
        let updated = Update::open(out).unwrap().replace(numbers(rows, &mark())).run().unwrap();
        assert!(updated.rebuilt);
        Table::read(out, &updated.manifest).assert_numbers(rows, &mark());
        updated.manifest.row_bytes()
    };
    let (out, _) = build(numbers(20, &mark()), for_rate);
    assert_eq!(rebuild(out.path(), ROWS), 4096);

    let plain = Build::new(numbers(20, &mark()), out.path()).layout(Layout::Compact).run().unwrap();
    assert!(plain.warnings.contains(&"`Build::tune` was rate, and is now bytes".into()));
    assert!(rebuild(out.path(), ROWS) < 1024);
}

#[test]
fn the_classic_layout_is_refused() {
    let out = TempDir::new().unwrap();
    let build = Build::new(numbers(20, ""), out.path()).tune(Tune::Rate).layout(Layout::Classic);
    assert_advises(build.run(), ErrorKind::Invalid, Hint::Layout, "cannot fill its blocks tightly");
}
