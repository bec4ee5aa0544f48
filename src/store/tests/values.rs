//! Tables that are built and updated from a program's values, and changes that do not suit their table.

use std::{error::Error as _, io};

use super::*;
use crate::{
    Error, ErrorKind, Hint, Result,
    store::{Records, SecretKey, Update, Updated},
    table::{MAX_RECORD_BYTES, Match},
    testing::{assert_advises, assert_fails, assert_fails_as},
};

fn try_build(records: Records) -> Result<(TempDir, Table)> {
    let folder = TempDir::new().unwrap();
    let built = Build::from_records("t", records, folder.path()).layout(Layout::Compact).run()?;
    let table = Table::read(folder.path(), &built.manifest);
    Ok((folder, table))
}

/// Rows of `key` and `value`.
fn pairs<'a>(rows: &'a [[&'a str; 2]]) -> Records<'a> {
    Records::rows(["key", "value"], rows.iter().map(Ok))
}

fn options(set: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    set(&mut options);
    options
}

fn compact(name: &str, text: &str, options: &Options) -> TempDir {
    build(input(name, text, options), |build| build.layout(Layout::Compact)).0
}

fn open<'a>(folder: &TempDir) -> Update<'a> {
    Update::open(folder.path()).unwrap()
}

fn table_after(folder: &TempDir, updated: Result<Updated>) -> Table {
    Table::read(folder.path(), &updated.unwrap().manifest)
}

#[track_caller]
fn assert_invalid(records: Records, cause: &str) {
    assert_fails_as(try_build(records), ErrorKind::Invalid, cause);
}

#[test]
fn values_give_the_same_shares_as_the_same_table_read_from_csv() {
    // With one signing key, the same records give the same bytes.
    let key = SecretKey::generate().unwrap();
    let rows = |range: std::ops::Range<usize>, mark: &'static str| {
        range.map(move |i| [format!("{i}, \"{mark}\"\n"), format!("\u{200B}É{}", i / 2)])
    };
    let as_values = |range, mark| Records::rows(["value", "key"], rows(range, mark).map(Ok));
    let as_csv = |range, mark, options: &Options| {
        let line =
            |[value, key]: [String; 2]| format!("\"{}\",{key}\n", value.replace('"', "\"\""));
        input("t.csv", format!("value,key\n{}", rows(range, mark).map(line).join("")), options)
    };
    let from_values = TempDir::new().unwrap();
    let from_csv = TempDir::new().unwrap();
    let assert_same = || {
        for server in ["server-0", "server-3"] {
            let shares = snapshot(&from_values.path().join(server));
            assert!(!shares.is_empty() && shares == snapshot(&from_csv.path().join(server)));
        }
    };

    let records = as_values(0..900, "old").key("key").ignore_case(true);
    let chosen = Options { key: Some("key".into()), ignore_case: true, ..Options::default() };
    for build in [
        Build::from_records("t", records, from_values.path()),
        Build::new(as_csv(0..900, "old", &chosen), from_csv.path()),
    ] {
        build.layout(Layout::Compact).sign(key.clone()).run().unwrap();
    }
    assert_same();

    let update = open(&from_csv);
    let changes = as_csv(896..904, "new", &update.options());
    update.put(changes).delete(["é1"]).sign(key.clone()).run().unwrap();
    let update = open(&from_values).put_records(as_values(896..904, "new"));
    let table = table_after(&from_values, update.delete(["é1"]).sign(key.clone()).run());
    assert_same();
    assert_eq!(table.values("é448"), ["896, \"new\"\n", "897, \"new\"\n"]);
    assert_eq!(table.get("É1"), []);

    let update = open(&from_csv);
    let edition = as_csv(4..900, "old", &update.replacement_options());
    update.replace(edition).sign(key.clone()).run().unwrap();
    let update = open(&from_values).replace_records(as_values(4..900, "old"));
    let table = table_after(&from_values, update.sign(key.clone()).run());
    assert_eq!(table.values("é448"), ["896, \"old\"\n", "897, \"old\"\n"]);
    assert_eq!(table.manifest.records(), 896);
    assert_eq!(share(from_csv.path(), 0).manifest().records(), 896);
}

#[test]
fn each_kind_of_value_comes_back_as_its_kind_of_record() {
    let objects = ["{\n  \"n\": 1.50,\n  \"id\": 7\n}\n", "{\"id\":\"\\u200bb\"}"];
    let (_, table) = try_build(Records::json(objects.map(Ok)).key("id")).unwrap();
    assert_eq!(table.get("7"), [Record::Json("{\"n\": 1.50,\"id\": 7}".into())]);
    assert_eq!(table.get("b"), [Record::Json("{\"id\":\"b\"}".into())]);

    let (_, table) = try_build(Records::lines(["# a", "B"].map(Ok)).ignore_case(true)).unwrap();
    assert_eq!(table.get("# A"), [Record::Line("# a".into())]);

    let (_, table) = try_build(Records::files([Ok(("a/b.bin", [0u8, 255]))])).unwrap();
    assert_eq!(table.get("a/b.bin"), [Record::Bytes(vec![0, 255])]);

    let (_, table) = try_build(Records::raw(2, b"abcde".chunks(2).map(Ok))).unwrap();
    assert_eq!(table.get("1"), [Record::Bytes(b"cd".into())]);
    assert_eq!(table.get("2"), [Record::Bytes(b"e".into())]);

    let unnamed = Records::rows(Vec::<String>::new(), [Ok(["x", "k"])]).key("2");
    assert_eq!(try_build(unnamed).unwrap().1.get("k")[0].get("1"), Some("x"));
}

#[test]
fn values_may_be_rules_and_changes_follow_their_table() {
    let (folder, _) = try_build(pairs(&[["a.test", "wide"]]).matching(Match::Domain)).unwrap();
    let updated = open(&folder).put_records(pairs(&[["b.a.test", "narrow"]])).run();
    assert_eq!(table_after(&folder, updated).values("c.b.a.test"), ["narrow", "wide"]);

    let ranges = pairs(&[["10.0.0.5", "10.0.0.9"]]).matching(Match::Network).last("value");
    let (_, table) = try_build(ranges).unwrap();
    assert_eq!(table.values("10.0.0.7"), ["10.0.0.9"]);
    assert_eq!(table.get("10.0.0.10"), []);
}

#[test]
fn a_bad_value_is_refused_with_its_number() {
    let json = |text: &'static str| Records::json([Ok(text)]).key("id");
    let raw = |sizes: [usize; 2]| Records::raw(2, sizes.map(|size| Ok(vec![0u8; size])));
    let ragged = Records::rows(["a", "b"], [Ok(vec!["1", "2"]), Ok(vec!["3"])]);
    let reversed = pairs(&[["10.0.0.9", "10.0.0.5"]]).matching(Match::Network).last("value");

    assert_invalid(ragged, "record 2: the row must have a cell for each of the 2 columns");
    assert_invalid(pairs(&[["a", "1"], [" \u{200B}", "2"]]), "record 2: its key is empty");
    assert_invalid(pairs(&[["a", "1"]]).key("id"), "there is no column \"id\"");
    assert_invalid(pairs(&[["no rule", "1"]]).matching(Match::Domain), "is no domain rule");
    assert_invalid(reversed, "is reversed");
    assert_invalid(pairs(&[]), "no records");
    assert_invalid(json("{\"id\":1} x"), "not valid JSON");
    assert_invalid(json("[1]"), "not a JSON object");
    assert_invalid(json("{\"id\":null}"), "has no member \"id\"");
    assert_invalid(json("{\"id\":[1]}"), "neither a string nor a number");
    assert_invalid(Records::json([Ok("{}")]), "needs `Records::key`");
    assert_invalid(Records::lines([Ok("a\nb")]), "has a line break");
    assert_invalid(Records::lines([Ok("a")]).key("1"), "does not apply");
    assert_invalid(Records::lines([Ok("a".repeat(MAX_RECORD_BYTES + 1))]), "limit of 16 MiB");
    assert_invalid(Records::files([Ok(("a/../../b", "x"))]), "not a plain path");
    assert_invalid(raw([2, 3]), "record 2: it has 3 bytes, not 2");
    assert_invalid(raw([1, 2]), "only the last may have fewer");
    assert_invalid(raw([2, 2]).matching(Match::Prefix), "go by their numbers");
    assert_invalid(Records::raw(0, [Ok("")]), "and not 0");
}

#[test]
fn a_failing_iterator_ends_the_job_with_its_own_error_and_changes_nothing() {
    let failing = || {
        let cause = io::Error::from(io::ErrorKind::ConnectionReset);
        let error = Error::new(ErrorKind::Io, "the source is gone").with_source(cause);
        Records::lines([Ok("a"), Ok("c"), Err(error), Ok("d")])
    };
    let (folder, _) = try_build(Records::lines(["a", "b"].map(Ok))).unwrap();
    let before = snapshot(folder.path());

    let errors = [
        Build::from_records("t", failing(), folder.path()).run().unwrap_err(),
        open(&folder).put_records(failing()).run().unwrap_err(),
        open(&folder).replace_records(failing()).run().unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Io);
        assert_eq!(error.to_string(), "record 3: the source is gone");
        assert!(error.source().unwrap().source().unwrap().is::<io::Error>());
    }
    assert!(snapshot(folder.path()) == before);
}

#[test]
fn a_build_from_values_forgets_how_the_last_input_was_read() {
    let folder = compact("t", "a=1\n", &options(|o| o.pattern = Some("(.*)=(.*)".into())));
    let build = Build::from_records("t", pairs(&[["a", "1"]]), folder.path());
    build.layout(Layout::Compact).run().unwrap();

    let update = open(&folder);
    let changes = input("t", "key,value\nb,2\n", &update.options());
    assert_eq!(table_after(&folder, update.put(changes).run()).values("b"), ["2"]);
}

#[test]
fn changes_that_ask_for_other_keys_than_the_tables_are_refused() {
    let text = "key,value\nb,c\n";
    let folder = compact("t.csv", "key,value\na,1\n", &options(|o| o.header = Some(true)));
    let before = snapshot(folder.path());
    let values = || pairs(&[["b", "c"]]);
    let file = |set: fn(&mut Options)| {
        input("t.csv", text, &Options { header: Some(true), ..options(set) })
    };

    for (hint, file, values) in [
        (Hint::Key, file(|o| o.key = Some("value".into())), values().key("2")),
        (Hint::IgnoreCase, file(|o| o.ignore_case = true), values().ignore_case(true)),
        (
            Hint::Matching,
            file(|o| o.matching = Some(Match::Prefix)),
            values().matching(Match::Prefix),
        ),
    ] {
        assert_advises(open(&folder).put(file).run(), ErrorKind::Invalid, hint, "only a build");
        let replaced = open(&folder).replace_records(values).run();
        assert_advises(replaced, ErrorKind::Invalid, hint, "only a build");
    }
    let ranges = open(&folder).put_records(values().last("value")).run();
    assert_advises(ranges, ErrorKind::Invalid, Hint::Last, "has no such ranges");
    assert_fails(open(&folder).put_records(Records::lines([Ok("b")])).run(), "read as lines");
    assert!(snapshot(folder.path()) == before);

    let raw = |size| Options { record_size: Some(size), ..Options::default() };
    let folder = compact("t", "abcdefgh", &raw(2));
    let edition = input("t", "ABCDEFGH", &raw(4));
    assert_fails(open(&folder).replace(edition).run(), "records of 4 bytes, and the table of 2");
}

#[test]
fn an_input_with_default_options_is_keyed_as_its_table_is() {
    let chosen = options(|o| {
        o.key = Some("key".into());
        o.ignore_case = true;
    });
    let folder = compact("t.csv", "value,key\n1,a\n", &chosen);
    let updated = open(&folder).put(csv("value,key\n2,\u{200B}B\n")).run();
    assert_eq!(table_after(&folder, updated).values("b"), ["2"]);

    let folder = compact("t", "||a.test^\n", &options(|o| o.matching = Some(Match::Domain)));
    let list = input("t", "||b.test^\n@@||ok.b.test^\n", &Options::default());
    let table = table_after(&folder, open(&folder).put(list).run());
    assert_eq!(table.get("ads.b.test"), [Record::Line("b.test".into())]);
    assert_eq!(table.get("ok.b.test"), []);
}

#[test]
fn changes_that_were_read_in_a_way_that_would_lose_their_keys_are_refused() {
    let object = r#"{"tags":["x","y"],"user":{"mail":"a@b.test"}}"#;
    let folder = compact("t.jsonl", object, &options(|o| o.key = Some("user.mail".into())));
    for (text, cause) in [
        (object, "keyed by \"tags[]\""),
        (r#"{"id":1,"user":{"mail":"c@b.test"}}"#, "which a record lacks"),
    ] {
        let changes = input("t.jsonl", text, &Options::default());
        assert_advises(open(&folder).put(changes).run(), ErrorKind::Invalid, Hint::Key, cause);
    }

    let domains = options(|o| o.matching = Some(Match::Domain));
    let folder = compact("t", "local-zone: \"a.test\" refuse\n", &domains);
    let zone = input("t", "@ SOA a. b. 1 2 3 4 5\nb.test CNAME .\n", &domains);
    assert_fails(open(&folder).put(zone).run(), "the table is no policy zone");
}
