//! Turns a key's records into what DNS says of it: addresses, which are a blocklist's codes, and texts.

use std::{borrow::Cow, net::Ipv4Addr};

use itertools::Itertools;
use pirx::table::{Manifest, Record, Schema};
use serde_json::Value;

/// The address that says "listed", where a record has none of its own.
const LISTED: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);
/// The most addresses of a key that are kept. They fit one datagram.
const MAX_ADDRESSES: usize = 32;
/// The most records of a key that are shown whole.
const MAX_WHOLE_RECORDS: usize = 4;
/// The most bytes of one text, and of all the texts of a key.
const MAX_TEXT_BYTES: usize = 1020;
const MAX_ALL_TEXT_BYTES: usize = MAX_WHOLE_RECORDS * MAX_TEXT_BYTES;

/// The first columns of a table in rbldnsd's format. A lookup fills in its texts, and cuts them.
const RBLDNSD_COLUMNS: [&str; 3] = ["entry", "address", "text"];
/// The actions by which a row of a Postfix table lets a client pass.
const PASSING_ACTIONS: [&str; 3] = ["permit", "ok", "dunno"];

/// The columns in which the user says that records have their answers.
#[derive(Clone, Default)]
pub struct Columns {
    pub address: Option<String>,
    pub text: Option<String>,
}

/// What DNS says of one key.
#[derive(Clone, Default)]
pub struct Listing {
    /// There are none if the key is not listed.
    pub addresses: Vec<Ipv4Addr>,
    pub texts: Vec<Vec<u8>>,
}

/// A record has something other than an IPv4 address in the column for that.
pub struct BadAddress;

impl Listing {
    /// The listing of a key with no address of its own, and this `text`.
    pub fn saying(text: &str) -> Self {
        Self { addresses: vec![LISTED], texts: vec![text.into()] }
    }

    pub fn is_listed(&self) -> bool {
        !self.addresses.is_empty()
    }
}

impl Columns {
    pub fn named(&self) -> impl Iterator<Item = &str> {
        self.address.iter().chain(&self.text).map(String::as_str)
    }

    /// The listing of a key with these `records`, the narrowest first, in `table`.
    pub fn listing(&self, table: &Manifest, records: &[Record]) -> Result<Listing, BadAddress> {
        let (address_column, text_column) = if is_rbldnsd(table) {
            (Some(RBLDNSD_COLUMNS[1]), Some(RBLDNSD_COLUMNS[2]))
        } else {
            let in_table = |column: &&str| may_have(table, column);
            (self.address.as_deref().filter(in_table), self.text.as_deref().filter(in_table))
        };
        let records = match (address_column, text_column) {
            (None, None) => until_one_passes(records),
            _ => records,
        };

        let addresses = records.iter().map(|record| address(record, address_column));
        let addresses =
            addresses.process_results(|all| all.unique().take(MAX_ADDRESSES).collect())?;
        let texts = match text_column {
            None => records.iter().take(MAX_WHOLE_RECORDS).map(whole).map(cut).unique().collect(),
            Some(column) => {
                let cells = records.iter().filter_map(|record| cell(record, column));
                within_bound(cells.map(cut).filter(|text| !text.is_empty()).unique())
            }
        };
        Ok(Listing { addresses, texts })
    }
}

/// Whether `table` was built from rbldnsd's format, so that each record has its answer.
pub fn is_rbldnsd(table: &Manifest) -> bool {
    matches!(table.schema(), Schema::Csv { columns, .. } if columns.iter().take(3).eq(RBLDNSD_COLUMNS))
}

/// Whether the records of `table` may have `column`. Only their header can rule that out.
pub fn may_have(table: &Manifest, column: &str) -> bool {
    match table.schema() {
        Schema::Csv { columns, .. } => match column.parse::<usize>() {
            _ if columns.iter().any(|name| is_same_name(name, column)) => true,
            Ok(number) => number > 0 && (columns.is_empty() || number <= columns.len()),
            Err(_) => false,
        },
        Schema::Jsonl { .. } => true,
        _ => false,
    }
}

fn is_same_name(name: &str, wanted: &str) -> bool {
    name.trim().eq_ignore_ascii_case(wanted.trim())
}

/// The value of `record` in `column`, which is a name, a number from 1, or a JSON field such as `a.b`.
fn cell<'a>(record: &'a Record, column: &str) -> Option<Cow<'a, str>> {
    match record {
        Record::Row(cells) => {
            let named = || cells.iter().find(|(name, _)| is_same_name(name, column));
            let numbered = || cells.get(column.parse::<usize>().ok()?.checked_sub(1)?);
            let loosely = || named().or_else(numbered).map(|(_, value)| value.as_str());
            record.get(column).or_else(loosely).map(Cow::from)
        }
        Record::Json(text) => {
            let object: Value = serde_json::from_str(text).ok()?;
            let nested = || column.split('.').try_fold(&object, |value, name| value.get(name));
            match object.get(column).or_else(nested)? {
                Value::Null => None,
                Value::String(text) => Some(text.clone().into()),
                other => Some(other.to_string().into()),
            }
        }
        _ => None,
    }
}

/// The address of `record`. As in rbldnsd, a number alone is the last of `127.0.0.N`.
fn address(record: &Record, column: Option<&str>) -> Result<Ipv4Addr, BadAddress> {
    let value = column.and_then(|column| cell(record, column)).unwrap_or_default();
    match (value.trim(), value.trim().parse()) {
        ("", _) => Ok(LISTED),
        (_, Ok(last)) => Ok(Ipv4Addr::new(127, 0, 0, last)),
        (text, Err(_)) => text.parse().map_err(|_| BadAddress),
    }
}

/// Those of `records` that are narrower than any row of a Postfix table that lets the key pass.
fn until_one_passes(records: &[Record]) -> &[Record] {
    let passes = |record: &Record| {
        let Record::Row(cells) = record else { return false };
        let [_, (column, value)] = &cells[..] else { return false };
        let action = value.split_whitespace().next().unwrap_or_default();
        // Such a table has no header, so its second column goes by its number.
        column == "2" && PASSING_ACTIONS.iter().any(|passing| passing.eq_ignore_ascii_case(action))
    };
    &records[..records.iter().position(passes).unwrap_or(records.len())]
}

/// A record as `pirx get` prints it.
fn whole(record: &Record) -> Cow<'_, str> {
    match record {
        Record::Line(line) => line.into(),
        Record::Bytes(bytes) => String::from_utf8_lossy(bytes),
        _ => serde_json::to_string(record).unwrap_or_default().into(),
    }
}

fn cut(text: Cow<str>) -> Vec<u8> {
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].into()
}

/// The first of `texts`, as many as are kept of one key.
fn within_bound(texts: impl Iterator<Item = Vec<u8>>) -> Vec<Vec<u8>> {
    let mut bytes = 0;
    let fits = |text: &Vec<u8>| {
        bytes += text.len();
        bytes <= MAX_ALL_TEXT_BYTES
    };
    texts.take(MAX_ADDRESSES).take_while(fits).collect()
}
