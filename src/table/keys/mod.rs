//! How a table's keys are found in its records and compared, apart from the records' format.

mod asked;
mod member;

use std::borrow::Cow;

pub(crate) use asked::Key;
use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use super::{Fields, Schema};
use crate::error::{Result, error};

/// Where each record of a layer has its key, and when two keys are the same.
#[derive(Debug, Clone)]
pub(crate) struct Keying {
    pub place: Place,
    ignore_case: bool,
}

/// Where a record has its key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Place {
    /// A field of text, by its number.
    Cell(usize),
    /// A member of the JSON object that is the only field.
    Member(String),
    /// The first field, whose white space counts.
    Path,
    /// Nowhere: records of this size go by their numbers.
    Position(usize),
    /// The first field of a patch's entry, which is canonical already.
    Entry,
}

impl Keying {
    pub fn new(schema: &Schema) -> Self {
        let (place, ignore_case) = match *schema {
            Schema::Csv { key, ignore_case, .. } => (Place::Cell(key), ignore_case),
            Schema::Jsonl { ref key, ignore_case } => (Place::Member(key.clone()), ignore_case),
            Schema::Lines { ignore_case } => (Place::Cell(0), ignore_case),
            Schema::Files { ignore_case } => (Place::Path, ignore_case),
            Schema::Raw { record_size } => (Place::Position(record_size), false),
        };
        Self { place, ignore_case }
    }

    /// That of the entries in this table's patch.
    pub fn of_entries(&self) -> Self {
        Self { place: Place::Entry, ..*self }
    }

    /// A key as it is compared: trimmed unless it is a path, case-folded if asked, and in NFC.
    pub fn normalize<'a>(&self, key: &'a str) -> Cow<'a, str> {
        match self.place {
            Place::Entry => key.into(),
            _ => canonical(self.trim(key), self.ignore_case),
        }
    }

    fn trim<'a>(&self, key: &'a str) -> &'a str {
        if self.place == Place::Path { key } else { key.trim() }
    }

    /// A record's key as it is written. It is empty if there is none, as in a raw record.
    pub fn written<'a>(&self, record: &'a Fields) -> Result<Cow<'a, str>> {
        match &self.place {
            &Place::Cell(index) => record.text(index).map(Cow::from),
            Place::Path | Place::Entry => record.text(0).map(Cow::from),
            Place::Position(_) => Ok("".into()),
            Place::Member(name) => {
                let object = record.text(0)?;
                member::member(object, name).map_err(|cause| {
                    let start: String = object.chars().take(60).collect();
                    error!(
                        Invalid,
                        "cannot read {name:?} from the record that begins {start:?}: {cause}"
                    )
                })
            }
        }
    }

    /// A record's key as it is compared.
    pub fn key<'a>(&self, record: &'a Fields) -> Result<Cow<'a, str>> {
        Ok(match self.written(record)? {
            Cow::Borrowed(text) => self.normalize(text),
            Cow::Owned(text) => self.normalize(&text).into_owned().into(),
        })
    }
}

/// `text` in NFC, and with `ignore_case` also case-folded.
pub(super) fn canonical(text: &str, ignore_case: bool) -> Cow<'_, str> {
    match (text.is_ascii(), ignore_case) {
        (true, false) => text.into(),
        (true, true) => text.to_ascii_lowercase().into(),
        (false, false) => text.nfc().collect(),
        (false, true) => text.nfd().default_case_fold().nfc().collect(),
    }
}
