//! CSV and its relatives.

use itertools::Itertools;
use rand::{RngExt, seq::IndexedRandom};

use super::*;
use crate::{
    ErrorKind,
    testing::{assert_advises, assert_fails_as, rng},
};

#[track_caller]
fn table(text: impl AsRef<[u8]>) -> Table {
    read("t.csv", text).unwrap()
}

fn keyed(text: &str, key: &str) -> Result<Table> {
    read_with("t.csv", text, |options| options.key = Some(key.into()))
}

fn headless(text: &str) -> Table {
    read_with("t.csv", text, |options| options.header = Some(false)).unwrap()
}

#[test]
fn a_table_reads_the_same_however_it_is_saved() {
    let plain = "id,name\n007,Zoë\n8,€5\n";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let encoded: [Vec<u8>; 4] = [
        utf16(&format!("\u{FEFF}{plain}"), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{plain}"), u16::to_be_bytes),
        utf16(plain, u16::to_le_bytes),
        b"id,name\n007,Zo\xEB\n8,\x805\n".into(),
    ];
    let above =
        ["\u{FEFF}", "\n\n", "sep=,\n", "People\n", "People,\n,\n", "# one\n# two, three\n"];
    let saved = above.map(|above| format!("{above}{plain}")).into_iter();
    let saved = saved
        .chain([";", "\t", "|"].map(|mark| plain.replace(',', mark)))
        .chain(
            ["\r\n", "\r", "\n\n", "\r\r\n", "\n,\n", "\n# note\n"].map(|e| plain.replace('\n', e)),
        )
        .chain([plain.trim().into(), "\"id\",\"name\"\n\"007\", \"Zoë\" \n8,€5".into()])
        .chain([format!("sep=:\r\n{}", plain.replace(',', ":"))]);
    for bytes in saved.map(String::into_bytes).chain(encoded) {
        assert_eq!(table(&bytes).shown(), "id/name 007/Zoë 8/€5", "{}", bytes.escape_ascii());
    }
}

#[test]
fn the_delimiter_is_the_one_that_splits_every_row() {
    assert_eq!(table("a;b\n1,5;2,5\n3,5;4\n").shown(), "a/b 1,5/2,5 3,5/4");
    assert_eq!(table("a,b\nx,p;q\ny,r;s\n").shown(), "a/b x/p;q y/r;s");
    assert_eq!(table("name\nAda\nSmith, J\nBo\n").shown(), "name Ada Smith, J Bo");
    assert_eq!(read("t.tsv", "a,b\tc\nd,e\tf\n").unwrap().shown(), "a,b/c d,e/f");
}

#[test]
fn a_row_that_begins_with_a_hash_is_kept_or_reported() {
    assert_eq!(table("colour,name\n#f00,red\n").warns("kept: 1").shown(), "colour/name #f00/red");
    assert_eq!(table("tag\n#rust\n# note\n").warns("skipped: 1, at line 3").shown(), "tag #rust");
    assert_eq!(table("#,name\n1,a\n").shown(), "#/name 1/a");
    assert_eq!(table("# x,y\n1,2\n3,4\n").shown(), "# x/y 1/2 3/4");
    assert_eq!(table("a,b,c\n#1,\"x\ny\",z\n#2,w\n").shown(), "a/b/c #1/x\ny/z #2/w");
    assert_eq!(headless("#f00,red\n#0f0,green\nnone,black\n").records.len(), 3);
    let zones = "# about\n#\n#code\tplace\tzone\nAD\t1\tx\nAE,OM\t2\ty\tnote\n#@AQ\tfar\n";
    assert_eq!(headless(zones).warns("skipped: 4").shown(), "AD/1/x AE,OM/2/y/note");

    let with =
        |prefix: &str| read_with("t.csv", "a,b\n#c,d\n# e\n", |o| o.comment = Some(prefix.into()));
    assert_eq!(with("#").unwrap().warns("skipped: 2").shown(), "a/b");
    assert_eq!(with("").unwrap().shown(), "a/b #c/d # e");
}

#[test]
fn ragged_rows_and_odd_names_are_kept_as_they_are() {
    let ragged = table("a,,a\n1,2,3\n4\n5,6,7,8\n9,10,11\n");
    let ragged =
        ragged.warns("fewer cells than the header, kept: 1, at line 3").warns("more cells");
    assert_eq!(ragged.shown(), "a//a 1/2/3 4 5/6/7/8 9/10/11");
}

#[test]
fn the_key_is_found_by_name_or_by_number() {
    let column = |key| match keyed("Title\nid, Größe ,ID,3\nw,x,y,z\n", key)?.schema {
        Schema::Csv { key, .. } => Ok(key),
        other => panic!("{other:?}"),
    };
    assert_eq!(["GRÖSSE", "ID", "2", "3"].map(|key| column(key).unwrap()), [1, 2, 1, 3]);
    assert_fails_as(column("Id"), ErrorKind::Invalid, "matches both column 1");
    assert_fails_as(column("5"), ErrorKind::Invalid, r#"there are "id", " Größe ", "ID", "3""#);
    let titled = "Exported,today\nby,me\nid,name,age\nx,y,z\n";
    assert_eq!(keyed(titled, "name").unwrap().warns("title rows skipped: 2").records.len(), 1);
}

#[test]
fn doubt_stops_the_reading_and_names_the_setting() {
    for (text, hint, cause) in [
        ("a,b;c\nd,e;f\n", Hint::Delimiter, "commas between cells or semicolons between cells"),
        ("1,one\n2,two\n", Hint::Header, "the header or a record"),
        ("# made by, us\nid,name\nx,y\n", Hint::Comment, "a comment or the header"),
        ("Report, final\nid,name,place\nx,y,z\n", Hint::Header, "`Options::skip_lines`"),
        ("a\tb\nx\t\"Al\" Y\n", Hint::NoQuotes, "a quote does not close"),
    ] {
        assert_advises(read("t.csv", text), ErrorKind::Invalid, hint, cause);
    }
    for (text, cause) in [
        ("a,b\n1,\"open\n2,x\n", "line 2 (\"\\\"open\"): a quote is never closed"),
        ("a,b\n1,\"open\n2,\"x\"\n", "line 2"),
        ("```csv\na,b\nc,d\n```", "Markdown"),
        ("\n\n", "no records"),
    ] {
        assert_fails_as(read("t.csv", text), ErrorKind::Invalid, cause);
    }
    table("a,b\n1,\"\n2,x\n3,\"\n").warns("seems to hold other rows");
}

#[test]
fn a_late_byte_is_decoded_or_refused_but_never_replaced() {
    let late = |first: &[u8], last: &[u8]| {
        read(
            "t.csv",
            [b"k,v\r\nx,", first, &b"\r\nkey,value".repeat(60_000), b"\r\ny,", last].concat(),
        )
    };
    let read = late(b"plain", b"caf\xE9").unwrap().warns("Windows-1252");
    assert_eq!(read.records.last().unwrap(), &["y", "café"]);
    assert_fails_as(
        late("é".as_bytes(), b"caf\xE9s"),
        ErrorKind::Invalid,
        "line 60003: byte 0xE9 is not valid in UTF-8",
    );
    assert_fails_as(
        late(b"caf\xE9", "é".as_bytes()),
        ErrorKind::Invalid,
        "line 60003: this line has UTF-8",
    );
    assert_fails_as(
        late(b"caf\xE9 caf\xC3\xA9", b""),
        ErrorKind::Invalid,
        "line 2: this line has UTF-8",
    );

    let russian = b"k,v\nx,\xCC\xEE\xF1\xEA\xE2\xE0\n";
    assert_advises(
        super::read("t.csv", russian),
        ErrorKind::Invalid,
        Hint::Encoding,
        "save it as UTF-8",
    );
    // Without a name that says it is a table, it may not be text at all.
    assert_advises(
        super::read("t", russian),
        ErrorKind::Invalid,
        Hint::Encoding,
        "give `Options::record_size`",
    );
    let named = read_with("t.csv", russian, |options| options.encoding = Some("cp1251".into()));
    assert_eq!(named.unwrap().shown(), "k/v x/Москва");
}

#[test]
fn random_tables_agree_with_the_csv_crate_both_ways() {
    let pieces = ["a", "007", "é", "日本", " ", ",", ";", "\t", "|", "\"", "\n", "\r\n", "#", "\0"];
    for seed in 0..300 {
        let rng = &mut rng(seed);
        // A few are long enough to cross the reader's chunks.
        let count = if seed % 100 == 0 { 30_000 } else { rng.random_range(1..6) };
        let mut row = |_| {
            let cell =
                |_| (0..rng.random_range(0..5)).map(|_| pieces.choose(rng).unwrap()).join("");
            (0..1 + seed % 4).map(cell).collect_vec()
        };
        let rows = (0..count).map(&mut row).collect_vec();

        let mut ours = Vec::new();
        let mut theirs = ::csv::WriterBuilder::new();
        let theirs =
            theirs.quote_style(::csv::QuoteStyle::Always).terminator(::csv::Terminator::CRLF);
        let mut theirs = theirs.from_writer(Vec::new());
        for row in &rows {
            let mut cells = Fields::default();
            for cell in row.iter() {
                cells.push(cell.as_bytes());
            }
            crate::records::write::csv_row(&cells, &mut ours);
            theirs.write_record(row).unwrap();
        }
        let mut reader = ::csv::ReaderBuilder::new().has_headers(false).from_reader(&ours[..]);
        assert_eq!(reader.deserialize().try_collect::<Vec<String>, Vec<_>, _>().unwrap(), rows);
        for bytes in [ours, theirs.into_inner().unwrap()] {
            let read = read_with("t.csv", bytes, |options| {
                options.header = Some(false);
                options.delimiter = Some(",".into());
                options.encoding = Some("utf-8".into());
            });
            assert_eq!(read.unwrap().records, rows, "seed {seed}");
        }
    }
}
