//! The other formats, and what all of them share.

use std::{
    fs,
    io::{self, Read, Write},
};

use flate2::{Compression, write::GzEncoder};

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as, find_source},
};

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_format_is_told_from_the_name_or_else_the_content() {
    for (name, text, format) in [
        ("t.CSV", "a\nb\n", Format::Csv),
        ("t.txt", "a\tb\nc\td\n", Format::Csv),
        ("t", "{\"a\":1,\"b\":2}\n{\"a\":3,\"b\":4}\n", Format::Jsonl),
        ("t", "[\n {\"a\":1}]", Format::Jsonl),
        ("t.txt", "[Adblock]\na.example\nb,c\nd.example\n", Format::Lines),
        ("t.txt", "Smith, J\nAda\nBo\nLee, K\nCy\n", Format::Lines),
    ] {
        assert_eq!(read(name, text).unwrap().schema.format(), format, "{text:?}");
    }
    assert_advises(
        read("t", "a\0\0\x01bcdefg"),
        ErrorKind::Invalid,
        Hint::RecordSize,
        "it is not text",
    );
    assert_advises(
        read_with("t.json", "{}", |o| o.no_quotes = true),
        ErrorKind::Invalid,
        Hint::NoQuotes,
        "does not apply",
    );
}

#[test]
fn json_keeps_its_text_in_every_layout() {
    let expected = r#"{"id":1.10,"n":123456789012345678901234567890} {"id":"a b"}"#;
    for text in [
        "{\"id\":1.10,\"n\":123456789012345678901234567890}\r\n\r\n{\"id\":\"a b\"}",
        "[\n {\n  \"id\":1.10,\n  \"n\":123456789012345678901234567890\n },\n {\"id\":\"a b\"}\n]\n",
    ] {
        assert_eq!(read("t.json", text).unwrap().shown(), expected);
    }
}

#[test]
fn json_survives_a_chunk_ending_anywhere_in_it() {
    let object = r#"{"k":-1.5e-3,"é":[true,"\u00e9"]}"#;
    for padding in 0..=object.len() {
        let text = format!("[{{\"k\":0}},{}{object}]", " ".repeat((128 << 10) - 9 - padding));
        let text = format!("{}{text}", "{\"k\":\"abcdefg\"}\n".repeat(16 << 10));
        assert_eq!(read("t.json", text).unwrap().records.last().unwrap(), &[object]);
    }
}

#[test]
fn bad_json_is_refused_with_its_line() {
    for (text, cause) in [
        ("{\"a\":1}\n{\"a\":}\n", "expected value on line 2"),
        ("{\"a\":1}\n{\"a\":2", "line 2"),
        ("{\"a\":1}\n7\n", "must be a JSON object"),
        ("[{\"a\":1} {\"a\":2}]", "a comma or ]"),
        ("[{\"a\":1},", "never closed"),
        ("[]", "no records"),
    ] {
        assert_fails_as(read("t.json", text), ErrorKind::Invalid, cause);
    }
    let keyed =
        |key: &str| read_with("t.json", "{\"a\":1}\n{\"Id\":2}", |o| o.key = Some(key.into()));
    assert_eq!(
        keyed(" id").unwrap().schema,
        Schema::Jsonl { key: "Id".into(), ignore_case: false }
    );
    assert_fails_as(keyed("b"), ErrorKind::Invalid, r#"there are "a", "Id""#);
}

#[test]
fn every_line_that_is_not_blank_is_a_record() {
    let lines = read("t.txt", "\u{FEFF}a\r\n #b \r#c\n\n \nd").unwrap();
    assert_eq!(lines.warns("blank lines skipped: 2").warns("kept: 1").shown(), "a  #b  #c d");
}

#[test]
fn gzip_is_read_through_every_member_and_must_be_whole() {
    let members = [gzip("a,b\n1,"), gzip("2\n3,4\n")].concat();
    assert_eq!(read("t.csv.gz", &members).unwrap().shown(), "a/b 1/2 3/4");
    assert_fails_as(read("t.csv.gz", &members[..members.len() - 3]), ErrorKind::Io, "cut short");
    let raw = |name| read_with(name, gzip("abcde"), |o| o.record_size = Some(2)).unwrap();
    assert_eq!(raw("t.gz").warns("the last record has 1 bytes").shown(), "ab cd e");
    assert_eq!(raw("t.bin").records.len(), gzip("abcde").len().div_ceil(2));
}

#[test]
fn an_endless_record_is_refused_soon_after_the_limit() {
    for (name, start) in
        [("t.csv", "a,b\n1,\""), ("t.txt", "a\n"), ("t.json", "{\"a\":1}{\"a\":\"")]
    {
        let start = start.replacen('\n', "\n\n\n", 1).replace("}{", "}\n\n\n{");
        let endless = Cursor::new(start).chain(io::repeat(b'x'));
        let mut input = Input::from_reader(name, endless, &Options::default()).unwrap();
        let mut record = Fields::default();
        assert_fails_as(
            (0..3).try_for_each(|_| input.next_record(&mut record).map(drop)),
            ErrorKind::Invalid,
            "16 MiB",
        );
        assert!(input.consumed().bytes < 20 << 20, "{name}: {:?}", input.consumed());
    }
    let longest = read("t.txt", "x".repeat(MAX_RECORD_BYTES) + "\r\n").unwrap();
    assert_eq!(longest.records[0][0].len(), MAX_RECORD_BYTES);
    assert_fails_as(
        read_with("t", "", |o| o.record_size = Some(MAX_RECORD_BYTES + 1)),
        ErrorKind::Invalid,
        "16 MiB",
    );
}

#[cfg(unix)]
#[test]
fn a_folder_gives_its_own_files_and_none_from_elsewhere() {
    use std::os::unix::fs::symlink;

    let outer = tempfile::tempdir().unwrap();
    let path = |name: &str| outer.path().join(name);
    fs::create_dir_all(path("in/sub")).unwrap();
    for (name, content) in [("secret", "no"), ("in/.a", ""), ("in/sub/b\\ \n", "x")] {
        fs::write(path(name), content).unwrap();
    }
    for (target, name) in
        [("sub/b\\ \n", "in/c"), ("../secret", "in/d"), (".", "in/e"), ("?", "in/f")]
    {
        symlink(target, path(name)).unwrap();
    }
    let open = || Input::open(path("in"), &Options::default());
    let files =
        Table::of(open().unwrap()).unwrap().warns("inside the folder: 3, the first at \"d\"");
    assert_eq!(files.records, [[".a", ""], ["c", "x"], ["sub/b\\ \n", "x"]]);

    fs::File::create(path("in/z")).unwrap().set_len(MAX_RECORD_BYTES as u64 + 1).unwrap();
    assert_fails_as(open(), ErrorKind::Invalid, "\"z\", at 16777217 bytes");
}

#[test]
fn keys_are_read_in_any_encoding_and_line_ending() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "\u{FEFF}Zürich\r\n\r\n#1\ra,b".encode_utf16().flat_map(u16::to_le_bytes);
    fs::write(&file, Vec::from_iter(text)).unwrap();
    assert_eq!(read_keys(&file).unwrap(), ["Zürich", "#1", "a,b"]);
}

#[test]
fn a_file_of_keys_warns_of_a_guessed_encoding_and_not_of_blank_lines() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, b"one\n\ncaf\xE9\n").unwrap();
    let (keys, warnings) = key_file::read_keys_in(file.path(), None).unwrap();
    assert_eq!(keys, ["one", "café"]);
    assert!(matches!(&warnings[..], [only] if only.contains("Windows-1252")), "{warnings:?}");
}

#[test]
fn a_missing_file_has_the_systems_error_as_its_source() {
    let folder = tempfile::tempdir().unwrap();
    let error = Input::open(folder.path().join("none"), &Options::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_eq!(find_source::<std::io::Error>(&error).kind(), std::io::ErrorKind::NotFound);
}
