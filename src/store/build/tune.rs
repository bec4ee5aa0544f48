//! What a table's shape is chosen for: small lookups, or many of them a second.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, error};

/// The row that [`Tune::Rate`] aims for. A server expands and checks one bit of each query for each row,
/// and on rows this wide that costs it about as much as sending the answer does.
const WIDE_ROW_BYTES: u64 = 4096;
/// A GPU stores rows in panels of this width.
const PANEL_BYTES: u64 = 128;
/// A small share gets narrower rows, so that it has this many to spread its keys over.
const LEAST_ROWS: u64 = 128;
/// Rows narrower than this are no better than those that make a lookup smallest.
const LEAST_WIDE_ROW_BYTES: u64 = 1024;

/// What a build shapes a table for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Tune {
    /// The fewest bytes in a lookup, which takes short rows.
    #[default]
    Bytes,
    /// The most lookups a second from a server, which takes wide rows that are tightly filled.
    Rate,
}

impl Tune {
    /// The least length of a row, if the records come to `share_bytes` for each symbol of the code.
    /// `None` where rows should be as short as they can be.
    pub(super) fn wide_row(self, share_bytes: u64) -> Option<usize> {
        let row_bytes = WIDE_ROW_BYTES.min(share_bytes / LEAST_ROWS) / PANEL_BYTES * PANEL_BYTES;
        (self == Self::Rate && row_bytes >= LEAST_WIDE_ROW_BYTES).then_some(row_bytes as usize)
    }
}

impl fmt::Display for Tune {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bytes => "bytes",
            Self::Rate => "rate",
        })
    }
}

impl FromStr for Tune {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = [Self::Bytes, Self::Rate].into_iter().find(|tune| tune.to_string() == name);
        found.ok_or_else(|| error!(Invalid, "a table is tuned for bytes or rate, not {name:?}"))
    }
}
