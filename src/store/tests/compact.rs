//! The compact layout: small signed blocks, in one part or two.

use super::*;
use crate::{
    store::check,
    testing::{assert_fails, code},
};

fn compact(build: Build) -> Build {
    build.layout(Layout::Compact)
}

/// An input of `count` rows of about 100 bytes, and the text that pads each.
fn rows(count: usize) -> (Input, String) {
    let mark = "x".repeat(88);
    (numbers(count, &mark), mark)
}

#[test]
fn two_parts_of_small_blocks_keep_to_the_storage_and_the_manifest() {
    for description in ["replica:n=2", "rs:n=4,k=2"] {
        let code = code(description, 256);
        let (input, _) = rows(20_000);
        let (out, built) = build(input, |build| compact(build).code(code));
        assert_eq!(built.manifest.parts(), 2);
        assert!(built.stored_bytes <= 2 * 20_000 * 130, "{built:?}");
        assert!(built.manifest.to_json().len() <= 2000 && built.bytes_down <= 4000, "{built:?}");
        assert_eq!(Table::read(out.path(), &built.manifest).count(), 20_000);
    }
}

#[test]
fn a_block_of_one_part_or_build_passes_for_no_other() {
    let (out, built) = build(rows(2000).0, compact);
    let (_, again) = build(rows(2000).0, compact);
    let block = &Table::read(out.path(), &built.manifest).blocks[0][3];
    built.manifest.open_block(0, 3, block).unwrap();
    assert_fails(built.manifest.open_block(1, 3, block), "fails authentication");
    assert_fails(again.manifest.open_block(0, 3, block), "fails authentication");
}

#[test]
fn raw_records_and_a_table_with_one_heavy_key_need_one_part() {
    let options = Options { record_size: Some(100), ..Options::default() };
    let heavy =
        "key,value\n".to_owned() + &(0..9000).map(|i| format!("k{},{i}\n", i.max(3000))).join("");
    for input in [input("raw", vec![7; 500_000], &options), csv(heavy)] {
        let (out, built) = build(input, compact);
        assert_eq!(built.manifest.parts(), 1);
        assert_eq!(
            Table::read(out.path(), &built.manifest).count() as u64,
            built.manifest.records()
        );
    }
}

#[test]
fn dense_queries_cost_no_more_than_on_a_classic_table() {
    for (order, collude) in [(256, 2), (13, 1), (257, 2)] {
        let cost = |layout| {
            let code = code("rs:n=4,k=2", order);
            let (_, built) =
                build(rows(10_000).0, |b| b.code(code).layout(layout).collude(collude));
            built.bytes_up + built.bytes_down
        };
        assert!(cost(Layout::Compact) <= cost(Layout::Classic), "gf{order} at t = {collude}");
    }
    let out = TempDir::new().unwrap();
    assert_fails(compact(Build::new(rows(9).0, out.path())).collude(3).run(), "the largest t is 2");
}

#[test]
fn a_classic_build_foresees_when_compact_would_move_under_half() {
    assert_eq!(build(rows(2000).0, |build| build).1.compact_bytes, None);
    let foreseen = build(rows(30_000).0, |build| build.row_bytes(9000)).1.compact_bytes.unwrap();
    let (_, built) = build(rows(30_000).0, compact);
    assert!(
        foreseen.abs_diff(built.bytes_up + built.bytes_down) <= foreseen / 5,
        "{foreseen}: {built:?}"
    );
}

#[test]
fn a_share_holds_two_versions_whatever_their_layouts() {
    let out = TempDir::new().unwrap();
    let mut before = None::<Manifest>;
    let [classic, compact] = LAYOUTS;
    for (layout, shards) in
        [(compact, 1), (compact, 2), (classic, 2), (compact, 1), (compact, 1), (classic, 1)]
    {
        let (input, mark) = rows(1000);
        let manifest =
            Build::new(input, out.path()).layout(layout).shards(shards).run().unwrap().manifest;
        // A share holds the new version, and the one before it if there was one.
        let mut held = vec![manifest.clone()];
        held.extend(before.replace(manifest));
        for version in &held {
            Table::read(out.path(), version).assert_numbers(1000, &mark);
        }
        let files: usize =
            held.iter().map(|version| version.shards() * (1 + version.parts())).sum();
        assert_eq!(snapshot(&out.path().join("server-1")).len(), files);
        assert!(check(out.path().join("server-1"), drop).unwrap().faults.is_empty());
    }
}
