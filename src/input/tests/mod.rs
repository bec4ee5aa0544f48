//! Tests of the readers. This file has what they share, which reads an input to its end.

mod accounts;
mod blocking;
mod formats;
mod guard;
mod json;
mod known;
mod lists;
#[cfg(feature = "readers")]
mod packed;
mod rbldnsd;
mod rules;
mod tables;

use std::io::Cursor;

use super::*;
use crate::{
    error::{Hint, Result},
    records::RecordStream,
    table::{Fields, Format, Keying, MAX_RECORD_BYTES, Match, Schema},
};

/// An input, read to its end.
#[derive(Debug)]
struct Table {
    schema: Schema,
    records: Vec<Vec<String>>,
    warnings: String,
}

impl Table {
    fn of(mut input: Input) -> Result<Self> {
        let mut records = Vec::new();
        let mut record = Fields::default();
        while input.next_record(&mut record)? {
            records.push(record.iter().map(|f| String::from_utf8_lossy(f).into()).collect());
        }
        Ok(Self { warnings: input.warnings().join("\n"), schema: input.schema().clone(), records })
    }

    #[track_caller]
    fn warns(self, text: &str) -> Self {
        assert!(self.warnings.contains(text), "{text:?} is not in {:?}", self.warnings);
        self
    }

    /// Each record's key, as it is compared.
    fn keys(&self) -> String {
        let fields = |record: &Vec<String>| record.iter().map(String::as_bytes).collect();
        let keys = self.records.iter().map(|record| {
            Keying::new(&self.schema, None).key(&fields(record)).unwrap().into_owned()
        });
        keys.collect::<Vec<_>>().join(" ")
    }

    /// The header, if there is one, and the records, as `a/b 1/2`.
    fn shown(&self) -> String {
        let header = match &self.schema {
            Schema::Csv { columns, .. } if !columns.is_empty() => Some(columns),
            _ => None,
        };
        let rows = header.into_iter().chain(&self.records).map(|row| row.join("/"));
        rows.collect::<Vec<_>>().join(" ")
    }
}

fn read_with(name: &str, bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut Options)) -> Result<Table> {
    let mut options = Options::default();
    set(&mut options);
    Table::of(Input::from_reader(name, Cursor::new(bytes.as_ref().to_vec()), &options)?)
}

/// The same text as people save it: with other line ends, blank lines, and encodings.
fn saved(text: &str) -> Vec<Vec<u8>> {
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = ["\n", "\r\n", "\r", "\n\n"].map(|end| text.replace('\n', end)).into_iter();
    let texts = texts.chain([format!("\u{FEFF}\n{text}\n \n"), text.trim_end().into()]);
    texts.map(String::into_bytes).chain([utf16]).collect()
}

#[track_caller]
fn assert_keys(name: &str, text: &str, key: Option<&str>, expected: &str) {
    for bytes in saved(text) {
        let table = read_with(name, &bytes, |options| options.key = key.map(Into::into));
        let keys = table.map(|table| table.keys()).map_err(|cause| cause.to_string());
        assert_eq!(keys.as_deref(), Ok(expected), "{}", bytes.escape_ascii());
    }
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Result<Table> {
    read_with(name, bytes, |_| ())
}
