//! Every record comes back under its key.

use rand::RngExt;
use serde_json::json;

use super::*;
use crate::{
    code::{Code, families},
    table::Format,
    testing::{assert_fails, code, field, fields, rng},
};

fn table(input: Input) -> (Table, Built) {
    let (out, built) = build(input, |build| build);
    (Table::read(out.path(), &built.manifest), built)
}

#[test]
fn every_family_of_codes_holds_a_table() {
    let others = [
        "mbr:n=6,k=3,d=3,form=mixed",
        "msr:n=8,k=3,form=mixed",
        "mrlrc:groups=3,r=1/3/2,delta=3/1/2,k=3",
    ];
    let named = families().map(|family| family.example).chain(others).map(|d| code(d, 256));
    let rows: [[u8; 5]; 3] = [[1, 0, 0, 1, 0], [0, 1, 0, 1, 1], [0, 0, 1, 0, 1]];
    let matrix = Code::from_generator(Matrix::from_rows(&field(2), &rows).unwrap()).unwrap();
    for ((index, code), layout) in iproduct!(named.chain([matrix]).enumerate(), LAYOUTS) {
        let shape = |b: Build<'static>| b.code(code).layout(layout).shards(1 + index % 2);
        let (out, built) = build(numbers(300, "x"), shape);
        let manifest = Manifest::from_json(built.manifest.to_json()).unwrap();
        Table::read(out.path(), &manifest).assert_numbers(300, "x");
    }
}

#[test]
fn any_bytes_survive_every_field() {
    let mut rng = rng(1);
    let bytes = (0..1000).map(|_| rng.random()).chain([0; 50]).chain([255; 57]).collect_vec();
    let options = Options { record_size: Some(25), ..Options::default() };
    for (field, layout) in iproduct!(fields(), LAYOUTS) {
        let code = Code::new(if field.order() == 2 { "replica:n=2" } else { "rs:n=3,k=2" }, &field);
        let (out, built) =
            build(input("raw", &*bytes, &options), |b| b.code(code.unwrap()).layout(layout));
        let table = Table::read(out.path(), &built.manifest);
        for (key, record) in bytes.chunks(25).enumerate() {
            assert_eq!(table.get(&key.to_string()), [Record::Bytes(record.into())], "{field}");
        }
        for absent in ["45", "-1", "+1", "01", "one", "", "99999999999999999999"] {
            assert_eq!(table.get(absent), []);
        }
    }
}

#[test]
fn random_tables_give_each_key_its_records_in_order() {
    for (seed, layout) in iproduct!(0..25, LAYOUTS) {
        let mut rng = rng(seed);
        let rows = 1 << rng.random_range(0..12);
        let keys = 1 << rng.random_range(0..12);
        let mut text = "key,value\n".to_owned();
        let mut expected: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for row in 0..rows {
            let key = format!("k{}", rng.random_range(0..keys));
            let longest = if rng.random_ratio(1, 200) { 20_000 } else { 40 };
            let value = row.to_string() + &"v".repeat(rng.random_range(0..longest));
            text += &format!("{key},{value}\n");
            expected.entry(key).or_default().push(value);
        }
        let (out, built) = build(csv(text), |b| b.layout(layout).shards(rng.random_range(1..4)));
        let table = Table::read(out.path(), &built.manifest);
        assert_eq!(table.count(), rows);
        for (key, values) in &expected {
            assert_eq!(&table.values(key), values);
        }
    }
}

#[test]
fn keys_are_trimmed_and_composed_and_ignore_case_if_asked() {
    let text = "key,value\n Mu\u{308}nchen ,1\nStraße,2\nABC,3\n";
    let (exact, _) = table(csv(text));
    assert_eq!(exact.values("M\u{fc}nchen\t"), ["1"]);
    assert_eq!(exact.get("Mu\u{308}nchen")[0].get("key"), Some(" Mu\u{308}nchen "));
    assert_eq!(exact.get("abc"), []);

    let (folded, _) =
        table(input("t.csv", text, &Options { ignore_case: true, ..Options::default() }));
    for (key, value) in [("M\u{dc}NCHEN", "1"), ("STRASSE", "2"), ("aBc", "3")] {
        assert_eq!(folded.values(key), [value]);
    }
}

#[test]
fn records_without_a_key_are_counted_kept_and_spread() {
    let (table, built) = table(csv(format!("key,value\na,1\n{}", " ,nameless\n".repeat(5000))));
    assert_eq!(built.warnings.len(), 1);
    assert!(built.warnings[0].starts_with("5000 records have an empty key"));
    assert_eq!((table.count(), table.get("")), (5001, vec![]));
    assert!(built.manifest.row_bytes() < 1000);
}

#[test]
fn cells_past_the_header_and_under_repeated_names_are_not_lost() {
    let (table, _) = table(csv("key,a,a,5\nx,1,2,3\nw,1,2,3\ny,1,2,3,4\nz,1\n"));
    let expected = json!([{"key": "y", "a": "1", "a_3": "2", "5": "3", "5_5": "4"}]);
    assert_eq!(json!(table.get("y")), expected);
    assert_eq!(json!(table.get("z")), json!([{"key": "z", "a": "1"}]));
}

#[test]
fn a_json_key_is_a_string_or_the_text_of_a_value() {
    let lines = [
        r#"{"id":"caf\u00e9","n":1}"#,
        r#"{"id":12345678901234567890123.50,"n":2}"#,
        r#"{"inner":{"id":"no"},"ID":true}"#,
        r#"{"id":null}"#,
    ];
    let options =
        Options { format: Some(Format::Jsonl), key: Some("id".into()), ..Options::default() };
    let (table, _) = table(input("t", lines.join("\n"), &options));
    for (key, line) in ["café", "12345678901234567890123.50", "true"].into_iter().zip(lines) {
        assert_eq!(serde_json::to_string(&table.get(key)).unwrap(), format!("[{line}]"));
    }
    assert_eq!((table.get("no"), table.get("null"), table.count()), (vec![], vec![], 4));
}

#[test]
fn the_same_input_gives_the_same_bytes() {
    let [a, b, other] = ["x", "x", "y"].map(|mark| build(numbers(500, mark), |build| build));
    assert_eq!(snapshot(a.0.path()), snapshot(b.0.path()));
    assert_ne!(a.1.manifest.version(), other.1.manifest.version());
}

#[test]
fn a_build_that_fails_leaves_nothing() {
    let folder = TempDir::new().unwrap();
    let start = |input| Build::new(input, folder.path().join("new/out"));
    for (build, cause) in [
        (start(numbers(9, "")).code(code("rs:n=3,k=3", 256)), "no private retrieval"),
        (start(numbers(9, "")).shards(0), "from 1 to 256 shards"),
        (start(numbers(9, "")).name("a/b"), "cannot name a database"),
        (start(numbers(9, "")).row_bytes(0), "past the limits"),
        (start(numbers(9, "")).row_bytes(2), "too short"),
        (start(numbers(9, "")).code(code("rs:n=3,k=2", 257)).row_bytes(99), "an even length"),
    ] {
        assert_fails(build.run(), cause);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0, "{cause}");
    }
}
