//! Each format of input, through build, lookup and export.
//!
//! A writer for each format makes a random table, and says what each of its keys should find.

use std::{collections::BTreeMap, fs::File};

use base64::{Engine, prelude::BASE64_STANDARD};
use itertools::Itertools;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use crate::support::{Sandbox, Server, is_sweep, repeated_flag, run};

/// Codes that can still be exported without their first share.
const CODES: [&str; 7] = [
    "rs:n=4,k=2",
    "replica:n=2",
    "rs:n=3,k=2 --field gf13",
    "mrlrc:groups=3,r=2,delta=2,k=3",
    "mbr:n=4,k=2,d=2",
    "rs:n=3,k=1 --field gf65536",
    "hamming:m=3 --field gf2",
];

/// What a lookup of each key should give.
type Expected = BTreeMap<String, Vec<Value>>;

/// Writes an input with the given number of records, and returns the arguments that build it.
type Writer = fn(&Sandbox, &mut StdRng, usize, &mut Expected) -> String;

/// Text made of the pieces that a reader is most likely to get wrong.
fn text(rng: &mut StdRng) -> String {
    let pieces = ["a", "007", "é", "日本", " ", ",", ";", "\t", "\"", "\n", "\r\n", "#", "\x1B[2J"];
    let length = *[0, 1, 3, 3, 10, 10, 200].choose(rng).unwrap();
    (0..length).map(|_| pieces.choose(rng).unwrap()).join("")
}

/// One of about `count` keys, so that some repeat.
fn key(rng: &mut StdRng, count: usize) -> String {
    let prefix = ["k", "#", "0", "ü "].choose(rng).unwrap();
    let number = rng.random_range(0..count.div_ceil(4));
    format!("{prefix}{number}")
}

/// Random bytes, and the record that `get --json` prints for them.
fn bytes(rng: &mut StdRng, length: usize) -> (Vec<u8>, Value) {
    let bytes = (0..length).map(|_| rng.random()).collect_vec();
    let record = json!({ "base64": BASE64_STANDARD.encode(&bytes) });
    (bytes, record)
}

fn csv(sandbox: &Sandbox, rng: &mut StdRng, count: usize, expected: &mut Expected) -> String {
    let mark = *[",", ";", "\t", "|"].choose(rng).unwrap();
    let ending = *["\n", "\r\n", "\r"].choose(rng).unwrap();
    let mut table = format!("Id{mark}note{ending}");
    for _ in 0..count {
        let key = key(rng, count);
        let note = text(rng);
        table += &format!("{key}{mark}\"{}\"{ending}", note.replace('"', "\"\""));
        expected.entry(key.clone()).or_default().push(json!({ "Id": key, "note": note }));
    }

    let is_utf_8: bool = rng.random();
    if is_utf_8 {
        sandbox.write("t.csv", table);
    } else {
        let units = [0xFEFF].into_iter().chain(table.encode_utf16());
        sandbox.write("t.csv", units.flat_map(u16::to_le_bytes).collect_vec());
    }
    "t.csv --key id".into()
}

fn jsonl(sandbox: &Sandbox, rng: &mut StdRng, count: usize, expected: &mut Expected) -> String {
    let object = |_| json!({ "a": [text(rng), rng.random::<u64>()], "id": key(rng, count) });
    let objects = (0..count).map(object).collect_vec();
    for object in &objects {
        expected.entry(object["id"].as_str().unwrap().into()).or_default().push(object.clone());
    }
    let array = serde_json::to_string_pretty(&objects).unwrap();
    sandbox.write("t.json", if rng.random() { array } else { objects.iter().join("\n") });
    "t.json --key id".into()
}

fn lines(sandbox: &Sandbox, rng: &mut StdRng, count: usize, expected: &mut Expected) -> String {
    let lines = (0..count).map(|_| format!(" {}", key(rng, count))).collect_vec();
    for line in &lines {
        expected.entry(line.trim().into()).or_default().push(json!(line));
    }
    sandbox.write("t.txt", lines.join("\r\n"));
    "t.txt".into()
}

fn files(sandbox: &Sandbox, rng: &mut StdRng, count: usize, expected: &mut Expected) -> String {
    for number in 0..count {
        let path = format!("{}{number}.é", ["", "a/", "a/b c/", ".d/"].choose(rng).unwrap());
        let length = if number == 1 { 33_000 } else { rng.random_range(0..4) * 40 };
        let (content, record) = bytes(rng, length);
        sandbox.write(&format!("t/{path}"), content);
        expected.insert(path, vec![record]);
    }
    "t".into()
}

fn raw(sandbox: &Sandbox, rng: &mut StdRng, count: usize, expected: &mut Expected) -> String {
    let size = *[1, 7, 1000].choose(rng).unwrap();
    let mut whole = Vec::new();
    for number in 0..count {
        let length = if number + 1 == count { rng.random_range(1..=size) } else { size };
        let (content, record) = bytes(rng, length);
        whole.extend(content);
        expected.insert(number.to_string(), vec![record]);
    }
    sandbox.write("t.bin", whole);
    format!("t.bin --record-size {size}")
}

/// Looks up every key, and one that is absent.
fn assert_serves(sandbox: &Sandbox, servers: &[Server], expected: &Expected, case: &str) {
    sandbox.write("keys", expected.keys().join("\n") + "\nabsent");
    let found = sandbox.get(servers, "--keys keys --json").exits(1).json();
    let wanted = expected.iter().map(|(key, records)| json!({ "key": key, "records": records }));
    let wanted = wanted.chain([json!({ "key": "absent", "records": [] })]).collect_vec();
    assert_eq!(found, wanted, "{case}");
}

fn survives_build_lookup_and_export(write: Writer, first_seed: u64) {
    let cases = if is_sweep() { 21 } else { 3 };
    for seed in first_seed..first_seed + cases {
        let sandbox = Sandbox::new();
        let rng = &mut StdRng::seed_from_u64(seed);
        let count = [1, 9, 150][seed as usize % 3];
        let code = CODES[seed as usize % CODES.len()];
        let case = format!("seed {seed}, {code}");
        let mut expected = Expected::new();
        let input = write(&sandbox, rng, count, &mut expected);
        sandbox.pirx(&format!("build {input} --code {code} --out db")).succeeds();
        let servers = sandbox.serve_all("db", "cpu");
        assert_serves(&sandbox, &servers, &expected, &case);

        let from = repeated_flag("--from", &sandbox.shares("db")[1..]);
        let out = ["copy", "copy.gz"][seed as usize % 2];
        let export = sandbox.pirx(&format!("export {from} --out {out}")).succeeds();

        // An export prints the command that builds its output again, in a folder called `DIR`.
        let (_, again) = export.text().split_once(": pirx ").unwrap();
        let built = sandbox.pirx(&format!("{again} --code replica:n=2")).succeeds();
        assert!(built.text().contains(&format!(": {count} record")), "{case}: {}", built.text());
        assert_serves(&sandbox, &sandbox.serve_all("DIR", "cpu"), &expected, &case);
    }
}

#[test]
fn csv_survives_build_lookup_and_export() {
    survives_build_lookup_and_export(csv, 0);
}

#[test]
fn json_survives_build_lookup_and_export() {
    survives_build_lookup_and_export(jsonl, 3);
}

#[test]
fn lines_survive_build_lookup_and_export() {
    survives_build_lookup_and_export(lines, 6);
}

#[test]
fn files_survive_build_lookup_and_export() {
    survives_build_lookup_and_export(files, 9);
}

#[test]
fn raw_records_survive_build_lookup_and_export() {
    survives_build_lookup_and_export(raw, 12);
}

#[test]
fn keys_match_as_people_type_them_and_rows_without_one_are_exported() {
    let sandbox = Sandbox::new();
    sandbox.write("in", "# places\nZu\u{308}rich\t047\n\tnowhere\n ZÜRICH \t048\tagain\n");
    let mut build =
        sandbox.command("build - --no-header --ignore-case --code replica:n=2 --out db");
    run(build.stdin(File::open(sandbox.path("in")).unwrap()))
        .succeeds()
        .notes("tabs between cells")
        .notes("comment lines skipped: 1")
        .notes("empty key");
    let found = sandbox.get(&sandbox.serve_all("db", "cpu"), "zürich").succeeds().json();
    let second = json!({ "1": " ZÜRICH ", "2": "048", "3": "again" });
    assert_eq!(found, [json!({ "1": "Zu\u{308}rich", "2": "047" }), second]);

    sandbox.pirx("export --from db/server-1 --out t.csv").succeeds();
    let rows = sandbox.read_text("t.csv");
    let rows = rows.lines().sorted().collect_vec();
    assert_eq!(rows, [" ZÜRICH ,048,again", ",nowhere", "Zu\u{308}rich,047"]);
}

#[test]
fn a_first_row_that_looks_like_a_sep_line_survives_export() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "sep=,\nsep=;\n");
    sandbox.pirx("build t.csv --no-header --code replica:n=2 --out db").succeeds();
    sandbox.pirx("export --from db/server-1 --out copy.csv").succeeds();
    sandbox.pirx("build copy.csv --no-header --code replica:n=2 --out again").succeeds();
    let found = sandbox.get(&sandbox.serve_all("again", "cpu"), "sep=;").succeeds().json();
    assert_eq!(found, [json!({ "1": "sep=;" })]);
}

#[test]
fn a_blocklist_is_named_shown_updated_and_found_in_either_case() {
    for (format, first, more) in [
        ("hosts", "0.0.0.0 a.test b.test\n0.0.0.0 c.test d.test\n", "0.0.0.0 e.test\n"),
        ("adblock", "||a.test^\n||b.test^\n||c.test^\n||d.test^\n", "! new\n||e.test^\n"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("t.txt", first);
        sandbox.write("more.txt", more);
        let build = |input| {
            sandbox.pirx(&format!("build {input} --name t --layout compact --out db")).succeeds()
        };
        build("t.txt")
            .notes(&format!("reading {format}"))
            .notes(r#"keys are "a.test", "b.test", "c.test""#);
        sandbox.pirx("update db --put more.txt").succeeds();
        sandbox.get(&sandbox.serve_all("db", "cpu"), "B.test E.TEST").succeeds();
        build("more.txt").notes("under half the 5 of the last");
    }
}

#[test]
fn the_keys_that_are_shown_differ() {
    let sandbox = Sandbox::new();
    sandbox.write("t.txt", "a.test\nA.test\na.test\nb.test\nc.test\nd.test\n");
    sandbox.pirx("build t.txt --out db").succeeds().notes(r#"are "a.test", "b.test", "c.test""#);
}

#[test]
fn a_file_of_keys_is_read_as_carefully_as_a_table() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "name,n\nPlzeň,1\n");
    sandbox.pirx("build t.csv --out db").succeeds();
    let servers = sandbox.serve_all("db", "cpu");
    sandbox.write("keys", b"Plze\xF2\n");
    sandbox.get(&servers, "--keys keys").exits(1).notes("--encoding");
    sandbox.get(&servers, "--keys keys --encoding cp1250").succeeds();
    sandbox.write("keys", "");
    sandbox.get(&servers, "--keys keys").succeeds().notes("no key was asked");
    sandbox.write("t.csv", "name,n\n,1\n,2\n");
    sandbox.pirx("build t.csv --out db").fails("no record has a key");
}
