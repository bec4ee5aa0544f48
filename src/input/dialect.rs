//! How a table's input was read, so that changes to it are read alike.

use serde::{Deserialize, Serialize};

use super::comments::Comments;
use crate::table::{Format, Schema};

/// What a build was told of its input, and what it detected. A build's folder keeps it as JSON.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Dialect {
    pub format: String,
    /// The delimiter of a table of text, as `Options::delimiter` takes it.
    pub delimiter: Option<String>,
    /// What counts as a comment, if the input is a list.
    pub comments: Option<Comments>,

    // The rest are the user's options, under the same names.
    pub comment: Option<String>,
    pub no_quotes: bool,
    pub encoding: Option<String>,
    pub select: Option<String>,
    pub skip_lines: Option<usize>,
    pub pattern: Option<String>,
}

/// The existing table that an input's records are for.
#[derive(Debug, Clone)]
pub(crate) struct DestinationTable {
    pub(super) schema: Schema,
    /// How the table's input was read. The first releases did not record it.
    pub(super) dialect: Option<Dialect>,
}

impl Dialect {
    /// The bytes at the start of changes by which [`Self::encoding_of`] judges them.
    pub const HEAD_BYTES: usize = 64 << 10;

    pub fn format(&self) -> Option<Format> {
        self.format.parse().ok()
    }

    /// The encoding of changes whose first [`Self::HEAD_BYTES`] are `head`. It is the table's, unless
    /// they are plainly UTF-8, as what `echo` writes is.
    pub fn encoding_of(&self, head: &[u8]) -> Option<&str> {
        let is_whole = head.len() < Self::HEAD_BYTES;
        let is_utf8 = match str::from_utf8(head) {
            Ok(_) => true,
            // A head that is cut off may end within a character.
            Err(cause) => !is_whole && cause.error_len().is_none(),
        };
        let is_plain = is_utf8 && !head.contains(&0) && (is_whole || !head.is_ascii());
        if is_plain { None } else { self.encoding.as_deref() }
    }

    /// The table's delimiter, if the first row of changes that begin with `head` has it too. They may
    /// come in another dialect of CSV, such as that of an export or a workbook.
    pub fn delimiter_of(&self, head: &str) -> Option<&str> {
        let delimiter = self.delimiter.as_deref()?;
        let first_row = head.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
        let is_alike = delimiter == "none" || first_row.is_some_and(|row| row.contains(delimiter));
        is_alike.then_some(delimiter)
    }
}
