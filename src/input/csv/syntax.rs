//! Parses one row into its cells, after RFC 4180.
//!
//! Common parsers make the best of a stray quote, by dropping it or by swallowing the rows after
//! it. That would change records in silence, so here it is a fault.

use crate::{input::text::TextWindow, records::MAX_CELLS, table::Fields};

/// What separates and encloses cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Syntax {
    /// An ASCII character, or `None` for a table of one column.
    pub delimiter: Option<u8>,
    pub quotes: bool,
}

/// What parsing a row tells, besides its cells.
pub(super) struct ParsedRow {
    /// The row's bytes in the text, with its line ending.
    pub length: usize,
    pub has_quotes: bool,
}

/// Why a row could not be parsed. Each `quote` is an offset in the window.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SyntaxError {
    /// The window ends first, perhaps inside the quote that opens here.
    Incomplete {
        quote: Option<usize>,
    },
    /// The input ends inside the quote that opens here.
    Unclosed {
        quote: usize,
    },
    /// The cell goes on after the quote that opens here has closed.
    Stray {
        quote: usize,
    },
    TooManyCells,
}

impl Syntax {
    /// Reads the window's first row into `cells`.
    pub fn parse(self, window: TextWindow, cells: &mut Fields) -> Result<ParsedRow, SyntaxError> {
        let bytes = window.text.as_bytes();
        let delimiter = self.delimiter.unwrap_or(b'\n');
        let mut at = 0;
        let mut has_quotes = false;
        cells.clear();
        loop {
            if cells.len() == MAX_CELLS {
                return Err(SyntaxError::TooManyCells);
            }
            at = match self.opening_quote(window, at) {
                Some(quote) => {
                    has_quotes = true;
                    cells.push_with(|cell| self.quoted(window, quote, |part| cell.extend(part)))?
                }
                None => {
                    let rest = &bytes[at..];
                    let end = memchr::memchr3(delimiter, b'\n', b'\r', rest).unwrap_or(rest.len());
                    cells.push(&rest[..end]);
                    at + end
                }
            };
            if self.delimiter.is_none() || bytes.get(at) != Some(&delimiter) {
                let length =
                    window.past_line_ending(at).ok_or(SyntaxError::Incomplete { quote: None })?;
                return Ok(ParsedRow { length, has_quotes });
            }
            at += 1;
        }
    }

    /// Where the cell at `at` opens its quote, if it is quoted. People type `a, "b, c"`, so spaces
    /// may come first, if the quote then closes properly on the same line.
    fn opening_quote(self, window: TextWindow, at: usize) -> Option<usize> {
        let quote = self.past_spaces(window, at);
        if !self.quotes || window.text.as_bytes().get(quote) != Some(&b'"') {
            return None;
        }
        let closes_on_its_line = || {
            let rest = &window.text[quote..];
            let end = memchr::memchr2(b'\n', b'\r', rest.as_bytes()).unwrap_or(rest.len());
            self.quoted(TextWindow { text: &rest[..end], is_last: true }, 0, |_| ()).is_ok()
        };
        (quote == at || closes_on_its_line()).then_some(quote)
    }

    /// Calls `part` with each piece of the cell that opens at `quote`, between its doubled quotes. Returns
    /// where the cell ends.
    fn quoted(
        self,
        window: TextWindow,
        quote: usize,
        mut part: impl FnMut(&[u8]),
    ) -> Result<usize, SyntaxError> {
        let bytes = window.text.as_bytes();
        let mut at = quote + 1;
        loop {
            let Some(length) = memchr::memchr(b'"', &bytes[at..]) else {
                part(&bytes[at..]);
                return Err(if window.is_last {
                    SyntaxError::Unclosed { quote }
                } else {
                    SyntaxError::Incomplete { quote: Some(quote) }
                });
            };
            let is_doubled = bytes.get(at + length + 1) == Some(&b'"');
            part(&bytes[at..at + length + usize::from(is_doubled)]);
            at += length + 1 + usize::from(is_doubled);
            if !is_doubled {
                break;
            }
        }
        let end = self.past_spaces(window, at);
        match bytes.get(end) {
            None | Some(b'\n' | b'\r') => Ok(end),
            Some(&next) if Some(next) == self.delimiter => Ok(end),
            Some(_) => Err(SyntaxError::Stray { quote }),
        }
    }

    fn past_spaces(self, window: TextWindow, at: usize) -> usize {
        let is_padding = |&&byte: &&u8| byte == b' ' && self.delimiter != Some(b' ');
        at + window.text.as_bytes()[at..].iter().take_while(is_padding).count()
    }
}
