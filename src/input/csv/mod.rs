//! Reads CSV and its relatives, as people save them.
//!
//! `syntax` parses a row. `sample` parses the first rows with each delimiter, to find the one that
//! suits, and `preamble` finds among them the title, the comments and the header.

mod preamble;
mod sample;
mod syntax;

use std::ops::RangeInclusive;

use itertools::Itertools;
use preamble::{Preamble, TableStart};
use sample::{CsvSample, RowRole};
use syntax::{ParsedRow, Syntax, SyntaxError};

use super::{
    dialect::Dialect,
    ledger::Ledger,
    options::Options,
    reader::{Opened, Reader},
    shape,
    text::{Text, TextWindow},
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
    /// The number of the line on which the last row began.
    line: usize,
    tallies: Tallies,
}

/// The rows that were skipped, or were kept though they are odd.
#[derive(Default)]
struct Tallies {
    /// The header, and any line that declares the delimiter.
    headings: Tally,
    /// The lines past the first of a row that has line breaks in its cells.
    continued: Tally,
    titles: Tally,
    /// The headers that are repeated where files were joined.
    headers: Tally,
    comments: Tally,
    blanks: Tally,
    /// The rows that begin with `#`, and were kept.
    hashed: Tally,
    /// The rows with more cells than the header.
    long: Tally,
    /// The rows with fewer cells than the header.
    short: Tally,
    /// The rows in which a quoted cell seems to have swallowed other rows.
    swallowing: Tally,
}

/// Whether text of an unknown format is a table.
pub(super) fn is_table(text: &Text, options: &Options) -> bool {
    if declared_delimiter(text.window()).is_some() {
        return true;
    }
    match CsvSample::detect(text.window(), options, None) {
        Ok(sample) => sample.is_regular() || sample.is_one_record(),
        // Two delimiters suit it equally well.
        Err(_) => true,
    }
}

/// Detects the dialect, and reads past the header.
pub(super) fn open(
    mut text: Text,
    extension: &str,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    let mut tallies = Tallies::default();
    let sample = take_sample(&mut text, &mut tallies, extension, options)?;
    let start = Preamble { sample: &sample, text: &text, options }.end()?;
    let mut csv = Csv::new(text, tallies, &sample, start.row, options)?;
    let columns = if start.is_header { csv.header()? } else { Vec::new() };
    let key = columns::key_index(&columns, *csv.widths.end(), options.key.as_deref())?;

    detected.push(sample::describe(csv.syntax.delimiter));
    describe_columns(&columns, key, detected);
    let ignore_case =
        options.ignore_case || detect_ignore_case(&sample, start, key, options, detected);
    Ok(Opened::new(csv, Schema::Csv { columns, key, ignore_case }))
}

/// Reads past any line that declares the delimiter, and samples the rows after it.
fn take_sample(
    text: &mut Text,
    tallies: &mut Tallies,
    extension: &str,
    options: &Options,
) -> Result<CsvSample> {
    let mut declared = None;
    if let Some((delimiter, length)) = declared_delimiter(text.window()) {
        declared = Some(delimiter);
        tallies.headings.add(|| text.place(0));
        text.consume_line(length);
    }
    if let Some(given) = &options.delimiter {
        return Ok(CsvSample::new(text.window(), parse_delimiter(given)?, options));
    }
    if declared.is_some() {
        return Ok(CsvSample::new(text.window(), declared, options));
    }
    let preferred = matches!(extension, "tsv" | "tab").then_some(b'\t');
    CsvSample::detect(text.window(), options, preferred)
}

fn describe_columns(columns: &[String], key: usize, detected: &mut Vec<String>) {
    detected.push(match columns.get(key) {
        Some(name) => format!("columns {}; the key is {name:?}", columns::list(columns)),
        None => format!("no header; the key is column {}", key + 1),
    });
    let repeated = columns.iter().duplicates().cloned().collect_vec();
    if !repeated.is_empty() {
        let names = columns::list(&repeated);
        detected.push(format!("repeated column names, which gain their numbers: {names}"));
    }
}

/// Whether the keys in column `key` should match in either case, though the user has not said so.
/// They should if they are hosts or hashes, and there is no header.
fn detect_ignore_case(
    sample: &CsvSample,
    start: TableStart,
    key: usize,
    options: &Options,
    detected: &mut Vec<String>,
) -> bool {
    let rows = sample.rows[start.row + usize::from(start.is_header)..].iter();
    let keys = rows.filter(|row| row.kind == RowRole::Plain).filter_map(|row| row.cells.get(key));
    let keys = keys.map(|key| key.trim()).collect_vec();
    if options.has_host_rules() || !options.ignores_case(shape::KeyCase::of(&keys)) {
        return false;
    }

    // A header leaves room to doubt what the keys are, and released tables match those exactly.
    if start.is_header {
        let hint = Hint::IgnoreCase;
        detected.push(format!("keys match only in their own case, unless you give {hint}"));
        return false;
    }
    detected.push("matched in either case".into());
    true
}

impl Csv {
    /// A reader that has skipped what stands above the row `start` of `sample`.
    fn new(
        mut text: Text,
        mut tallies: Tallies,
        sample: &CsvSample,
        start: usize,
        options: &Options,
    ) -> Result<Self> {
        for row in &sample.rows[..start] {
            let tally = match row.kind {
                RowRole::Blank => &mut tallies.blanks,
                RowRole::Plain => &mut tallies.titles,
                RowRole::Comment | RowRole::Remark | RowRole::Hashed => &mut tallies.comments,
            };
            tally.add(|| text.place(row.offset));
        }
        let is_commented = !tallies.comments.is_empty();
        if start == sample.rows.len() {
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
        }
        let offsets = sample.rows[..=start].iter().map(|row| row.offset);
        for (from, to) in [0].into_iter().chain(offsets).dedup().tuple_windows() {
            consume_row(&mut text, &mut tallies, to - from);
        }
        Ok(Self {
            text,
            syntax: sample.syntax,
            comment: options.comment.clone(),
            widths: sample.widths(),
            is_commented,
            expects_blanks: options.expects_blanks,
            header: None,
            line: 0,
            tallies,
        })
    }

    fn header(&mut self) -> Result<Vec<String>> {
        let mut cells = Fields::default();
        let length = self.row(&mut cells)?.length;
        self.tallies.headings.add(|| self.text.place(0));
        consume_row(&mut self.text, &mut self.tallies, length);
        self.header = Some(cells.clone());
        Ok(cells.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect())
    }

    /// Parses the next row, and leaves it in the window.
    fn row(&mut self, cells: &mut Fields) -> Result<ParsedRow> {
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

    /// Reads past the next line if it is a comment, and says whether it was.
    fn skip_comment(&mut self) -> Result<bool> {
        let kind = RowRole::of(self.text.window().text, self.syntax, self.comment.as_deref());
        if kind == RowRole::Plain {
            return Ok(false);
        }
        let Some(line) = self.text.next_line()? else { return Ok(false) };
        if !self.is_comment(kind, &self.text.window().text[..line.bare]) {
            self.tallies.hashed.add(|| self.text.place(0));
            return Ok(false);
        }
        self.tallies.comments.add(|| self.text.place(0));
        self.text.consume_line(line.with_ending);
        Ok(true)
    }

    /// Whether a `line` that begins as a comment does is one. Unless the user gave that mark, it is
    /// one only if it lacks the shape of a row.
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

    fn consume(&mut self, row: &ParsedRow) {
        self.line = self.text.lines_read() + 1;
        if row.has_quotes {
            consume_row(&mut self.text, &mut self.tallies, row.length);
        } else {
            self.text.consume_line(row.length);
        }
    }

    /// Notes what is odd about a row that is kept.
    fn inspect(&mut self, cells: &Fields, row: &ParsedRow) {
        let place = || self.text.place(0);
        match self.header.as_ref().map(Fields::len) {
            Some(columns) if cells.len() > columns => self.tallies.long.add(place),
            Some(columns) if cells.len() < columns => self.tallies.short.add(place),
            _ => {}
        }

        let Some(delimiter) = self.syntax.delimiter else { return };
        let holds_a_row = |cell: &[u8]| {
            memchr::memchr2(b'\n', b'\r', cell).is_some()
                && memchr::memchr_iter(delimiter, cell).count() + 1 >= *self.widths.start().max(&2)
        };
        if row.has_quotes && cells.iter().any(holds_a_row) {
            self.tallies.swallowing.add(place);
        }
    }
}

/// Consumes a row of `length` bytes, which may have line breaks in its cells, and counts its lines.
fn consume_row(text: &mut Text, tallies: &mut Tallies, mut length: usize) {
    while let Some((_, line_bytes)) = text.window().line().filter(|&(_, bytes)| bytes < length) {
        text.consume_line(line_bytes);
        length -= line_bytes;
        tallies.continued.add(|| text.place(0));
    }
    text.consume_line(length);
}

impl Reader for Csv {
    fn next(&mut self, cells: &mut Fields) -> Result<bool> {
        while self.text.has_more(self.comment.as_ref().map_or(2, String::len))? {
            // Files that are joined keep their byte-order marks, and their headers.
            let is_joint = self.text.window().text.starts_with('\u{FEFF}');
            if is_joint {
                self.text.consume('\u{FEFF}'.len_utf8());
            }
            if self.skip_comment()? {
                continue;
            }

            let row = self.row(cells)?;
            if is_joint && self.header.as_ref() == Some(cells) {
                self.tallies.headers.add(|| self.text.place(0));
            } else if !row.has_quotes && is_blank_row(cells) {
                self.tallies.blanks.add(|| self.text.place(0));
            } else {
                self.inspect(cells, &row);
                self.consume(&row);
                return Ok(true);
            }
            self.consume(&row);
        }
        Ok(false)
    }

    fn describe(&self, dialect: &mut Dialect) {
        dialect.delimiter =
            Some(self.syntax.delimiter.map_or("none".into(), |mark| char::from(mark).into()));
    }

    fn line(&self) -> Option<usize> {
        Some(self.line)
    }

    fn ledger(&self) -> Ledger {
        let Tallies { headings, continued, titles, headers, comments, blanks, .. } = &self.tallies;
        let keep_titles = format!("{} keeps them", Hint::SkipLines.number(0));
        let keep_comments = match self.comment {
            None => format!("{} keeps them", Hint::Comment.text("")),
            Some(_) => String::new(),
        };

        let mut ledger = self.text.ledger();
        ledger.plain(headings, "header lines");
        ledger.plain(continued, "further lines of rows with line breaks");
        ledger.skipped(titles, "title rows skipped", &keep_titles);
        ledger.passed_over(headers, "headers of joined files skipped", "");
        ledger.passed_over(comments, "comment lines skipped", &keep_comments);
        if self.expects_blanks {
            ledger.plain(blanks, "blank rows");
        } else {
            ledger.passed_over(blanks, "blank rows skipped", "");
        }
        ledger
    }

    fn warnings(&self) -> Vec<String> {
        let Tallies { hashed, long, short, swallowing, .. } = &self.tallies;
        let warnings = [
            self.text.decoding().warning(),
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
fn declared_delimiter(window: TextWindow) -> Option<(u8, usize)> {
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
