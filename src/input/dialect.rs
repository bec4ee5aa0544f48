//! How a table's input was read, so that changes to it are read alike.

use serde::{Deserialize, Serialize};

use super::{Options, lists::Comments};
use crate::table::{Format, Schema};

/// What a build was told of its input, and what it detected. A build's folder keeps it as JSON.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Dialect {
    pub(super) format: String,
    /// The delimiter of a table of text, as `Options::delimiter` takes it.
    pub(super) delimiter: Option<String>,
    /// What counts as a comment, if the input is a list.
    pub(super) comments: Option<Comments>,
    /// The rest are the user's options.
    comment: Option<String>,
    no_quotes: bool,
    encoding: Option<String>,
    select: Option<String>,
    skip_lines: Option<usize>,
    pattern: Option<String>,
}

/// The table that an input's records are for.
#[derive(Debug, Clone)]
pub(crate) struct Destination {
    pub schema: Schema,
    /// How the table's input was read. The first releases did not record it.
    pub dialect: Option<Dialect>,
}

impl Dialect {
    pub(super) fn new(format: Format, options: &Options) -> Self {
        Self {
            format: format.to_string(),
            comment: options.comment.clone(),
            no_quotes: options.no_quotes,
            encoding: options.encoding.clone(),
            select: options.select.clone(),
            skip_lines: options.skip_lines,
            pattern: options.pattern.clone(),
            ..Self::default()
        }
    }

    pub fn format(&self) -> Option<Format> {
        self.format.parse().ok()
    }

    /// `options`, changed to read a new edition of the table's own input, which is laid out as the old one was.
    pub fn exactly(&self, mut options: Options) -> Options {
        // Detection still tells the kinds of JSON apart, and a workbook from a table of text.
        options.format =
            self.format().filter(|format| ![Format::Csv, Format::Jsonl].contains(format));
        options.select = self.select.clone();
        options.skip_lines = self.skip_lines;
        options
    }

    /// The table's encoding, unless text that begins with `head` is plainly UTF-8, as what `echo`
    /// writes is. `is_whole` says whether that is all the text.
    pub(super) fn encoding_of(&self, head: &[u8], is_whole: bool) -> Option<&str> {
        let is_utf8 =
            str::from_utf8(head).err().is_none_or(|e| !is_whole && e.error_len().is_none());
        let is_plain = is_utf8 && !head.contains(&0) && (is_whole || !head.is_ascii());
        self.encoding.as_deref().filter(|_| !is_plain)
    }

    /// `options` for changes whose text begins with `head`, with what the user left out taken from this
    /// dialect.
    pub(super) fn complete(&self, options: &Options, head: &str) -> Options {
        let mut options = options.clone();
        options.comment = options.comment.or(self.comment.clone());
        if options.format.is_none_or(|format| format == Format::Pattern) {
            options.pattern = options.pattern.or(self.pattern.clone());
        }
        // Changes may come in another dialect of CSV, such as that of an export or a workbook.
        let first_row = head.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
        let is_alike = |mark: &&String| {
            *mark == "none" || first_row.is_some_and(|row| row.contains(mark.as_str()))
        };
        if let (None, Some(mark)) = (&options.delimiter, self.delimiter.as_ref().filter(is_alike)) {
            options.delimiter = Some(mark.clone());
            options.no_quotes |= self.no_quotes;
        }
        options
    }
}
