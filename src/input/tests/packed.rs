//! Files that other programs wrote: see `tests/inputs/write.py`.

use std::fs;

use super::*;
use crate::testing::assert_fails;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs").join(name)
}

fn open(name: &str, key: Option<&str>, select: Option<&str>) -> Result<Table> {
    let options =
        Options { key: key.map(Into::into), select: select.map(Into::into), ..Options::default() };
    Table::of(Input::open(path(name), &options)?)
}

#[test]
fn packed_text_reads_as_plain_from_a_file_or_a_stream_and_must_be_whole() {
    for name in ["t.csv.bz2", "t.csv.xz", "t.csv.zst", "one.zip"] {
        let bytes = fs::read(path(name)).unwrap();
        for table in [open(name, None, None), read("-", &bytes)] {
            assert_eq!(table.unwrap().shown(), "id/name 007/Bond 8/Ada", "{name}");
        }
        assert_eq!(Input::open(path(name), &Options::default()).unwrap().name(), "t");
    }
    for name in ["t.csv.bz2", "t.csv.xz", "t.csv.zst", "one.zip", "one.xlsx", "t.parquet"] {
        let bytes = fs::read(path(name)).unwrap();
        assert_fails(read(name, &bytes[..bytes.len() - 9]), "cut short or damaged");
    }
    assert_fails(open("two.zip", None, None), r#"--select and one of "t.csv", "README""#);
    assert_eq!(open("two.zip", None, Some("t.csv")).unwrap().keys(), "007 8");
}

#[test]
fn a_bomb_is_refused_long_before_its_end() {
    let mut input = Input::open(path("bomb.txt.zst"), &Options::default()).unwrap();
    let mut record = Fields::default();
    assert_fails(
        (0..15_000).try_for_each(|_| input.next_record(&mut record).map(drop)),
        "expands past the limit",
    );
}

#[test]
fn parquet_values_come_back_as_they_were_written() {
    let first =
        ["007", "4611686018427387905", "1.50", "0.1", "2024-02-29", "2024-02-29 13:05:09.250"];
    let first = [&first[..], &["00000000-0000-0000-0000-0000000000ff", r#"["a","b"]"#]].concat();
    let second = vec!["#8,\"", "", "-0.05", "2.0", "1969-12-31", "", "", "[]"];
    assert_eq!(open("t.parquet", None, None).unwrap().records, [first, second]);
    assert_fails(open("t.parquet", Some("tags"), None), "cannot be keys");
}

#[test]
fn a_sheet_reads_as_it_is_shown() {
    let expected = "id/zip/day/share/phone/sum/ok 007/00501/2024-02-29/25.6%/12025550100123/0.3/TRUE 8//2 Jan 1999////";
    assert_eq!(open("one.xlsx", None, None).unwrap().shown(), expected);
    assert_eq!(open("two.xlsx", None, Some("people")).unwrap().shown(), expected);
    assert_fails(open("two.xlsx", None, None), r#"--select and one of "People", "Other""#);
    assert_fails(open("one.xlsx", None, Some("Empty")), "has no rows");
    assert_eq!(open("offset.xlsx", None, None).unwrap().shown(), "id/name 007/Bond");
}
