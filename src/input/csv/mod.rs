//! CSV and its relatives, as people save them.

mod preamble;
mod sample;
mod syntax;

use std::ops::RangeInclusive;

use itertools::Itertools;
use preamble::Preamble;
use sample::{RowRole, Sample};
use syntax::{Syntax, SyntaxError};

use super::{
    dialect::Dialect,
    options::Options,
    reader::{Opened, Reader},
    shape,
    text::{Text, Window},
};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    records::{MAX_CELLS, Tally, columns, too_large, write::is_blank_row},
    table::{Fields, MAX_RECORD_BYTES, Schema},
};

struct Csv {
    text: Text,
    syntax: Syntax,
    comment: Option<String>,
    /// The widths of the sampled rows.
    widths: RangeInclusive<usize>,
    /// Whether comments stand above the table, which makes more of them likely.
    is_commented: bool,
    expects_blanks: bool,
    header: Option<Fields>,
    tallies: Tallies,
}

#[derive(Default)]
struct Tallies {
    titles: Tally,
    headers: Tally,
    comments: Tally,
    blanks: Tally,
    hashed: Tally,
    long: Tally,
    short: Tally,
    swallowing: Tally,
}

/// Whether text of an unknown format is a table.
pub(super) fn is_table(text: &Text, options: &Options) -> bool {
    declared_delimiter(text.window()).is_some()
        || Sample::detect(text.window(), options, None)
            .map_or(true, |sample| sample.is_regular() || sample.is_one_record())
}

/// Detects the dialect, and reads past the header.
pub(super) fn open(
    mut text: Text,
    extension: &str,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    let declared = declared_delimiter(text.window());
    text.consume(declared.map_or(0, |(_, length)| length));
    let hint = matches!(extension, "tsv" | "tab").then_some(b'\t');
    let sample = match (&options.delimiter, declared) {
        (Some(given), _) => Sample::new(text.window(), parse_delimiter(given)?, options),
        (None, Some((declared, _))) => Sample::new(text.window(), Some(declared), options),
        (None, None) => Sample::detect(text.window(), options, hint)?,
    };
    let (start, has_header) = Preamble { sample: &sample, text: &text, options }.end()?;
    let mut csv = Csv::new(text, &sample, start, options)?;
    let columns = if has_header { csv.header()? } else { Vec::new() };
    let key = columns::key_index(&columns, *csv.widths.end(), options.key.as_deref())?;
    detected.push(sample::describe(csv.syntax.delimiter));
    detected.push(match columns.get(key) {
        Some(name) => format!("columns {}; the key is {name:?}", columns::list(&columns)),
        None => format!("no header; the key is column {}", key + 1),
    });
    let repeated = columns.iter().duplicates().cloned().collect_vec();
    if !repeated.is_empty() {
        let names = columns::list(&repeated);
        detected.push(format!("repeated column names, which gain their numbers: {names}"));
    }
    let mut ignore_case = options.ignore_case;
    let rows = sample.rows[start + usize::from(has_header)..].iter();
    let keys = rows.filter(|row| row.kind == RowRole::Plain).filter_map(|row| row.cells.get(key));
    let keys = keys.map(|key| key.trim()).collect_vec();
    if !ignore_case && !options.has_host_rules() && options.ignores_case(shape::are_caseless(&keys))
    {
        // A header leaves room to doubt what the keys are, and released tables match those exactly.
        ignore_case = !has_header;
        detected.push(match ignore_case {
            true => "matched in either case".into(),
            false => {
                format!("keys match only in their own case, unless you give {}", Hint::IgnoreCase)
            }
        });
    }
    Ok(Opened::new(csv, Schema::Csv { columns, key, ignore_case }))
}

impl Csv {
    /// Skips what stands above the table.
    fn new(mut text: Text, sample: &Sample, start: usize, options: &Options) -> Result<Self> {
        let mut tallies = Tallies::default();
        for row in &sample.rows[..start] {
            match row.kind {
                RowRole::Blank => &mut tallies.blanks,
                RowRole::Plain => &mut tallies.titles,
                RowRole::Comment | RowRole::Remark | RowRole::Hashed => &mut tallies.comments,
            }
            .add(|| text.place(row.offset));
        }
        let is_commented = !tallies.comments.is_empty();
        let Some(first) = sample.rows.get(start) else {
            ensure!(
                text.window().is_last,
                Invalid,
                hint = Hint::SkipLines,
                "no table begins in its first {start} lines: give {hint}"
            );
            ensure!(
                !is_commented,
                Invalid,
                hint = Hint::Comment.text(""),
                "it is empty, with no records, only comments: try {hint}"
            );
            return Err(error!(Invalid, "it is empty, with no records"));
        };
        text.consume(first.offset);
        let syntax = sample.syntax;
        let widths = sample.widths();
        let comment = options.comment.clone();
        Ok(Self {
            text,
            syntax,
            comment,
            widths,
            is_commented,
            expects_blanks: options.expects_blanks,
            header: None,
            tallies,
        })
    }

    fn header(&mut self) -> Result<Vec<String>> {
        let mut cells = Fields::default();
        let length = self.row(&mut cells)?.length;
        self.text.consume(length);
        self.header = Some(cells.clone());
        Ok(cells.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect())
    }

    /// Parses the next row, and leaves it in the window.
    fn row(&mut self, cells: &mut Fields) -> Result<syntax::Row> {
        loop {
            let parsed = self.syntax.parse(self.text.window(), cells);
            // Doubled quotes make a row's text up to twice its size.
            let is_huge = cells.bytes() > MAX_RECORD_BYTES
                || parsed.is_err() && self.text.window().text.len() > 3 * MAX_RECORD_BYTES;
            let (offset, error) = match parsed {
                Err(SyntaxError::Incomplete { quote: Some(quote) }) if is_huge => {
                    (quote, too_large("a quote is never closed, or the row"))
                }
                _ if is_huge => (0, too_large("the row")),
                Ok(row) => return Ok(row),
                Err(SyntaxError::Incomplete { .. }) => {
                    self.text.grow()?;
                    continue;
                }
                Err(SyntaxError::Unclosed { quote }) => (quote, bad_quote("is never closed")),
                Err(SyntaxError::Stray { quote }) => {
                    (quote, bad_quote("does not close where its cell ends"))
                }
                Err(SyntaxError::TooManyCells) => {
                    (0, error!(Invalid, "the row has more cells than the limit of {MAX_CELLS}"))
                }
            };
            return Err(error.context(self.text.place(offset)));
        }
    }

    /// Whether a line that begins with `#` lacks the shape of a row.
    fn is_comment(&self, kind: RowRole, line: &str) -> bool {
        let delimiters = line.bytes().filter(|&byte| Some(byte) == self.syntax.delimiter).count();
        let is_narrow = delimiters + 1 < *self.widths.start();
        let is_wide = delimiters + 1 > *self.widths.end();
        let may_be_quoted = self.syntax.quotes && delimiters > 0 && line.contains('"');
        match kind {
            RowRole::Comment => true,
            RowRole::Remark => delimiters == 0 || (is_narrow || is_wide) && !may_be_quoted,
            _ => is_narrow && !may_be_quoted && (delimiters == 0 || self.is_commented),
        }
    }

    /// Notes what is odd about a row that is kept.
    fn inspect(&mut self, cells: &Fields, has_quotes: bool) {
        let place = || self.text.place(0);
        match self.header.as_ref().map(Fields::len) {
            Some(columns) if cells.len() > columns => self.tallies.long.add(place),
            Some(columns) if cells.len() < columns => self.tallies.short.add(place),
            _ => {}
        }
        let Some(delimiter) = self.syntax.delimiter.filter(|_| has_quotes) else { return };
        let holds_a_row = |cell: &[u8]| {
            memchr::memchr2(b'\n', b'\r', cell).is_some()
                && memchr::memchr_iter(delimiter, cell).count() + 1 >= *self.widths.start().max(&2)
        };
        if cells.iter().any(holds_a_row) {
            self.tallies.swallowing.add(place);
        }
    }
}

impl Reader for Csv {
    fn next(&mut self, cells: &mut Fields) -> Result<bool> {
        while self.text.has_more(self.comment.as_ref().map_or(2, String::len))? {
            // Files that are joined keep their byte-order marks, and their headers.
            let is_joint = self.text.window().text.starts_with('\u{FEFF}');
            self.text.consume(if is_joint { '\u{FEFF}'.len_utf8() } else { 0 });
            let kind = RowRole::of(self.text.window().text, self.syntax, self.comment.as_deref());
            if kind != RowRole::Plain
                && let Some(line) = self.text.next_line()?
            {
                if self.is_comment(kind, &self.text.window().text[..line.bare]) {
                    self.tallies.comments.add(|| self.text.place(0));
                    self.text.consume(line.with_ending);
                    continue;
                }
                self.tallies.hashed.add(|| self.text.place(0));
            }
            let row = self.row(cells)?;
            if is_joint && self.header.as_ref() == Some(cells) {
                self.tallies.headers.add(|| self.text.place(0));
                self.text.consume(row.length);
                continue;
            }
            let is_blank = !row.has_quotes && is_blank_row(cells);
            match is_blank {
                true => self.tallies.blanks.add(|| self.text.place(0)),
                false => self.inspect(cells, row.has_quotes),
            }
            self.text.consume(row.length);
            if !is_blank {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn describe(&self, dialect: &mut Dialect) {
        dialect.delimiter =
            Some(self.syntax.delimiter.map_or("none".into(), |mark| char::from(mark).into()));
    }

    fn warnings(&self) -> Vec<String> {
        let Tallies { titles, headers, comments, blanks, hashed, long, short, swallowing } =
            &self.tallies;
        let keep = match self.comment {
            None => format!("{} keeps them", Hint::Comment.text("")),
            Some(_) => String::new(),
        };
        let warnings = [
            self.text.decoding().warning(),
            titles
                .report("title rows skipped", &format!("{} keeps them", Hint::SkipLines.number(0))),
            headers.report("headers of joined files skipped", ""),
            comments.report("comment lines skipped", &keep),
            blanks.report("blank rows skipped", "").filter(|_| !self.expects_blanks),
            hashed.report(
                "rows that begin with #, kept",
                &format!("{} skips them", Hint::Comment.text("#")),
            ),
            long.report("rows with more cells than the header, kept", "the extra go by number"),
            short.report("rows with fewer cells than the header, kept", ""),
            swallowing.report(
                "rows with a quoted cell that seems to hold other rows",
                &format!("check for stray quotes, or give {}", Hint::NoQuotes),
            ),
        ];
        warnings.into_iter().flatten().collect()
    }
}

fn bad_quote(problem: &str) -> Error {
    error!(
        Invalid,
        hint = Hint::NoQuotes,
        "a quote {problem}: mend it, or give {hint} if quotes are plain text here"
    )
}

/// The delimiter in a first line such as Excel's `sep=;`, and that line's length.
fn declared_delimiter(window: Window) -> Option<(u8, usize)> {
    let (line, length) = window.line()?;
    let (word, rest) = line.trim_matches('"').split_at_checked(4)?;
    let &delimiter = rest.as_bytes().first().filter(|&&byte| is_delimiter(byte))?;
    let is_alone = rest.bytes().all(|byte| byte == delimiter || byte == b' ');
    (word.eq_ignore_ascii_case("sep=") && is_alone).then_some((delimiter, length))
}

fn is_delimiter(byte: u8) -> bool {
    byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(&byte)
}

fn parse_delimiter(given: &str) -> Result<Option<u8>> {
    match given.as_bytes() {
        b"none" => Ok(None),
        b"tab" | b"\\t" => Ok(Some(b'\t')),
        &[byte] if is_delimiter(byte) => Ok(Some(byte)),
        _ => Err(error!(
            Invalid,
            "the delimiter is {given:?}, but must be one ASCII mark such as ';', or tab, or none"
        )),
    }
}
