//! Compressed tables, and tables of fingerprints.

use rand::RngExt;
use serde_json::json;

use super::*;
use crate::{
    ErrorKind, Hint,
    store::{Update, export},
    table::Match,
    testing::{assert_advises, assert_fails, code, rng},
};

const TEXT: &str = " is the value of this row";

fn exported(out: &Path) -> Vec<u8> {
    let folder = TempDir::new().unwrap();
    export(&[out.join("server-1"), out.join("server-3")], folder.path().join("t"), drop).unwrap();
    fs::read(folder.path().join("t")).unwrap()
}

#[test]
fn packed_tables_are_smaller_and_keep_their_records_through_patches_and_rebuilds() {
    let plain = build(numbers(3000, TEXT), |build| build.layout(Layout::Compact)).1;
    for (compress, fingerprints, collude) in [(true, false, 1), (false, true, 2), (true, true, 1)] {
        let (out, built) = build(numbers(3000, TEXT), |build| {
            build.compress(compress).fingerprints(fingerprints).collude(collude).shards(collude)
        });
        if !fingerprints {
            let estimate = plain.compressed_bytes.unwrap();
            assert!(built.stored_bytes.abs_diff(estimate) < built.stored_bytes / 3);
        }
        if compress {
            assert!(3 * built.stored_bytes < 2 * plain.stored_bytes);
        }

        for (puts, rebuilds) in [(20, false), (900, true), (1, false)] {
            let update = Update::open(out.path()).unwrap();
            let rows = (0..puts).map(|i| format!("k{i},ж{puts}\nk{i},{i}{TEXT}\n")).join("");
            let rows = input("t.csv", format!("key,value\n{rows}"), &update.options());
            let updated = update.put(rows).delete([format!("k{}", 3000 - puts)]).run().unwrap();
            let table = Table::read(out.path(), &updated.manifest);
            assert_eq!(
                (updated.rebuilt, updated.deleted, updated.manifest.format().number()),
                (rebuilds, 1, 3)
            );
            assert_eq!(table.values("k0"), [format!("ж{puts}"), format!("0{TEXT}")]);
            assert_eq!(table.get(&format!("k{}", 3000 - puts)), []);
            for i in 900..2000 {
                assert_eq!(table.values(&format!("k{i}")), [format!("{i}{TEXT}")]);
            }
            let lines = exported(out.path()).iter().filter(|&&byte| byte == b'\n').count();
            assert_eq!(lines as u64, 1 + updated.manifest.records());
        }
    }
}

#[test]
fn a_record_comes_back_with_the_key_that_was_asked_and_is_exported_with_its_digest() {
    for (name, text, key, expected) in [
        (
            "t.csv",
            "a,key,b\n1,Secret,2\n3\n",
            " SECRET ",
            json!({"a": "1", "key": "SECRET", "b": "2"}),
        ),
        ("t.txt", "Secret\nother\n", "secret", json!("secret")),
        (
            "t.jsonl",
            "{\"a\":1, \"key\":\"Secret\\\"\"}\n{\"a\":2}\n",
            "secret\"",
            json!({"a": 1, "key": "secret\""}),
        ),
        ("t.jsonl", "{\"key\": 17, \"a\":1}\n{\"key\":null}\n", "17", json!({"a": 1, "key": 17})),
    ] {
        let key_name = (name != "t.txt").then(|| "key".into());
        let options = Options { key: key_name, ignore_case: true, ..Options::default() };
        let (out, built) = build(input(name, text, &options), |build| build.fingerprints(true));
        assert_eq!(json!(Table::read(out.path(), &built.manifest).get(key)), json!([expected]));
        assert!(
            snapshot(out.path())
                .values()
                .all(|file| memchr::memmem::find(file, b"ecret").is_none())
        );

        let copy = exported(out.path());
        let keying = built.manifest.keying();
        let digest = keying
            .stored(keying.normalize(key).as_bytes())
            .iter()
            .map(|b| format!("{b:02x}"))
            .join("");
        let (again, built) = build(input(name, copy, &options), |build| build);
        assert_eq!(Table::read(again.path(), &built.manifest).get(&digest).len(), 1, "{text}");
    }
}

#[test]
fn two_keys_with_one_fingerprint_are_refused_and_never_mixed() {
    let short = |rows, out: &Path, collude| {
        let mut build = Build::new(numbers(rows, ""), out).collude(collude);
        build.recipe.fingerprint_bytes = Some(1);
        build.run()
    };
    let out = TempDir::new().unwrap();
    // 257 keys have only 256 fingerprints.
    for t in [1, 2] {
        assert_fails(short(257, out.path(), t), "the same fingerprint");
    }
    short(1, out.path(), 1).unwrap();
    assert_fails(
        Update::open(out.path()).unwrap().put(numbers(257, "")).run(),
        "the same fingerprint",
    );
}

#[test]
fn fingerprints_are_refused_where_there_is_no_key_to_replace() {
    let out = TempDir::new().unwrap();
    let rules = Options { matching: Some(Match::Prefix), ..Options::default() };
    let raw = Options { record_size: Some(1), ..Options::default() };
    for (options, cause) in [(rules, "cannot go with `Options::matching`"), (raw, "store no keys")]
    {
        assert_advises(
            Build::new(input("t", "a\n", &options), out.path()).fingerprints(true).run(),
            ErrorKind::Invalid,
            Hint::Fingerprints,
            cause,
        );
    }
}

#[test]
fn raw_records_compress_in_their_order_and_noise_takes_no_more_room() {
    let rng = &mut rng(7);
    let options = Options { record_size: Some(100), ..Options::default() };
    for (letters, row_bytes, most) in [(4, None, 0.6), (4, Some(256), 0.7), (256, None, 1.0)] {
        let bytes = (0..300_050).map(|_| (255 - rng.random_range(0..letters)) as u8).collect_vec();
        let shape = |build: Build<'static>| {
            row_bytes.into_iter().fold(build.layout(Layout::Compact), Build::row_bytes)
        };
        let plain = build(input("t", bytes.clone(), &options), shape).1;
        let (out, built) = build(input("t", bytes.clone(), &options), |b| shape(b).compress(true));
        assert!(built.stored_bytes as f64 <= most * plain.stored_bytes as f64, "{letters}");
        let table = Table::read(out.path(), &built.manifest);
        for (position, record) in bytes.chunks(100).enumerate().step_by(125) {
            assert_eq!(table.get(&position.to_string()), [Record::Bytes(record.into())]);
        }
        assert!(table.get("3001").is_empty() && exported(out.path()) == bytes);
    }
}

#[test]
fn files_and_rules_compress_too() {
    let folder = TempDir::new().unwrap();
    let content = [TEXT.as_bytes(), &[0xFF, 0, 0xFE]].concat().repeat(500);
    for i in 0..20 {
        fs::write(folder.path().join(i.to_string()), &content[i..]).unwrap();
    }
    let files = Input::open(folder.path(), &Options::default()).unwrap();
    let (out, built) = build(files, |build| build.compress(true).fingerprints(true));
    assert_eq!(
        Table::read(out.path(), &built.manifest).get("7"),
        [Record::Bytes(content[7..].into())]
    );
    assert!(built.stored_bytes < 20 * content.len() as u64);

    let options = Options { matching: Some(Match::Domain), ..Options::default() };
    let rows = (0..3000).map(|i| format!("host{i}.example.com,{i}{TEXT}\n")).join("");
    let rules = input("t.csv", format!("key,value\n{rows}com,all\n"), &options);
    let (out, built) = build(rules, |build| build.compress(true).code(code("replica:n=2", 256)));
    let updated = Update::open(out.path()).unwrap().delete(["host8.example.com"]).run().unwrap();
    let table = Table::read(out.path(), &updated.manifest);
    assert_eq!(table.values("a.host7.example.com"), [format!("7{TEXT}"), "all".into()]);
    assert!(table.values("host8.example.com") == ["all"] && built.stored_bytes < rows.len() as u64);
}

#[cfg(unix)]
#[test]
fn a_build_that_the_disk_cannot_hold_says_so_at_its_start() {
    let folder = TempDir::new().unwrap();
    // A file of holes takes no room.
    fs::File::create(folder.path().join("t")).unwrap().set_len(4 << 40).unwrap();
    let huge = Input::open(
        folder.path().join("t"),
        &Options { record_size: Some(1 << 16), ..Options::default() },
    );
    let build =
        Build::new(huge.unwrap(), folder.path().join("db")).code(code("replica:n=100", 256));
    assert_fails(build.run(), "this build needs at least");
}
