//! Tells which kind of list a text is, if any, from its first lines.

use super::{Comments, known::KNOWN};
use crate::{
    error::{Hint, Result, ensure},
    input::{
        Options,
        shape::{self, Shape, is_blank},
        text::Text,
    },
    table::Format,
};

pub(super) const SAMPLE_LINES: usize = 2000;
/// What separates the cells of a table.
pub(super) const DELIMITERS: [char; 4] = [',', ';', '|', '\t'];

/// The start of a text, by which its line format is recognized.
pub(in crate::input) struct Sample<'a> {
    pub(super) text: &'a Text,
    options: &'a Options,
    /// The first lines that hold more than a comment, without their comments.
    pub(super) entries: Vec<&'a str>,
    /// Whether the text would pass for a table, and whether its name says that it is one.
    pub(super) is_table: bool,
    pub(super) is_named_table: bool,
}

impl<'a> Sample<'a> {
    pub fn new(text: &'a Text, options: &'a Options, is_table: bool, is_named_table: bool) -> Self {
        let entries = Comments::usual(text, options).entries(text);
        Self { text, options, entries, is_table, is_named_table }
    }

    /// The first known format that recognizes the sample, or else a plain list if it is one.
    pub fn format(&self) -> Result<Option<Format>> {
        if self.entries.is_empty() {
            return Ok(None);
        }
        match KNOWN.iter().find(|known| (known.recognizes)(self)) {
            Some(known) => Ok(Some(known.format)),
            None => Ok(self.is_plain_list()?.then_some(Format::List)),
        }
    }

    /// Whether a line format may cut the sample's lines into cells. Not if the file is named as a
    /// table, and changes to a table of lines stay lines.
    pub(super) fn may_be_cut(&self) -> bool {
        !self.is_named_table && self.options.table_format() != Some(Format::Lines)
    }

    /// Whether the lines [may be cut](Self::may_be_cut), and `passes` holds for over half that are not
    /// `#` comments.
    pub(super) fn is_mostly(&self, passes: fn(&str) -> bool) -> bool {
        let lines = lines(self.text).filter(|line| !line.starts_with('#')).take(SAMPLE_LINES);
        self.may_be_cut() && shape::most(lines, passes)
    }

    fn is_plain_list(&self) -> Result<bool> {
        let Self { text, options, is_table, is_named_table, .. } = *self;
        let comments = Comments::of(text, Format::List, options);
        let first = self.entries[0];
        let entries = comments.entries(text);
        let opens_with_comment = comments.open(text);
        // `a ; b` with no comment above is a row.
        let are_rows = is_table
            && !opens_with_comment
            && lines(text).all(|line| line.contains(';'))
            && !first.contains(';');
        if are_rows || options.comment.as_deref() == Some("") {
            return Ok(false);
        }
        let has_comments = lines(text).any(|line| comments.entry(line) != line);
        if !shape::are_shaped(&entries) {
            let has_cells = is_table && entries.iter().any(|entry| entry.contains(DELIMITERS));
            return Ok(has_comments && !is_named_table && !has_cells);
        }
        let shared_mark =
            DELIMITERS.into_iter().find(|&mark| entries.iter().all(|e| e.contains(mark)));
        if is_named_table {
            return Ok(Shape::of(first).is_some() && shared_mark.is_none() && has_comments);
        }
        let Some(mark) = shared_mark.filter(|_| entries.len() > 1) else { return Ok(true) };
        ensure!(
            Shape::of(first).is_none(),
            Invalid,
            hint = Hint::Format.choice(Format::Csv),
            "cannot tell whether {mark:?} separates cells or is part of each URL: give {hint} or {}",
            Hint::Format.choice(Format::List)
        );
        Ok(false)
    }
}

/// The whole lines in the window of `text`.
pub(in crate::input) fn whole_lines(text: &Text) -> impl Iterator<Item = &str> + Clone {
    let window = text.window();
    let end = if window.is_last { None } else { window.text.rfind(['\n', '\r']) };
    window.text[..end.unwrap_or(window.text.len())].split(['\n', '\r'])
}

/// The whole lines in the window of `text` that are not blank, trimmed.
pub(super) fn lines(text: &Text) -> impl Iterator<Item = &str> + Clone {
    whole_lines(text).map(|line| line.trim_matches(is_blank)).filter(|line| !line.is_empty())
}
