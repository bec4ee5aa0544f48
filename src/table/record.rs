//! Records, as a lookup returns them.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Serialize, Serializer, ser};
use serde_json::value::RawValue;

/// One record of a table. It serialises as `pirx get --json` shows it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Record {
    /// A CSV row: the name and the value of each cell, in order. The names are distinct.
    Row(Vec<(String, String)>),
    /// The text of a JSON value, with every digit of its numbers.
    Json(String),
    /// A line of text, without its ending.
    Line(String),
    /// A file's content, or a raw record.
    Bytes(Vec<u8>),
}

impl Record {
    /// The value in the column named `column`, if this is a CSV row that has one.
    pub fn get(&self, column: &str) -> Option<&str> {
        let Self::Row(cells) = self else { return None };
        cells.iter().find(|(name, _)| name == column).map(|(_, value)| value.as_str())
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Row(cells) => serializer.collect_map(cells.iter().map(|(k, v)| (k, v))),
            Self::Json(text) => serde_json::from_str::<&RawValue>(text)
                .map_err(ser::Error::custom)?
                .serialize(serializer),
            Self::Line(line) => serializer.serialize_str(line),
            Self::Bytes(bytes) => {
                serializer.collect_map([("base64", BASE64_STANDARD.encode(bytes))])
            }
        }
    }
}
