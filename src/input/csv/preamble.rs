//! Finds where a table begins, below its title and its comments, and whether it has a header.
//!
//! A row is judged against those below it: a header has words above numbers, and a record is like
//! the others. Where the signs disagree the user is asked, since a wrong guess loses a record.

use itertools::Itertools;

use super::sample::{CsvSample, RowRole, SampleRow, names_key};
use crate::{
    error::{Error, Hint, Result, error},
    input::{
        options::Options,
        rules,
        shape::{TextShape, nearly_all},
        text::Text,
    },
};

/// The most rows that are taken for a title.
const MAX_TITLE_ROWS: usize = 20;

/// What a row seems to be, beside the rows below it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Look {
    /// It has a word above a column of numbers.
    Header,
    /// It has a number above each column of numbers.
    Record,
    Unknown,
}

/// How much a row is like those below it, in columns that are not numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    None,
    /// A cell has its column's pattern of digits or its length, or one of its usual values.
    Some,
    /// A cell is a host, a hash, a long key or the like, as its column is.
    Certain,
}

/// The first row of a table.
#[derive(Clone, Copy)]
pub(super) struct TableStart {
    /// Its index in the sample.
    pub row: usize,
    pub is_header: bool,
}

impl TableStart {
    fn header(row: usize) -> Self {
        Self { row, is_header: true }
    }

    fn record(row: usize) -> Self {
        Self { row, is_header: false }
    }
}

/// What stands above a table. Its methods take rows by their indices in the sample.
pub(super) struct Preamble<'a> {
    pub sample: &'a CsvSample,
    pub text: &'a Text,
    pub options: &'a Options,
}

impl Preamble<'_> {
    /// Where the preamble ends, and the table starts.
    pub fn end(&self) -> Result<TableStart> {
        if self.options.header == Some(false) {
            return Ok(TableStart::record(self.first_record()));
        }
        if let Some(header) = self.header_by_key() {
            return Ok(TableStart::header(header));
        }

        let plain = self.next_plain(0);
        if self.options.header.is_none() && self.holds_rule(plain) {
            // Only a comment just above the rules can be the list of their columns.
            let names = plain.checked_sub(1).filter(|&above| self.has_shape(&self.rows()[above]));
            return Ok(names.map_or(TableStart::record(plain), TableStart::header));
        }

        let header = match self.hashed_header(plain)? {
            Some(header) => header,
            None if self.options.skip_lines.is_some() => plain,
            None => self.past_title(plain)?,
        };
        match (self.look(header), self.likeness(header)) {
            _ if self.options.header.is_some() => Ok(TableStart::header(header)),
            _ if self.holds_rule(header) || self.holds_value(header) => {
                Ok(TableStart::record(header))
            }
            (Look::Header, _) | (Look::Unknown, Likeness::None) => Ok(TableStart::header(header)),
            (_, Likeness::Certain) => Ok(TableStart::record(header)),
            _ => Err(error!(
                Invalid,
                hint = Hint::Header,
                "cannot tell whether {} is the header or a record: give {hint}",
                self.place(header)
            )),
        }
    }

    /// Whether a row has a rule where the key is, so that it is a record.
    fn holds_rule(&self, index: usize) -> bool {
        match (self.options.rules(), self.numbered_key(index)) {
            (Some(kind), Some(key)) => rules::is_plainly_rule(kind, key.trim()),
            _ => false,
        }
    }

    /// A row's key, unless its column is given by a name, which only a header could place.
    fn numbered_key(&self, index: usize) -> Option<&String> {
        let number: usize = self.options.key.as_deref().unwrap_or("1").trim().parse().ok()?;
        self.rows().get(index)?.cells.get(number.checked_sub(1)?)
    }

    /// Whether a row has an address, a hash or the like above others of that shape. No column is named
    /// so, whatever the row's other cells look like, and however ragged the rows below are.
    fn holds_value(&self, index: usize) -> bool {
        let cells = self.rows().get(index).into_iter().flat_map(|row| &row.cells);
        cells.enumerate().any(|(column, top)| {
            let shape = TextShape::of(top).filter(|&shape| shape != TextShape::Host);
            let below = || self.cells_below(index, column);
            shape.is_some()
                && (self.next_plain(index + 1) == self.rows().len()
                    || below().any(|cell| TextShape::of(cell) == shape))
        })
    }

    /// Whether a row only names groups of columns, above a row that names each.
    fn names_groups(&self, index: usize, next: usize) -> bool {
        let upper = &self.rows()[index].cells;
        let lower = &self.rows()[next].cells;
        let gaps = upper.iter().filter(|cell| cell.trim().is_empty()).count();
        let is_name = |cell: &String| {
            !cell.trim().is_empty() && !is_number(cell.trim()) && TextShape::of(cell).is_none()
        };
        let has_shapes = |column| {
            nearly_all(self.cells_below(next, column), |cell| TextShape::of(cell).is_some())
        };
        gaps >= 2.max(upper.len() / 3)
            && lower.iter().all(is_name)
            && (self.look(next) == Look::Header || (0..lower.len()).any(has_shapes))
    }

    /// The cells of a column that hold something, in the plain rows below one.
    fn cells_below(&self, index: usize, column: usize) -> impl Iterator<Item = &str> {
        let rows = self.rows()[index + 1..].iter().filter(|row| row.kind == RowRole::Plain);
        let cells = rows.filter_map(move |row| row.cells.get(column)).map(|cell| cell.trim());
        cells.filter(|cell| !cell.is_empty())
    }

    fn rows(&self) -> &[SampleRow] {
        &self.sample.rows
    }

    /// The first plain row from `index` on, or the sample's end.
    fn next_plain(&self, index: usize) -> usize {
        let mut indices = index..self.rows().len();
        indices.find(|&i| self.rows()[i].kind == RowRole::Plain).unwrap_or(self.rows().len())
    }

    /// Whether `row` begins with `#`, and yet has as many cells as the table's rows.
    fn has_shape(&self, row: &SampleRow) -> bool {
        let widths = self.sample.widths();
        match row.kind {
            RowRole::Hashed => widths.contains(&row.cells.len()),
            RowRole::Remark => row.cells.len() > 1 && widths.contains(&row.cells.len()),
            _ => false,
        }
    }

    /// The rows above `plain` that begin with `#` and yet have the table's shape.
    fn shaped_above(&self, plain: usize) -> Vec<usize> {
        (0..plain).filter(|&i| self.has_shape(&self.rows()[i])).collect()
    }

    /// The first record of a table that has no header. It may begin with `#`.
    fn first_record(&self) -> usize {
        let rows = self.rows();
        let plain = self.next_plain(0);
        let is_record = |row: &SampleRow| row.kind == RowRole::Hashed && self.has_shape(row);
        match (0..rows.len()).filter(|&i| is_record(&rows[i])).collect_vec()[..] {
            // The only such line, closing a block of comments, is a commented list of columns.
            [only]
                if only + 1 == plain && rows[..only].iter().any(|r| r.kind == RowRole::Remark) =>
            {
                plain
            }
            [first, ..] => first.min(plain),
            [] => plain,
        }
    }

    /// The row that names the key, if all above it can be a title.
    fn header_by_key(&self) -> Option<usize> {
        let rows = self.rows();
        let most = if self.options.skip_lines.is_some() { 1 } else { MAX_TITLE_ROWS };
        let plain =
            (0..rows.len()).filter(|&i| rows[i].kind == RowRole::Plain).take(most).collect_vec();
        if let Some(place) = plain.iter().position(|&i| names_key(&rows[i], self.options))
            && self.is_below_title(plain[place], &plain[..place])
        {
            return Some(plain[place]);
        }
        let shaped = self.shaped_above(self.next_plain(0));
        shaped.into_iter().rfind(|&i| names_key(&rows[i], self.options))
    }

    /// Whether the row at `header` is a whole row of the table, and each row `above` it can be a title.
    fn is_below_title(&self, header: usize, above: &[usize]) -> bool {
        let rows = self.rows();
        let is_title = |&i: &usize| {
            rows[i].used() < rows[header].used()
                || self.is_set_off(i)
                || self.names_groups(i, header)
        };
        let is_whole = rows[header].cells.len() > 1 || *self.sample.widths().end() == 1;
        is_whole && above.iter().all(is_title)
    }

    /// A header that begins with `#`, as in `#,name` or `# x,y`.
    fn hashed_header(&self, plain: usize) -> Result<Option<usize>> {
        let shaped = self.shaped_above(plain);
        let hashed = shaped.iter().copied().find(|&i| self.rows()[i].kind == RowRole::Hashed);
        let look = match self.look(plain) {
            Look::Unknown if self.likeness(plain) == Likeness::Certain => Look::Record,
            look => look,
        };
        match (look, hashed, shaped.last()) {
            (Look::Header, ..) | (.., None) => Ok(None),
            (_, Some(header), _) | (Look::Record, None, Some(&header)) => Ok(Some(header)),
            (Look::Unknown, None, Some(&remark)) if remark + 1 == plain => {
                Err(self.comment_or_header(remark))
            }
            (Look::Unknown, ..) => Ok(None),
        }
    }

    /// The first plain row from `index` on that is no part of a title.
    fn past_title(&self, mut index: usize) -> Result<usize> {
        let used = self.sample.typical(SampleRow::used);
        let cells = self.sample.typical(|row| row.cells.len());
        for _ in 0..MAX_TITLE_ROWS {
            let next = self.next_plain(index + 1);
            let Some(row) = self.rows().get(index).filter(|_| next < self.rows().len()) else {
                break;
            };
            if self.names_groups(index, next) {
                index = next;
                continue;
            }
            let is_lone = row.used() <= 1;
            if row.used() >= used && !(is_lone && row.cells.len() < cells) {
                break;
            }
            let is_title = match self.look(next) {
                Look::Header => true,
                Look::Record if row.cells.len() > 1 => break,
                Look::Record => self.is_set_off(index),
                Look::Unknown => is_lone || self.is_set_off(index),
            };
            if !is_title || names_key(row, self.options) && !self.is_set_off(index) {
                return Err(self.record_header_or_title(index));
            }
            index = next;
        }
        Ok(index)
    }

    /// Whether a blank row follows.
    fn is_set_off(&self, index: usize) -> bool {
        self.rows().get(index + 1).is_some_and(|row| row.kind == RowRole::Blank)
    }

    /// Judges a row by its cells in the columns that hold only numbers below it.
    fn look(&self, index: usize) -> Look {
        let Some(row) = self.rows().get(index) else { return Look::Unknown };
        let is_numeric =
            |column| self.cells_below(index, column).map(is_number).all_equal_value() == Ok(true);
        let filled = row.cells.iter().map(|cell| cell.trim()).enumerate();
        let tops = filled.filter(|&(column, cell)| !cell.is_empty() && is_numeric(column));
        let mut tops = tops.peekable();
        if tops.peek().is_none() {
            Look::Unknown
        } else if tops.all(|(_, cell)| is_number(cell)) {
            Look::Record
        } else {
            Look::Header
        }
    }

    /// Judges a row by how much its cells are like those below them. One cell that is plainly unlike
    /// its column lowers the verdict.
    fn likeness(&self, index: usize) -> Likeness {
        let Some((row, below)) = self.rows().get(index..).and_then(<[_]>::split_first) else {
            return Likeness::None;
        };
        // Joined files repeat their header.
        let is_repeat = |other: &SampleRow| {
            other.cells.iter().map(|cell| cell.trim_start_matches('\u{FEFF}')).eq(&row.cells)
        };
        let below = below
            .iter()
            .filter(|other| other.kind == RowRole::Plain && !is_repeat(other))
            .collect_vec();

        let mut best = Likeness::None;
        let mut differs = false;
        for (column, top) in row.cells.iter().map(|cell| cell.trim()).enumerate() {
            if top.is_empty() {
                continue;
            }
            let cells = below.iter().filter_map(|row| row.cells.get(column));
            let cells = cells.map(|cell| cell.trim()).filter(|cell| !cell.is_empty()).collect_vec();
            match cell_likeness(top, &cells) {
                Some(likeness) => best = best.max(likeness),
                None => differs = true,
            }
        }
        match (best, differs) {
            (Likeness::Certain, true) => Likeness::Some,
            (_, true) => Likeness::None,
            (best, false) => best,
        }
    }

    /// The error for a row that begins with `#`, and yet may be the header.
    fn comment_or_header(&self, index: usize) -> Error {
        error!(
            Invalid,
            hint = Hint::Comment.text(""),
            "cannot tell whether {} is a comment or the header: give {hint} if it is the header, \
             and otherwise {} with {}",
            self.place(index),
            Hint::Comment.text("#"),
            Hint::Header
        )
    }

    /// The error for a short row at the top that does not look like a title.
    fn record_header_or_title(&self, index: usize) -> Error {
        error!(
            Invalid,
            hint = Hint::Header.switch(false),
            "cannot tell whether {} is a record, the header or a title, as it has fewer cells than \
             the rows below: give {hint} for a record, {} (0 for the header), or {}",
            self.place(index),
            Hint::SkipLines,
            Hint::Delimiter.choice("none")
        )
    }

    /// For a message: the line on which a row begins, and an excerpt of it.
    fn place(&self, index: usize) -> String {
        self.text.place(self.rows()[index].offset)
    }
}

/// How much `top` is like the `cells` below it. `None` if it plainly differs from them.
fn cell_likeness(top: &str, cells: &[&str]) -> Option<Likeness> {
    if nearly_all(cells, |cell| TextShape::of(cell).is_some()) {
        // A column may well be named like a host, as in `user.mail`.
        let shape = TextShape::of(top)?;
        let is_alike =
            shape != TextShape::Host || cells.iter().any(|cell| TextShape::of(cell) == Some(shape));
        return is_alike.then_some(Likeness::Certain);
    }

    let has_digit = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
    if nearly_all(cells, |cell| has_digit(cell)) {
        if !has_digit(top) {
            return None;
        }
        let wanted = String::from_iter(pattern(top));
        let has_pattern = nearly_all(cells, |cell| pattern(cell).eq(wanted.chars()));
        let by_pattern = if has_pattern { Likeness::Some } else { Likeness::None };
        return Some(by_pattern.max(as_token(top, cells)));
    }

    let is_usual = 10 * cells.iter().filter(|&&cell| cell == top).count() > cells.len();
    Some(if is_usual { Likeness::Some } else { Likeness::None })
}

/// How much `top` is like `cells` in the length of its longest word. Keys and random names share no
/// pattern, but they do share a length.
fn as_token(top: &str, cells: &[&str]) -> Likeness {
    let longest_word = |cell: &str| cell.split_whitespace().map(str::len).max().unwrap_or(0);
    let length = longest_word(top);
    let alike = cells.iter().filter(|cell| longest_word(cell) == length).count();
    match (length, 2 * alike > cells.len()) {
        (32.., true) => Likeness::Certain,
        (12.., true) => Likeness::Some,
        (40.., false) if cells.iter().all(|cell| longest_word(cell) >= 40) => Likeness::Some,
        _ => Likeness::None,
    }
}

/// A cell with `9` for each run of digits, and `a` for each run of letters.
fn pattern(cell: &str) -> impl Iterator<Item = char> {
    let class = |c: char| {
        if c.is_ascii_digit() {
            '9'
        } else if c.is_alphabetic() {
            'a'
        } else {
            c
        }
    };
    cell.chars().map(class).dedup()
}

/// Whether `cell` is a number in any notation, a date or a time.
fn is_number(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit())
        && cell.bytes().all(|byte| byte.is_ascii_digit() || b"+-.,:/ ".contains(&byte))
}
