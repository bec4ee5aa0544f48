//! The format of a table's records.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::{Fields, Format, Record, keys::case_folded};
use crate::error::Result;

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

    /// Whether keys match without regard to case.
    pub(crate) fn ignores_case(&self) -> bool {
        match *self {
            Self::Csv { ignore_case, .. }
            | Self::Jsonl { ignore_case, .. }
            | Self::Lines { ignore_case }
            | Self::Files { ignore_case } => ignore_case,
            Self::Raw { .. } => false,
        }
    }

    /// The record that the stored `fields` stand for.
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

    /// Whether the column names `a` and `b` are the same but for case and surrounding spaces.
    pub(crate) fn same_name(a: &str, b: &str) -> bool {
        let a = a.trim();
        let b = b.trim();
        if a.is_ascii() && b.is_ascii() {
            return a.eq_ignore_ascii_case(b);
        }
        case_folded(a) == case_folded(b)
    }
}

/// The names of a row's `cells`. A cell past the header is named by its number, and a name that is
/// already taken gets `_` and that number.
pub(crate) fn distinct_names(columns: &[String], cells: usize) -> impl Iterator<Item = String> {
    let mut taken = HashSet::new();
    (1..=cells).map(move |number| {
        let mut name = columns.get(number - 1).cloned().unwrap_or_else(|| number.to_string());
        while !taken.insert(name.clone()) {
            name = format!("{name}_{number}");
        }
        name
    })
}
