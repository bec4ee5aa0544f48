//! JSON Lines, and a JSON array of objects. A record keeps its text, so a number keeps every digit.

use std::fmt;

use itertools::Itertools;
use serde::{
    Deserialize,
    de::{IgnoredAny, MapAccess, Visitor},
};

use super::{Opened, Options, Reader, columns, tally::Tally, text::Text, too_large};
use crate::{
    error::{Error, Result, ensure, error},
    table::{Fields, MAX_RECORD_BYTES, Schema},
};

/// How many objects may lack the key's field before it counts as unknown.
const SAMPLE_RECORDS: usize = 1000;

struct Json {
    text: Text,
    place: Place,
    comment: Option<String>,
    comments: Tally,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    /// After `[` or a comma.
    BeforeElement,
    AfterElement,
}

/// Whether text of an unknown format is JSON.
pub(super) fn is_json(text: &Text) -> bool {
    let text = text.window().text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    object.is_some_and(|rest| rest.trim_start().starts_with(['"', '}']))
}

/// Finds the key's field among those of the first objects.
pub(super) fn open(text: Text, options: &Options, detected: &mut Vec<String>) -> Result<Opened> {
    let comment = options.comment.clone().filter(|prefix| !prefix.is_empty());
    let mut json = Json { text, place: Place::Outside, comment, comments: Tally::default() };
    ensure!(json.next_object()?.is_some(), Invalid, "it is empty, with no records");
    let names = field_names(json.text.window().text);
    let key = match &options.key {
        None => names.first().ok_or_else(|| error!(Invalid, "its objects have no fields"))?,
        Some(key) => {
            &names[columns::find(&names, key, "field")?.ok_or_else(|| {
                error!(Invalid, "there is no field {key:?}; there are {}", columns::list(&names))
            })?]
        }
    };
    let form = if json.place == Place::Outside { "" } else { "an array of " };
    detected.push(format!("{form}objects with {}; the key is {key:?}", columns::list(&names)));
    Ok((Box::new(json), Schema::Jsonl { key: key.clone(), ignore_case: options.ignore_case }))
}

impl Json {
    /// Brings the next object to the front of the window, and gives its length.
    fn next_object(&mut self) -> Result<Option<usize>> {
        while self.text.has_more(self.comment.as_ref().map_or(1, String::len))? {
            let text = self.text.window().text;
            let first = text.chars().next().unwrap_or_default();
            if self.comment.as_ref().is_some_and(|prefix| text.starts_with(prefix)) {
                self.comments.add(|| self.text.place(0));
                let line = self.text.next_line()?;
                self.text.consume(line.map_or(0, |(_, length)| length));
                continue;
            }
            self.place = match (self.place, first) {
                // Files that are joined keep their byte-order marks.
                (place, ' ' | '\t' | '\n' | '\r' | '\u{FEFF}') => place,
                (Place::Outside | Place::BeforeElement, '{') => return self.measure().map(Some),
                (Place::Outside, '[') | (Place::AfterElement, ',') => Place::BeforeElement,
                (Place::BeforeElement | Place::AfterElement, ']') => Place::Outside,
                (Place::AfterElement, _) => return Err(self.fault("a comma or ] must come here")),
                (_, '#' | '/') => return Err(self.fault("JSON has no comments: give --comment")),
                _ => return Err(self.fault("each record must be a JSON object")),
            };
            self.text.consume(first.len_utf8());
        }
        match self.place {
            Place::Outside => Ok(None),
            _ => Err(self.text.locate(0, error!(Invalid, "the array is never closed"))),
        }
    }

    /// The length of the valid JSON value that the window begins with.
    fn measure(&mut self) -> Result<usize> {
        loop {
            let window = self.text.window();
            let mut values =
                serde_json::Deserializer::from_str(window.text).into_iter::<IgnoredAny>();
            let cause = match values.next() {
                Some(Err(cause)) => cause,
                _ if values.byte_offset() <= MAX_RECORD_BYTES => return Ok(values.byte_offset()),
                _ => return Err(too_large("the object").context(self.text.place(0))),
            };
            // A number that the window cuts short is reported as malformed, not as unfinished.
            let lines = window.text.split_inclusive('\n').take(cause.line() - 1);
            let offset = lines.map(str::len).sum::<usize>() + cause.column();
            if window.is_last || !cause.is_eof() && offset < window.text.len() {
                let message = cause.to_string();
                let message = message.split(" at line ").next().unwrap_or_default();
                let line = self.text.line_at(offset.saturating_sub(1).min(window.text.len()));
                return Err(
                    self.fault(format_args!("it is not valid JSON: {message} on line {line}"))
                );
            }
            if window.text.len() > MAX_RECORD_BYTES {
                return Err(too_large("the object").context(self.text.place(0)));
            }
            self.text.grow()?;
        }
    }

    fn fault(&self, cause: impl fmt::Display) -> Error {
        error!(Invalid, "{}: {cause}", self.text.place(0))
    }
}

impl Reader for Json {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        let Some(length) = self.next_object()? else { return Ok(false) };
        record.clear();
        record.push_with(|line| join_lines(&self.text.window().text.as_bytes()[..length], line));
        self.text.consume(length);
        if self.place == Place::BeforeElement {
            self.place = Place::AfterElement;
        }
        Ok(true)
    }

    fn warnings(&self) -> Vec<String> {
        let comments = self.comments.report("comment lines skipped", "");
        self.text.decoding().warning().into_iter().chain(comments).collect()
    }
}

/// No JSON string holds a line break, so each break, and the indent around it, is only layout.
fn join_lines(object: &[u8], line: &mut Vec<u8>) {
    let mut start = 0;
    for end in memchr::memchr2_iter(b'\n', b'\r', object).chain([object.len()]) {
        line.extend(object[start..end].trim_ascii());
        start = end + 1;
    }
}

/// The fields of the first objects in `text`, in the order that they appear.
fn field_names(mut text: &str) -> Vec<String> {
    let mut names = Vec::new();
    for _ in 0..SAMPLE_RECORDS {
        let mut objects = serde_json::Deserializer::from_str(text).into_iter();
        let Some(Ok(Names(more))) = objects.next() else { break };
        names.extend(more);
        text = text[objects.byte_offset()..].trim_start().trim_start_matches(',');
    }
    names.into_iter().unique().collect()
}

/// An object's field names, in order.
struct Names(Vec<String>);

impl<'de> Deserialize<'de> for Names {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Names {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, IgnoredAny)) = map.next_entry()? {
            self.0.push(name);
        }
        Ok(self)
    }
}
