//! Files that other programs wrote: see `tests/inputs/write.py`.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails, assert_fails_as},
};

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
    assert_advises(
        open("two.zip", None, None),
        ErrorKind::Invalid,
        Hint::Select,
        r#"one of "t.csv", "README""#,
    );
    assert_eq!(open("two.zip", None, Some("t.csv")).unwrap().keys(), "007 8");
}

#[test]
fn a_bomb_is_refused_long_before_its_end() {
    let mut input = Input::open(path("bomb.txt.zst"), &Options::default()).unwrap();
    let mut record = Fields::default();
    assert_fails_as(
        (0..15_000).try_for_each(|_| input.next_record(&mut record).map(drop)),
        ErrorKind::Invalid,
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
    assert_advises(
        open("t.parquet", Some("tags"), None),
        ErrorKind::Invalid,
        Hint::Key,
        "cannot be keys",
    );
}

#[test]
fn a_sheet_reads_as_it_is_shown() {
    let expected = "id/zip/day/share/phone/sum/ok 007/00501/2024-02-29/25.6%/12025550100123/0.3/TRUE 8//2 Jan 1999////";
    assert_eq!(open("one.xlsx", None, None).unwrap().shown(), expected);
    assert_eq!(open("two.xlsx", None, Some("people")).unwrap().shown(), expected);
    assert_advises(
        open("two.xlsx", None, None),
        ErrorKind::Invalid,
        Hint::Select,
        r#"one of "People", "Other""#,
    );
    assert_fails(open("one.xlsx", None, Some("Empty")), "has no rows");
    assert_eq!(open("offset.xlsx", None, None).unwrap().shown(), "id/name 007/Bond");
}

#[test]
fn padding_a_long_window_and_deflate64_are_no_damage() {
    for name in ["padded.csv.gz", "long.csv.zst"] {
        assert_eq!(open(name, None, None).unwrap().shown(), "id/name 007/Bond 8/Ada", "{name}");
    }
    let padded = fs::read(path("padded.csv.gz")).unwrap();
    assert_fails(read("t.gz", [&padded[..], b"not a member"].concat()), "cut short or damaged");
    // Deflate without its longest match is Deflate64 too, so only the method's number need change.
    let with_method = |method: u8| {
        let mut zip = fs::read(path("one.zip")).unwrap();
        for (signature, offset) in [(b"PK\x03\x04", 8), (b"PK\x01\x02", 10)] {
            let starts: Vec<_> = memchr::memmem::find_iter(&zip, signature).collect();
            for start in starts {
                zip[start + offset] = method;
            }
        }
        read("t.zip", zip)
    };
    assert_eq!(with_method(9).unwrap().keys(), "007 8");
    assert_fails_as(with_method(98), ErrorKind::Unsupported, "not supported");
}

#[test]
fn parquet_keeps_zones_nested_types_and_one_spelling_for_a_column() {
    let exact = "2024-02-29 13:05:09.123456";
    let owner = r#"{"n":1,"u":"00000000-0000-0000-0000-0000000000ff"}"#;
    assert_eq!(
        open("types.parquet", None, None).unwrap().records,
        [
            ["68656c6c", "ab", &format!("{exact}Z"), &format!("[{exact:?}]"), owner],
            ["0a000001", "cd", "", "[]", r#"{"n":2,"u":null}"#]
        ]
    );
    let expected = format!(r#"k/at a/[{exact:?},"2024-02-29 13:05:09.250"] b/ c/[{exact:?}]"#);
    assert_eq!(open("int96.parquet", None, None).unwrap().shown(), expected);
}

#[test]
fn a_parquet_page_that_fails_its_checksum_stops_the_build() {
    let mut bytes = fs::read(path("crc.parquet")).unwrap();
    assert_eq!(read("t", &bytes).unwrap().shown(), "k/dose a/500 mg");
    let dose = memchr::memmem::find(&bytes, b"500 mg").unwrap();
    bytes[dose] = b'9';
    assert_fails(read("t", &bytes), "damaged");

    let folder = tempfile::tempdir().unwrap();
    fs::copy(path("crc.parquet"), folder.path().join("part-0")).unwrap();
    Table::of(Input::open(folder.path(), &Options::default()).unwrap())
        .unwrap()
        .warns("Parquet files");
}

#[test]
fn what_a_sheet_does_not_show_is_warned_of() {
    let table = open("unseen.xlsx", None, None).unwrap();
    assert_eq!(table.shown(), "k/v/pay sum//5 gone/7/ day/2024-02-29 12:00:00/");
    table
        .warns("hidden rows, kept: 1, at row \"3\"")
        .warns("hidden columns, kept: 1, at column \"3\"")
        .warns("no stored value, left empty: 1, at cell \"B2\"")
        .warns("hides or cannot show, stored plain: 1, at row 3, column 2");
    assert!(!open("one.xlsx", None, None).unwrap().warnings.contains("hid"));
}
