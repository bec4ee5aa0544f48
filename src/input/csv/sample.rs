//! The first rows of a table, and what they say about its delimiter and its shape.

use std::ops::RangeInclusive;

use itertools::Itertools;

use super::syntax::{Syntax, SyntaxError};
use crate::{
    error::{Hint, Result, error},
    input::{options::Options, shape::TextShape, text::TextWindow},
    records::{
        columns,
        write::{DELIMITERS, is_blank_row},
    },
    table::Fields,
};

/// The most plain rows in a sample.
const MAX_ROWS: usize = 1000;

/// What a row may be, going by how it begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum RowRole {
    Blank,
    /// It begins with the mark that the user gave for comments.
    Comment,
    /// `# text` or `##`: a comment, unless it has the table's shape.
    Remark,
    /// `#text`: a row, unless it lacks the table's shape.
    Hashed,
    Plain,
}

impl RowRole {
    pub fn of(text: &str, syntax: Syntax, comment: Option<&str>) -> Self {
        match (comment, text.as_bytes()) {
            (Some(prefix), _) if !prefix.is_empty() && text.starts_with(prefix) => Self::Comment,
            (None, [b'#', next, ..]) if Some(*next) == syntax.delimiter => Self::Hashed,
            (None, [b'#'] | [b'#', b' ' | b'\t' | b'#' | b'\n' | b'\r', ..]) => Self::Remark,
            (None, [b'#', ..]) => Self::Hashed,
            _ => Self::Plain,
        }
    }
}

pub(super) struct SampleRow {
    pub kind: RowRole,
    /// The row's offset in the window.
    pub offset: usize,
    pub cells: Vec<String>,
}

impl SampleRow {
    /// The number of cells up to the last that holds something.
    pub fn used(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
    }
}

/// The first rows of a text, as one delimiter splits them.
pub(super) struct CsvSample {
    pub syntax: Syntax,
    pub rows: Vec<SampleRow>,
    /// Rows whose quotes make no sense with this delimiter.
    faults: usize,
}

/// What the rows of a sample say for its delimiter.
struct Votes {
    /// The rows that it splits.
    split: usize,
    /// The most rows that it splits into the same number of cells.
    regular: usize,
}

/// How well a delimiter suits a text. The earlier fields outweigh the later.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct DelimiterFit {
    /// Whether some cell is then the name that the user gave for the key.
    names_key: bool,
    /// The rows that it splits, less those whose quotes then make no sense.
    cleanly_split: usize,
    /// As in [`Votes`].
    regular: usize,
    is_preferred: bool,
}

impl CsvSample {
    pub fn new(window: TextWindow, delimiter: Option<u8>, options: &Options) -> Self {
        let syntax = Syntax { delimiter, quotes: !options.no_quotes };
        let mut sample = Self { syntax, rows: Vec::new(), faults: 0 };
        let mut offset = 0;
        let mut plain = 0;
        let mut fields = Fields::default();
        while offset < window.text.len() && plain < MAX_ROWS {
            let rest = window.after(offset);
            let mut kind = RowRole::of(rest.text, syntax, options.comment.as_deref());
            // A quote in a comment, or one that makes no sense, is plain text.
            let bare = Syntax { quotes: false, ..syntax };
            let first =
                if matches!(kind, RowRole::Plain | RowRole::Hashed) { syntax } else { bare };
            let row = match first.parse(rest, &mut fields) {
                Err(SyntaxError::Unclosed { .. } | SyntaxError::Stray { .. }) => {
                    sample.faults += usize::from(kind == RowRole::Plain);
                    bare.parse(rest, &mut fields)
                }
                row => row,
            };
            // A row that the window cuts short is better than none.
            let (length, has_quotes) = match row {
                Ok(row) => (row.length, row.has_quotes),
                Err(_) if plain == 0 => (rest.text.len(), true),
                Err(_) => break,
            };
            if !has_quotes && is_blank_row(&fields) {
                kind = RowRole::Blank;
            }
            plain += usize::from(kind == RowRole::Plain);
            let cells = fields.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect();
            sample.rows.push(SampleRow { kind, offset, cells });
            offset += length;
        }
        sample
    }

    /// Samples `window` with the delimiter that suits it best, or with none. The `preferred` one
    /// wins a tie.
    pub fn detect(window: TextWindow, options: &Options, preferred: Option<u8>) -> Result<Self> {
        let samples = DELIMITERS.map(|(delimiter, _)| Self::new(window, Some(delimiter), options));
        let mut best = samples
            .into_iter()
            .filter(Self::is_table)
            .max_set_by_key(|sample| sample.fit(options, preferred));
        if let [a, b, ..] = &best[..] {
            let a = describe(a.syntax.delimiter);
            let b = describe(b.syntax.delimiter);
            return Err(error!(
                Invalid,
                hint = Hint::Delimiter,
                "cannot tell whether it has {a} or {b}: give {hint}"
            ));
        }
        Ok(best.pop().unwrap_or_else(|| Self::new(window, None, options)))
    }

    pub fn plain(&self) -> impl Iterator<Item = &SampleRow> {
        self.rows.iter().filter(|row| row.kind == RowRole::Plain)
    }

    fn fit(&self, options: &Options, preferred: Option<u8>) -> DelimiterFit {
        let votes = self.votes();
        DelimiterFit {
            names_key: self.rows.iter().any(|row| names_key(row, options)),
            cleanly_split: votes.split.saturating_sub(self.faults),
            regular: votes.regular,
            is_preferred: self.syntax.delimiter == preferred,
        }
    }

    /// The number of cells in each row that counts as evidence of a delimiter.
    fn voters(&self) -> impl Iterator<Item = usize> {
        let votes = |row: &&SampleRow| {
            row.kind == RowRole::Plain || row.kind == RowRole::Hashed && row.cells.len() > 1
        };
        self.rows.iter().filter(votes).map(|row| row.cells.len())
    }

    fn votes(&self) -> Votes {
        let widths = self.voters().filter(|&width| width > 1).counts();
        Votes { split: widths.values().sum(), regular: widths.into_values().max().unwrap_or(0) }
    }

    /// Whether the delimiter splits the first row, or most rows.
    fn is_table(&self) -> bool {
        let mut widths = self.voters();
        let splits_first = widths.next().is_some_and(|width| width > 1);
        splits_first || 2 * self.votes().split > 1 + widths.count()
    }

    /// Whether nearly every row has the same number of cells, above one, as in hardly any list of lines.
    pub fn is_regular(&self) -> bool {
        let rows = self.voters().count();
        let regular = self.votes().regular;
        regular >= 2 && 10 * (regular + 1) >= 9 * rows
    }

    /// Whether the sample is a lone row that begins with a number and has a host, an address or the
    /// like further on.
    pub fn is_one_record(&self) -> bool {
        let Ok(SampleRow { cells, .. }) = self.plain().exactly_one() else { return false };
        cells[0].trim().parse::<u64>().is_ok()
            && cells.iter().any(|cell| TextShape::of(cell).is_some())
    }

    /// The fewest and the most cells in a row that the delimiter splits.
    pub fn widths(&self) -> RangeInclusive<usize> {
        let of = |kind| {
            let rows = self.rows.iter().filter(|row| row.kind == kind);
            rows.map(|row| row.cells.len()).filter(|&width| width > 1).minmax().into_option()
        };
        let (least, most) = of(RowRole::Plain).or_else(|| of(RowRole::Hashed)).unwrap_or((1, 1));
        least..=most
    }

    /// The commonest `measure` of a plain row, and the larger on a tie.
    pub fn typical(&self, measure: impl Fn(&SampleRow) -> usize) -> usize {
        let counts = self.plain().map(measure).counts();
        counts
            .into_iter()
            .max_by_key(|&(value, count)| (count, value))
            .map_or(0, |(value, _)| value)
    }
}

/// Whether `Options::key` is the name of one of the row's cells. A number may be a value, so is no sign.
pub(super) fn names_key(row: &SampleRow, options: &Options) -> bool {
    let key = options.key.as_deref().filter(|key| key.trim().parse::<usize>().is_err());
    key.is_some_and(|key| !columns::matches(&row.cells, key).is_empty())
}

/// A phrase for the user that says which `delimiter` is used.
pub(super) fn describe(delimiter: Option<u8>) -> String {
    match DELIMITERS.iter().find(|&&(known, _)| Some(known) == delimiter) {
        Some((_, name)) => format!("{name} between cells"),
        None => delimiter.map_or("one column".into(), |d| format!("{:?} between cells", d as char)),
    }
}
