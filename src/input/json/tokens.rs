//! JSON text as marks and whole values, so that a document of any size streams.

use std::fmt;

use serde::de::IgnoredAny;

use crate::{
    error::{Error, Hint, Result, error},
    input::text::Text,
    records::{Tally, too_large},
    table::MAX_RECORD_BYTES,
};

pub(super) struct Tokens {
    pub text: Text,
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

    /// Goes on to the next element or member and returns true, or else past the mark that `closes`
    /// them. No comma is due if it `is_first`.
    pub fn has_next(&mut self, closes: char, is_first: bool) -> Result<bool> {
        let is_parted = is_first || self.take(',')?;
        match self.peek()? {
            None => Err(self.text.locate(
                0,
                error!(
                    Invalid,
                    "the {} is never closed",
                    if closes == ']' { "array" } else { "object" }
                ),
            )),
            Some(next) if next == closes => self.take(closes).map(|_| false),
            _ if is_parted => Ok(true),
            _ => Err(self.fault(format_args!("a comma or {closes} must come here"))),
        }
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
        let mut open = Vec::new();
        let mut has_records = false;
        loop {
            let mut is_first = if let Some(mark @ ('[' | '{')) = self.peek()? {
                self.text.consume(1);
                has_records |=
                    mark == '[' && !open.contains(&']') && matches!(self.peek()?, Some('{' | '"'));
                open.push(if mark == '[' { ']' } else { '}' });
                if open.len() > 128 {
                    return Err(self.fault("it is nested deeper than the limit of 128"));
                }
                true
            } else {
                self.measure().map(|length| self.text.consume(length))?;
                false
            };
            while let Some(&closes) = open.last()
                && !self.has_next(closes, std::mem::take(&mut is_first))?
            {
                open.pop();
            }
            match open.last() {
                None => return Ok(has_records),
                Some('}') => drop(self.name()?),
                Some(_) => {}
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
                let message = cause.to_string();
                let message = message.split(" at line ").next().unwrap_or_default();
                let at = window.text.floor_char_boundary(offset.saturating_sub(1));
                let line = self.text.line_at(at);
                let message = diagnose(window.text.split_at(at)).unwrap_or(message);
                return Err(self
                    .fault(format_args!("it is not valid JSON: {message} on line {line}"))
                    .with_source(cause));
            }
            if window.text.len() > MAX_RECORD_BYTES {
                return Err(self.locate(too_large("the object")));
            }
            self.text.grow()?;
        }
    }

    pub fn fault(&self, cause: impl fmt::Display) -> Error {
        error!(Invalid, "{}: {cause}", self.text.place(0))
    }

    /// `error`, prefixed with the line that is being read.
    pub fn locate(&self, error: Error) -> Error {
        error.context(self.text.place(0))
    }
}

/// What other programs write that JSON does not allow, given the text before a fault and from it on.
fn diagnose((before, after): (&str, &str)) -> Option<&'static str> {
    let is_special = ["NaN", "Infinity", "inf", "an"].iter().any(|word| after.starts_with(word));
    match before.trim_end().ends_with(',') && after.starts_with(['}', ']']) {
        true => Some("a comma has nothing after it"),
        false => is_special.then_some("NaN and Infinity must be null or in quotes"),
    }
}
