//! Reads JSON text as punctuation and whole values, so that a document of any size streams.

use std::fmt;

use serde::de::IgnoredAny;

use crate::{
    error::{Error, Hint, Result, error},
    input::text::Text,
    records::{Tally, too_large},
    table::MAX_RECORD_BYTES,
};

/// The most arrays and objects that a skipped value may have within each other.
const MAX_DEPTH: usize = 128;

/// An array or an object that is being read.
#[derive(Clone, Copy)]
pub(super) struct Container {
    closes: char,
    /// Whether no comma is due before the next element or member.
    pub is_at_start: bool,
}

impl Container {
    /// An array that has just opened.
    pub const ARRAY: Self = Self { closes: ']', is_at_start: true };
    /// An object that has just opened.
    pub const OBJECT: Self = Self { closes: '}', is_at_start: true };

    pub fn is_object(&self) -> bool {
        self.closes == '}'
    }
}

/// A cursor in JSON text.
pub(super) struct Tokens {
    pub text: Text,
    /// What comment lines begin with, if the user has allowed any.
    pub comment: Option<String>,
    pub comments: Tally,
}

impl Tokens {
    /// The next character that is neither blank nor in a comment. It stays unread.
    pub fn peek(&mut self) -> Result<Option<char>> {
        while self.text.has_more(self.comment.as_ref().map_or(1, String::len))? {
            let text = self.text.window().text;
            if self.comment.as_ref().is_some_and(|prefix| text.starts_with(prefix)) {
                self.comments.add(|| self.text.place(0));
                let line = self.text.next_line()?;
                self.text.consume(line.map_or(0, |line| line.with_ending));
                continue;
            }
            match text.chars().next().unwrap_or_default() {
                // Files that are joined keep their byte-order marks.
                blank @ (' ' | '\t' | '\n' | '\r' | '\u{FEFF}') => {
                    self.text.consume(blank.len_utf8())
                }
                '#' | '/' => {
                    let error =
                        error!(Invalid, hint = Hint::Comment, "JSON has no comments: give {hint}");
                    return Err(self.locate(error));
                }
                other => return Ok(Some(other)),
            }
        }
        Ok(None)
    }

    /// Reads past `mark` if it is next, and says whether it was.
    pub fn take(&mut self, mark: char) -> Result<bool> {
        let is_next = self.peek()? == Some(mark);
        self.text.consume(is_next.into());
        Ok(is_next)
    }

    /// Goes on to the next element or member of `container` and returns true, or else past its end.
    pub fn has_next(&mut self, container: &mut Container) -> Result<bool> {
        let closes = container.closes;
        let is_parted = container.is_at_start || self.take(',')?;
        container.is_at_start = false;
        match self.peek()? {
            None => {
                let what = if container.is_object() { "object" } else { "array" };
                Err(self.text.locate(0, error!(Invalid, "the {what} is never closed")))
            }
            Some(next) if next == closes => {
                self.text.consume(1);
                Ok(false)
            }
            _ if is_parted => Ok(true),
            _ => Err(self.fault(format_args!("a comma or {closes} must come here"))),
        }
    }

    /// Reads past the mark that opens an array or an object, if one is next.
    pub fn open(&mut self) -> Result<Option<Container>> {
        let container = match self.peek()? {
            Some('[') => Container::ARRAY,
            Some('{') => Container::OBJECT,
            _ => return Ok(None),
        };
        self.text.consume(1);
        Ok(Some(container))
    }

    /// Reads a member's name and its colon.
    pub fn name(&mut self) -> Result<String> {
        let length = self.measure()?;
        let name = serde_json::from_str(&self.text.window().text[..length]);
        let name = name.map_err(|_| self.fault("a name in quotes must come here"))?;
        self.text.consume(length);
        if self.take(':')? && self.peek()?.is_some() {
            Ok(name)
        } else {
            Err(self.fault("a colon and a value must come here"))
        }
    }

    /// Reads past a value of any size, and says whether it has an array of records outside any other array.
    pub fn skip(&mut self) -> Result<bool> {
        let mut open: Vec<Container> = Vec::new();
        let mut has_records = false;
        loop {
            if let Some(container) = self.open()? {
                let is_outermost_array =
                    !container.is_object() && open.iter().all(Container::is_object);
                has_records |= is_outermost_array && matches!(self.peek()?, Some('{' | '"'));
                open.push(container);
                if open.len() > MAX_DEPTH {
                    return Err(self
                        .fault(format_args!("it is nested deeper than the limit of {MAX_DEPTH}")));
                }
            } else {
                let length = self.measure()?;
                self.text.consume(length);
            }

            // Close what ends here, and go on to the next value.
            while let Some(container) = open.last_mut()
                && !self.has_next(container)?
            {
                open.pop();
            }
            let Some(container) = open.last() else { return Ok(has_records) };
            if container.is_object() {
                self.name()?;
            }
        }
    }

    /// The length of the valid JSON value that the window begins with.
    pub fn measure(&mut self) -> Result<usize> {
        loop {
            let window = self.text.window();
            let mut values =
                serde_json::Deserializer::from_str(window.text).into_iter::<IgnoredAny>();
            let cause = match values.next() {
                Some(Err(cause)) => cause,
                // A number may go on past the window.
                _ if values.byte_offset() == window.text.len()
                    && !window.is_last
                    && window.text.len() <= MAX_RECORD_BYTES =>
                {
                    self.text.grow()?;
                    continue;
                }
                _ if values.byte_offset() <= MAX_RECORD_BYTES => return Ok(values.byte_offset()),
                _ => return Err(self.locate(too_large("the object"))),
            };
            // A number that the window cuts short is reported as malformed, not as unfinished.
            let lines = window.text.split_inclusive('\n').take(cause.line() - 1);
            let offset = lines.map(str::len).sum::<usize>() + cause.column();
            if window.is_last || !cause.is_eof() && offset < window.text.len() {
                return Err(self.malformed(cause, offset));
            }
            if window.text.len() > MAX_RECORD_BYTES {
                return Err(self.locate(too_large("the object")));
            }
            self.text.grow()?;
        }
    }

    /// The error for a value that cannot be parsed past the first `offset` bytes of the window.
    fn malformed(&self, cause: serde_json::Error, offset: usize) -> Error {
        let text = self.text.window().text;
        let at = text.floor_char_boundary(offset.saturating_sub(1));
        let line = self.text.line_at(at);
        // The parser counts lines from the start of the value, so its own position is left out.
        let message = cause.to_string();
        let message = message.split(" at line ").next().unwrap_or_default();
        let message = diagnose(&text[..at], &text[at..]).unwrap_or(message);
        self.fault(format_args!("it is not valid JSON: {message} on line {line}"))
            .with_source(cause)
    }

    /// An error with this `cause`, at the line that is being read.
    pub fn fault(&self, cause: impl fmt::Display) -> Error {
        error!(Invalid, "{}: {cause}", self.text.place(0))
    }

    /// `error`, prefixed with the line that is being read.
    pub fn locate(&self, error: Error) -> Error {
        error.context(self.text.place(0))
    }
}

/// What other programs write that JSON does not allow, given the text before a fault and from it on.
fn diagnose(before: &str, after: &str) -> Option<&'static str> {
    if before.trim_end().ends_with(',') && after.starts_with(['}', ']']) {
        return Some("a comma has nothing after it");
    }
    // The parser takes the `n` of `nan` for the start of `null`, and stops at `an`.
    let is_special = ["NaN", "Infinity", "inf", "an"].iter().any(|word| after.starts_with(word));
    is_special.then_some("NaN and Infinity must be null or in quotes")
}
