//! What the user says about an input.

use super::{Destination, Dialect, lists};
use crate::{
    error::{Hint, Result, error},
    table::{Format, Match},
};

/// How to read an input. Whatever is left at its default is detected.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The format. Otherwise the name's extension tells it, or else the content.
    pub format: Option<Format>,
    /// The column or JSON field that holds the key, or a column's number from 1. Otherwise the first.
    /// A field within another is `user.mail`.
    pub key: Option<String>,
    /// Which keys find a record. Otherwise only its own does, and a build says if others seem meant to.
    pub matching: Option<Match>,
    /// The column or JSON field that ends the range which the key begins. Both ends are included.
    pub last: Option<String>,
    /// The length of a raw record.
    pub record_size: Option<usize>,
    /// Whether keys match without regard to case.
    pub ignore_case: bool,
    /// The encoding of text that has no byte-order mark, by its name on the web, such as `cp1251`.
    pub encoding: Option<String>,
    /// What separates cells: an ASCII mark, `tab`, or `none` for one column.
    pub delimiter: Option<String>,
    /// Whether a table's first row names its columns.
    pub header: Option<bool>,
    /// The lines to skip at the top. With this, nothing else is taken for a title.
    pub skip_lines: Option<usize>,
    /// What comment lines begin with. If it is empty, no line is a comment.
    pub comment: Option<String>,
    /// Whether quotes in a table are plain text.
    pub no_quotes: bool,
    /// Which file of an archive, sheet of a workbook or array or map of a JSON document, where there are several.
    pub select: Option<String>,
    /// A regular expression that reads each line: its groups are the columns, and the key is the one
    /// called `key`, or else the first. Lines that do not match are counted and skipped.
    pub pattern: Option<String>,
    /// The table that the records are for, if it exists already.
    pub(crate) table: Option<Destination>,
    /// Whether blank lines are skipped without a warning, as they are in a file of keys.
    pub(crate) expects_blanks: bool,
}

impl Options {
    /// The format of the existing `table`, if there is one. Changes may come in any format that is
    /// stored alike.
    pub(super) fn table_format(&self) -> Option<Format> {
        self.table.as_ref().map(|table| table.schema.format())
    }

    /// How the existing `table`'s own input was read.
    pub(super) fn dialect(&self) -> Option<&Dialect> {
        self.table.as_ref()?.dialect.as_ref()
    }

    /// The kind of rule that keys are, unless they match exactly.
    pub(super) fn rules(&self) -> Option<Match> {
        self.matching.filter(|&kind| kind != Match::Exact)
    }

    /// Whether keys are rules for hosts or addresses, which can be told from other text.
    pub(super) fn has_host_rules(&self) -> bool {
        matches!(self.matching, Some(Match::Domain | Match::Network))
    }

    /// Whether keys are to match in either case: the user said so, or they `are_caseless` and the table
    /// is new. Records for an existing table follow that table.
    pub(super) fn ignores_case(&self, are_caseless: bool) -> bool {
        self.ignore_case || are_caseless && self.table.is_none()
    }

    /// Refuses an option that would have no effect on this format.
    pub(super) fn check(&self, format: Format) -> Result<()> {
        use Format::{Csv, Files, Jsonl, Map, Pattern, Raw};
        let is_text = ![Files, Raw].contains(&format);
        let has_columns = [Csv, Jsonl, Pattern].contains(&format);
        let is_cut_list = lists::columns(format).is_some_and(|columns| !columns.is_empty());
        let uses = [
            (self.key.is_some(), Hint::Key, has_columns || is_cut_list),
            (self.rules().is_some(), Hint::Matching, format != Raw),
            (self.last.is_some(), Hint::Last, has_columns),
            (self.record_size.is_some(), Hint::RecordSize, format == Raw),
            (self.ignore_case, Hint::IgnoreCase, format != Raw),
            (self.encoding.is_some(), Hint::Encoding, is_text),
            (self.delimiter.is_some(), Hint::Delimiter, format == Csv),
            (self.header.is_some(), Hint::Header, format == Csv),
            (self.skip_lines.is_some(), Hint::SkipLines, is_text),
            (self.comment.is_some(), Hint::Comment, is_text),
            (self.no_quotes, Hint::NoQuotes, format == Csv),
            (self.select.is_some(), Hint::Select, [Jsonl, Map].contains(&format)),
            (self.pattern.is_some(), Hint::Pattern, format == Pattern),
        ];
        match uses.iter().find(|&&(is_given, _, applies)| is_given && !applies) {
            Some((_, option, _)) => Err(error!(
                Invalid,
                hint = option.any(),
                "{hint} does not apply to the format {format}"
            )),
            None => Ok(()),
        }
    }
}
