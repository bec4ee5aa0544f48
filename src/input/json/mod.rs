//! JSON Lines, arrays and maps. A record keeps its text, so a number keeps every digit.

mod key;
mod outline;
mod tokens;

use std::{iter, mem};

use key::Key;
use outline::{Place, first};
use serde::de::IgnoredAny;
use serde_json::{Value, value::RawValue};
use tokens::Tokens;

use super::{
    dialect::Dialect,
    options::Options,
    reader::{Opened, Reader},
    shape,
    text::Text,
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{KeyCleaner, Tally, columns, write::json_on_one_line},
    table::{Fields, Format, MAX_RECORD_BYTES, Schema},
};

/// How many objects may lack the key's field before it counts as unknown.
const SAMPLE_RECORDS: usize = 1000;

struct Json {
    tokens: Tokens,
    place: Place,
    /// Whether another array beside the records' would put the choice in doubt.
    was_guessed: bool,
    /// Whether all of it is one object, which was taken for a record.
    may_be_map: bool,
    /// The mark that closes the array or the map that is being read, and whether it has only just opened.
    within: Option<(char, bool)>,
    /// `None` for a map, and for strings and numbers, which are their own keys.
    key: Option<Key>,
    /// The records that are left of an object with several keys, last first.
    pending: Vec<String>,
    keys: KeyCleaner,
}

/// Whether text of an unknown format is JSON.
pub(super) fn is_json(text: &Text) -> bool {
    let text = text.window().text.trim_start();
    let inside = text.strip_prefix('[').map(str::trim_start);
    let is_object = inside
        .unwrap_or(text)
        .strip_prefix('{')
        .is_some_and(|rest| rest.trim_start().starts_with(['"', '}']));
    // Lines that are each an array are no one list.
    let is_one_value = || first::<IgnoredAny>(text).is_none_or(|(_, rest)| rest.is_empty());
    let begins_list = |inside: &str| {
        first::<&RawValue>(inside).is_some_and(|(value, rest)| {
            rest.starts_with(',') || rest.starts_with(']') && value.get().starts_with('"')
        })
    };
    is_object || inside.is_some_and(begins_list) && is_one_value()
}

/// The names and the text of an object's strings and numbers, and of those in the objects just within it.
pub(super) fn scalars(object: &str) -> Vec<(String, String)> {
    fn fields(object: &str) -> impl Iterator<Item = (String, &str)> {
        let members = outline::members(object).take(64);
        members.filter_map(|(name, rest)| Some((name, first::<&RawValue>(rest)?.0.get())))
    }
    let flat = fields(object).flat_map(|(outer, value)| {
        let inner: Vec<_> =
            fields(value).map(|(name, value)| (format!("{outer}.{name}"), value)).collect();
        iter::once((outer, value)).chain(inner)
    });
    let scalars = flat.filter(|(_, value)| !value.starts_with(['{', '[', 'n']));
    scalars.map(|(name, value)| (name, value.into())).collect()
}

pub(super) fn open(
    text: Text,
    extension: &str,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    let comment = options.comment.clone().filter(|prefix| !prefix.is_empty());
    let mut tokens = Tokens { text, comment, comments: Tally::default() };
    let is_lines =
        options.format == Some(Format::Jsonl) || ["jsonl", "ndjson"].contains(&extension);
    let place = match tokens.peek()? {
        Some('{') if options.format == Some(Format::Map) && options.select.is_none() => {
            Place::Members
        }
        Some('{') if !is_lines || options.select.is_some() => {
            // Only its end shows whether another object follows.
            let is_cut = |text: &Text| {
                first::<IgnoredAny>(text.window().text).is_none_or(|(_, rest)| rest.is_empty())
            };
            while !tokens.text.window().is_last
                && tokens.text.window().text.len() <= MAX_RECORD_BYTES
                && is_cut(&tokens.text)
            {
                tokens.text.grow()?;
            }
            let window = tokens.text.window();
            if window.is_last && window.text.len() <= MAX_RECORD_BYTES {
                tokens.measure()?;
            }
            outline::locate(tokens.text.window().text, options, extension == "json")?
        }
        _ => Place::Whole,
    };
    ensure!(
        options.select.is_none() || place != Place::Whole,
        Invalid,
        hint = Hint::Select,
        "it is not one JSON object: drop {hint}"
    );
    let is_lone = |text: &Text| {
        let window = text.window();
        window.is_last && first::<IgnoredAny>(window.text).is_some_and(|(_, rest)| rest.is_empty())
    };
    let mut json = Json {
        was_guessed: options.select.is_none(),
        may_be_map: !is_lines
            && options.key.is_none()
            && options.table.is_none()
            && place == Place::Whole
            && tokens.peek()? == Some('{')
            && is_lone(&tokens.text),
        tokens,
        place,
        within: None,
        key: None,
        pending: Vec::new(),
        keys: KeyCleaner::default(),
    };
    json.enter()?;
    ensure!(
        options.format != Some(Format::Map) || json.is_map(),
        Invalid,
        "it is not one JSON object, so cannot be read as a map"
    );
    let schema = json.find_key(options, detected)?;
    Ok(Opened::new(json, schema))
}

impl Json {
    /// Reads up to the array or the members that are the records.
    fn enter(&mut self) -> Result<()> {
        let tokens = &mut self.tokens;
        match &self.place {
            Place::Whole => {}
            Place::Members => self.within = tokens.take('{')?.then_some(('}', true)),
            Place::Within(path) => {
                let missing = || error!(Invalid, "there is no array or map {:?}", path.join("."));
                for wanted in path {
                    let mut is_first = tokens.take('{')?.then_some(true).ok_or_else(missing)?;
                    loop {
                        tokens
                            .has_next('}', mem::take(&mut is_first))?
                            .then_some(())
                            .ok_or_else(missing)?;
                        if tokens.name()? == *wanted {
                            break;
                        }
                        tokens.skip()?;
                    }
                }
                let closes = if tokens.take('{')? {
                    '}'
                } else {
                    tokens.take('[')?.then_some(']').ok_or_else(missing)?
                };
                self.within = Some((closes, true));
            }
        }
        Ok(())
    }

    /// Whether the records that are being read are the members of an object.
    fn is_map(&self) -> bool {
        matches!(self.within, Some(('}', _)))
    }

    /// Goes to the first record, and looks at those that follow it.
    fn find_key(&mut self, options: &Options, detected: &mut Vec<String>) -> Result<Schema> {
        ensure!(self.advance()?, Invalid, "it is empty, with no records");
        self.within = self.within.map(|(closes, _)| (closes, true));
        let ignores_case = |entries: &[&str]| options.ignores_case(shape::are_caseless(entries));
        if self.is_map() {
            ensure!(
                options.key.as_deref().is_none_or(|key| key == "key"),
                Invalid,
                hint = Hint::Key,
                "it is a map, whose keys are its members' names: drop {hint}"
            );
            detected
                .push(r#"a map; each member becomes {"key": its name, "value": its value}"#.into());
            let members = outline::members_from(self.tokens.text.window().text);
            let names: Vec<_> = members.take(SAMPLE_RECORDS).map(|(name, _)| name).collect();
            let ignore_case = ignores_case(&names.iter().map(String::as_str).collect::<Vec<_>>());
            return Ok(Schema::Jsonl { key: "key".into(), ignore_case });
        }
        self.tokens.measure()?;
        let values =
            iter::successors(first::<&RawValue>(self.tokens.text.window().text), |(_, rest)| {
                first(rest.trim_start_matches(','))
            });
        let values: Vec<_> = values.take(SAMPLE_RECORDS).map(|(value, _)| value.get()).collect();
        let form = match &self.place {
            Place::Within(path) => format!("the array {:?} of ", path.join(".")),
            _ => self.within.map_or("", |_| "an array of ").into(),
        };
        if self.within.is_some()
            && values.first().is_some_and(|value| !value.starts_with(['{', '[']))
        {
            ensure!(
                options.key.is_none(),
                Invalid,
                hint = Hint::Key,
                "it is an array of strings, which have no fields: drop {hint}"
            );
            let entries: Vec<_> = values.iter().map(|value| value.trim_matches('"')).collect();
            detected.push(format!("{form}strings, each its own key"));
            return Ok(Schema::Lines { ignore_case: ignores_case(&entries) });
        }
        self.expect_object()?;
        let (key, names) = Key::find(&values, options.key.as_deref())?;
        detected.push(format!(
            "{form}objects with {}; the key is {:?}",
            columns::list(&names),
            key.name
        ));
        let key = self.key.insert(key).name.clone();
        Ok(Schema::Jsonl { key, ignore_case: options.ignore_case })
    }

    fn expect_object(&self) -> Result<()> {
        let is_object = self.tokens.text.window().text.starts_with('{');
        if is_object { Ok(()) } else { Err(self.tokens.fault("each record must be a JSON object")) }
    }

    /// Goes to the next record, if there is one.
    fn advance(&mut self) -> Result<bool> {
        loop {
            match self.within.take() {
                Some((closes, is_first)) if self.tokens.has_next(closes, is_first)? => {
                    self.within = Some((closes, false));
                    return Ok(true);
                }
                Some(_) if self.place != Place::Whole => return self.leave().map(|()| false),
                _ if self.tokens.take('[')? => self.within = Some((']', true)),
                _ => return Ok(self.tokens.peek()?.is_some()),
            }
        }
    }

    /// Reads the rest of a document, which must hold no other records.
    fn leave(&mut self) -> Result<()> {
        let depth = if let Place::Within(path) = &self.place { path.len() } else { 0 };
        for _ in 0..depth {
            while self.tokens.has_next('}', false)? {
                let name = self.tokens.name()?;
                let has_records = self.tokens.skip()?;
                ensure!(
                    !has_records || !self.was_guessed,
                    Invalid,
                    hint = Hint::Select,
                    "it holds several arrays, and {name:?} has the second: give {hint} and the name of one"
                );
            }
        }
        match self.tokens.peek()? {
            None => Ok(()),
            Some(_) => Err(self.tokens.locate(error!(
                Invalid,
                hint = Hint::Format.choice(Format::Jsonl),
                "more follows the document: for JSON Lines, give {hint}"
            ))),
        }
    }
}

impl Reader for Json {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        while record.len() == 0 {
            if let Some(pending) = self.pending.pop() {
                record.push_with(|line| json_on_one_line(&pending, line));
                break;
            }
            if !self.advance()? {
                return Ok(false);
            }
            let name = self.is_map().then(|| self.tokens.name()).transpose()?;
            self.key.as_ref().map_or(Ok(()), |_| self.expect_object())?;
            let length = self.tokens.measure()?;
            let value = &self.tokens.text.window().text[..length];
            match (name, &self.key) {
                (Some(name), _) => {
                    let name = Value::from(self.keys.clean(&name).unwrap_or(&name));
                    record.push_with(|line| {
                        json_on_one_line(&format!(r#"{{"key":{name},"value":{value}}}"#), line)
                    });
                }
                (None, Some(key)) => match key
                    .records(value, &mut self.keys)
                    .map_err(|cause| self.tokens.locate(cause))?
                {
                    Some(records) => self.pending.extend(records.into_iter().rev()),
                    None => record.push_with(|line| json_on_one_line(value, line)),
                },
                (None, None) => {
                    let entry = serde_json::from_str(value).unwrap_or_else(|_| value.to_owned());
                    if value.starts_with(['{', '[']) || entry.contains(['\n', '\r']) {
                        return Err(self.tokens.fault(
                            "each element must be a number or one line of text, as the first is",
                        ));
                    }
                    if value != "null" && !entry.trim().is_empty() {
                        record.push(entry.as_bytes());
                    }
                }
            }
            self.tokens.text.consume(length);
        }
        Ok(true)
    }

    fn describe(&self, dialect: &mut Dialect) {
        if self.is_map() {
            dialect.format = Format::Map.to_string();
        }
    }

    fn warnings(&self) -> Vec<String> {
        let comments = self.tokens.comments.report("comment lines skipped", "");
        self.tokens
            .text
            .decoding()
            .warning()
            .into_iter()
            .chain(comments)
            .chain(self.may_be_map.then(one_record_warning))
            .chain(self.keys.warnings())
            .collect()
    }
}

fn one_record_warning() -> String {
    format!(
        "all of it is one record: give {} for a record a member, or {} for those within one",
        Hint::Format.choice(Format::Map),
        Hint::Select
    )
}
