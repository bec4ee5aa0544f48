//! The first lines of a text, from which each format of lists tells whether the text is its own.

use super::comments::SAMPLE_LINES;
use crate::{
    error::{Hint, Result, ensure},
    input::{
        comments::Comments,
        options::Options,
        shape::{self, TextShape},
        text::Text,
    },
    table::Format,
};

/// What separates the cells of a table.
pub(super) const DELIMITERS: [char; 4] = [',', ';', '|', '\t'];

/// The reasons to think that a text is a table, and no list.
pub(in crate::input) struct TableLook {
    pub by_content: bool,
    pub by_name: bool,
}

/// The start of a text, by which its line format is recognized.
pub(in crate::input) struct ListSample<'a> {
    pub(super) text: &'a Text,
    pub(super) options: &'a Options,
    /// The first lines that hold more than a comment, without their comments.
    pub(super) entries: Vec<&'a str>,
    /// Whether the text would pass for a table.
    pub(super) is_table: bool,
    /// Whether the text's name says that it is a table.
    pub(super) is_named_table: bool,
}

impl<'a> ListSample<'a> {
    pub fn new(text: &'a Text, options: &'a Options, look: TableLook) -> Self {
        let entries = Comments::usual(text, options).entries(text);
        Self { text, options, entries, is_table: look.by_content, is_named_table: look.by_name }
    }

    /// Whether a line format may cut the sample's lines into cells. Not if the file is named as a
    /// table, and changes to a table of lines stay lines.
    pub(super) fn may_be_cut(&self) -> bool {
        !self.is_named_table && self.options.table_format() != Some(Format::Lines)
    }

    /// Whether the lines [may be cut](Self::may_be_cut), and `passes` holds for over half that are not
    /// `#` comments.
    pub(super) fn is_mostly(&self, passes: fn(&str) -> bool) -> bool {
        let lines =
            self.text.filled_lines().filter(|line| !line.starts_with('#')).take(SAMPLE_LINES);
        self.may_be_cut() && shape::most(lines, passes)
    }

    /// Whether the text is a list of entries among comments, and neither a table nor bare lines. The
    /// sample must have an entry.
    pub(super) fn is_plain_list(&self) -> Result<bool> {
        let Self { text, options, is_table, is_named_table, .. } = *self;
        let comments = Comments::detect(text, Format::List, options);
        let first = self.entries[0];
        let entries = comments.entries(text);
        let opens_with_comment = comments.open(text);
        // `a ; b` with no comment above is a row.
        let are_rows = is_table
            && !opens_with_comment
            && text.filled_lines().all(|line| line.contains(';'))
            && !first.contains(';');
        if are_rows || options.comment.as_deref() == Some("") {
            return Ok(false);
        }

        let has_comments = text.filled_lines().any(|line| comments.entry(line) != line);
        if !shape::are_shaped(&entries) {
            let has_cells = is_table && entries.iter().any(|entry| entry.contains(DELIMITERS));
            return Ok(has_comments && !is_named_table && !has_cells);
        }

        // The entries are hosts, URLs or the like. A delimiter in each may be part of it, or separate cells.
        let shared_mark =
            DELIMITERS.into_iter().find(|&mark| entries.iter().all(|e| e.contains(mark)));
        if is_named_table {
            return Ok(TextShape::of(first).is_some() && shared_mark.is_none() && has_comments);
        }
        let Some(mark) = shared_mark.filter(|_| entries.len() > 1) else { return Ok(true) };
        ensure!(
            TextShape::of(first).is_none(),
            Invalid,
            hint = Hint::Format.choice(Format::Csv),
            "cannot tell whether {mark:?} separates cells or is part of each URL: give {hint} or {}",
            Hint::Format.choice(Format::List)
        );
        Ok(false)
    }
}
