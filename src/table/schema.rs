//! What a table's records are, and how each one's key follows from it.

use std::{borrow::Cow, collections::HashSet, fmt};

use caseless::Caseless;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::value::RawValue;
use unicode_normalization::UnicodeNormalization;

use super::{Fields, Format, Record};
use crate::error::{Result, error};

/// The format of a table's records, and where their keys are.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "format", rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Schema {
    /// Rows of text cells.
    #[non_exhaustive]
    Csv {
        /// The header as it was written. It is empty if there was none.
        columns: Vec<String>,
        /// The column that holds the key, from 0.
        key: usize,
        /// Whether keys match without regard to case.
        ignore_case: bool,
    },
    /// JSON objects.
    #[non_exhaustive]
    Jsonl {
        /// The member that holds the key.
        key: String,
        /// Whether keys match without regard to case.
        ignore_case: bool,
    },
    /// Lines, each its own key.
    #[non_exhaustive]
    Lines {
        /// Whether keys match without regard to case.
        ignore_case: bool,
    },
    /// Files, keyed by their paths.
    #[non_exhaustive]
    Files {
        /// Whether keys match without regard to case.
        ignore_case: bool,
    },
    /// Records of one length, keyed `0`, `1`, and so on.
    #[non_exhaustive]
    Raw {
        /// The length of every record but perhaps the last.
        record_size: usize,
    },
}

impl Schema {
    /// The format that the records came in.
    pub fn format(&self) -> Format {
        match self {
            Self::Csv { .. } => Format::Csv,
            Self::Jsonl { .. } => Format::Jsonl,
            Self::Lines { .. } => Format::Lines,
            Self::Files { .. } => Format::Files,
            Self::Raw { .. } => Format::Raw,
        }
    }

    /// A key as it is compared: trimmed unless it is a path, case-folded if asked, and in NFC.
    pub(crate) fn normalize<'a>(&self, key: &'a str) -> Cow<'a, str> {
        match *self {
            Self::Csv { ignore_case, .. }
            | Self::Jsonl { ignore_case, .. }
            | Self::Lines { ignore_case } => canonical(key.trim(), ignore_case),
            Self::Files { ignore_case } => canonical(key, ignore_case),
            Self::Raw { .. } => key.trim().into(),
        }
    }

    /// A record's normalized key. It is empty if there is none, as in a raw record.
    pub(crate) fn key<'a>(&self, fields: &'a Fields) -> Result<Cow<'a, str>> {
        Ok(match self {
            Self::Csv { key, .. } => self.normalize(fields.text(*key)?),
            Self::Lines { .. } | Self::Files { .. } => self.normalize(fields.text(0)?),
            Self::Raw { .. } => "".into(),
            Self::Jsonl { key, .. } => match member(fields.text(0)?, key) {
                Ok(Cow::Borrowed(text)) => self.normalize(text),
                Ok(Cow::Owned(text)) => self.normalize(&text).into_owned().into(),
                Err(cause) => {
                    let start: String = fields.text(0)?.chars().take(60).collect();
                    return Err(error!(
                        Invalid,
                        "cannot read {key:?} from the record that begins {start:?}: {cause}"
                    ));
                }
            },
        })
    }

    pub(crate) fn record(&self, fields: &Fields) -> Result<Record> {
        Ok(match self {
            Self::Csv { columns, .. } => {
                let cell = |(index, name)| Ok((name, fields.text(index)?.to_owned()));
                let names = distinct_names(columns, fields.len());
                Record::Row(names.enumerate().map(cell).collect::<Result<_>>()?)
            }
            Self::Jsonl { .. } => Record::Json(fields.text(0)?.into()),
            Self::Lines { .. } => Record::Line(fields.text(0)?.into()),
            Self::Files { .. } => Record::Bytes(fields.get(1).into()),
            Self::Raw { .. } => Record::Bytes(fields.get(0).into()),
        })
    }

    /// Whether two names of a column are the same but for case and surrounding spaces.
    pub(crate) fn same_name(a: &str, b: &str) -> bool {
        let (a, b) = (a.trim(), b.trim());
        if a.is_ascii() && b.is_ascii() {
            return a.eq_ignore_ascii_case(b);
        }
        canonical(a, true) == canonical(b, true)
    }
}

fn canonical(text: &str, ignore_case: bool) -> Cow<'_, str> {
    match (text.is_ascii(), ignore_case) {
        (true, false) => text.into(),
        (true, true) => text.to_ascii_lowercase().into(),
        (false, false) => text.nfc().collect(),
        (false, true) => text.nfd().default_case_fold().nfc().collect(),
    }
}

/// A cell past the header is named by its number. A name already taken gets `_` and that number.
fn distinct_names(columns: &[String], cells: usize) -> impl Iterator<Item = String> {
    let mut taken = HashSet::new();
    (1..=cells).map(move |number| {
        let mut name = columns.get(number - 1).cloned().unwrap_or_else(|| number.to_string());
        while !taken.insert(name.clone()) {
            name = format!("{name}_{number}");
        }
        name
    })
}

/// A member of a JSON object as text: a string's content, nothing for null, else its JSON.
fn member<'a>(object: &'a str, name: &str) -> serde_json::Result<Cow<'a, str>> {
    let value = serde_json::Deserializer::from_str(object).deserialize_map(Member(name))?;
    match value.map(RawValue::get) {
        None | Some("null") => Ok("".into()),
        Some(text) if text.starts_with('"') => Ok(serde_json::from_str::<Text>(text)?.0),
        Some(text) => Ok(text.into()),
    }
}

/// A JSON string that is copied only if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// Finds the last member of exactly this name, or else the first of nearly this name.
struct Member<'a>(&'a str);

impl<'de> de::Visitor<'de> for Member<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((Text(name), value)) = map.next_entry()? {
            if name == self.0 || found.is_none() && Schema::same_name(&name, self.0) {
                found = Some(value);
            }
        }
        Ok(found)
    }
}
