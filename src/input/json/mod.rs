//! Reads JSON Lines, arrays and maps. A record keeps its text, so a number keeps every digit.
//!
//! `outline` finds where a document has its records, `tokens` walks to each, and `key` finds its key.

mod key;
mod outline;
mod tokens;

use std::iter;

use key::KeyField;
use outline::{RecordsAt, first};
use serde::de::IgnoredAny;
use serde_json::{Value, value::RawValue};
use tokens::{Container, Tokens};

use super::{
    dialect::Dialect,
    ledger::Ledger,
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
    place: RecordsAt,
    /// Whether `place` was detected, so that a second array of records would put it in doubt.
    was_guessed: bool,
    /// Whether the whole input is one object that was taken for a record, and may be meant as a map.
    may_be_map: bool,
    /// The array or the map whose records are being read.
    within: Option<Container>,
    /// `None` for a map, and for strings and numbers, which are their own keys.
    key: Option<KeyField>,
    /// The records that are left of an object with several keys, last first.
    pending: Vec<String>,
    cleaner: KeyCleaner,
    /// The elements of an array of strings that are null or blank.
    blanks: Tally,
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
    let is_object = tokens.peek()? == Some('{');
    let place = if is_object && options.format == Some(Format::Map) && options.select.is_none() {
        RecordsAt::Members
    } else if is_object && (!is_lines || options.select.is_some()) {
        see_past_first_value(&mut tokens)?;
        outline::locate(tokens.text.window().text, options, extension)?
    } else {
        RecordsAt::Whole
    };
    ensure!(
        options.select.is_none() || place != RecordsAt::Whole,
        Invalid,
        hint = Hint::Select,
        "it is not one JSON object: drop {hint}"
    );

    let mut json = Json {
        was_guessed: options.select.is_none(),
        may_be_map: !is_lines
            && options.key.is_none()
            && options.table.is_none()
            && place == RecordsAt::Whole
            && is_object
            && is_one_value(&tokens.text),
        tokens,
        place,
        within: None,
        key: None,
        pending: Vec::new(),
        cleaner: KeyCleaner::default(),
        blanks: Tally::default(),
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

/// Widens the window until it shows what follows its first value, or is longer than any record. Only
/// that tells one document from the first of many records.
fn see_past_first_value(tokens: &mut Tokens) -> Result<()> {
    loop {
        let window = tokens.text.window();
        if window.text.len() > MAX_RECORD_BYTES {
            return Ok(());
        }
        if window.is_last {
            // A malformed value is reported now, before it is taken for one that is too large.
            tokens.measure()?;
            return Ok(());
        }
        if first::<IgnoredAny>(window.text).is_some_and(|(_, rest)| !rest.is_empty()) {
            return Ok(());
        }
        tokens.text.grow()?;
    }
}

/// Whether all that is left of `text` is one value.
fn is_one_value(text: &Text) -> bool {
    let window = text.window();
    window.is_last && first::<IgnoredAny>(window.text).is_some_and(|(_, rest)| rest.is_empty())
}

/// Reads into the array or the map that the names in `path` lead to. `None` if there is no such thing.
fn descend(tokens: &mut Tokens, path: &[String]) -> Result<Option<Container>> {
    for wanted in path {
        if !tokens.take('{')? {
            return Ok(None);
        }
        let mut object = Container::OBJECT;
        loop {
            if !tokens.has_next(&mut object)? {
                return Ok(None);
            }
            if tokens.name()? == *wanted {
                break;
            }
            tokens.skip()?;
        }
    }
    tokens.open()
}

impl Json {
    /// Reads into the array or the map that holds the records.
    fn enter(&mut self) -> Result<()> {
        match &self.place {
            RecordsAt::Whole => {}
            RecordsAt::Members => self.within = self.tokens.open()?,
            RecordsAt::Within(path) => {
                self.within = descend(&mut self.tokens, path)?;
                ensure!(
                    self.within.is_some(),
                    Invalid,
                    "there is no array or map {:?}",
                    path.join(".")
                );
            }
        }
        Ok(())
    }

    /// Whether the records that are being read are the members of an object.
    fn is_map(&self) -> bool {
        self.within.is_some_and(|container| container.is_object())
    }

    /// Goes to the first record, and tells the schema from it and those that follow it.
    fn find_key(&mut self, options: &Options, detected: &mut Vec<String>) -> Result<Schema> {
        ensure!(self.advance()?, Invalid, "it is empty, with no records");
        // The first record stays unread, so the next advance must not ask for a comma.
        if let Some(container) = &mut self.within {
            container.is_at_start = true;
        }
        if self.is_map() {
            self.map_schema(options, detected)
        } else {
            self.list_schema(options, detected)
        }
    }

    /// The schema of a map, each of whose members becomes a record.
    fn map_schema(&self, options: &Options, detected: &mut Vec<String>) -> Result<Schema> {
        ensure!(
            options.key.as_deref().is_none_or(|key| key == "key"),
            Invalid,
            hint = Hint::Key,
            "it is a map, whose keys are its members' names: drop {hint}"
        );
        detected.push(r#"a map; each member becomes {"key": its name, "value": its value}"#.into());

        let members = outline::members_from(self.tokens.text.window().text);
        let names: Vec<_> = members.take(SAMPLE_RECORDS).map(|(name, _)| name).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let ignore_case = options.ignores_case(shape::KeyCase::of(&names));
        Ok(Schema::Jsonl { key: "key".into(), ignore_case })
    }

    /// The schema of a list of objects, or of an array of strings or numbers.
    fn list_schema(&mut self, options: &Options, detected: &mut Vec<String>) -> Result<Schema> {
        self.tokens.measure()?;
        let values =
            iter::successors(first::<&RawValue>(self.tokens.text.window().text), |(_, rest)| {
                first(rest.trim_start_matches(','))
            });
        let values: Vec<_> = values.take(SAMPLE_RECORDS).map(|(value, _)| value.get()).collect();
        let form = match &self.place {
            RecordsAt::Within(path) => format!("the array {:?} of ", path.join(".")),
            _ if self.within.is_some() => "an array of ".into(),
            _ => String::new(),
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
            let ignore_case = options.ignores_case(shape::KeyCase::of(&entries));
            return Ok(Schema::Lines { ignore_case });
        }

        self.expect_object()?;
        let (key, names) = KeyField::find(&values, options.key.as_deref())?;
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
            if let Some(container) = &mut self.within {
                if self.tokens.has_next(container)? {
                    return Ok(true);
                }
                self.within = None;
                if self.place != RecordsAt::Whole {
                    self.leave()?;
                    return Ok(false);
                }
            }
            // Outside any document, objects and arrays of them may follow each other.
            if !self.tokens.take('[')? {
                return Ok(self.tokens.peek()?.is_some());
            }
            self.within = Some(Container::ARRAY);
        }
    }

    /// Reads the member that the window begins with into `record`.
    fn read_member(&mut self, record: &mut Fields) -> Result<()> {
        let name = self.tokens.name()?;
        let length = self.tokens.measure()?;
        let value = &self.tokens.text.window().text[..length];

        let name = Value::from(self.cleaner.clean(&name).unwrap_or(&name));
        let object = format!(r#"{{"key":{name},"value":{value}}}"#);
        record.push_with(|line| json_on_one_line(&object, line));
        self.tokens.text.consume(length);
        Ok(())
    }

    /// Reads the object, the string or the number that the window begins with. It goes to `record`, or is
    /// left pending as several records, or is skipped if it is blank.
    fn read_value(&mut self, record: &mut Fields) -> Result<()> {
        if self.key.is_some() {
            self.expect_object()?;
        }
        let length = self.tokens.measure()?;
        let value = &self.tokens.text.window().text[..length];

        if let Some(key) = &self.key {
            let records = key.records(value, &mut self.cleaner);
            match records.map_err(|cause| self.tokens.locate(cause))? {
                Some(records) => self.pending.extend(records.into_iter().rev()),
                None => record.push_with(|line| json_on_one_line(value, line)),
            }
        } else {
            let entry = serde_json::from_str(value).unwrap_or_else(|_| value.to_owned());
            if value.starts_with(['{', '[']) || entry.contains(['\n', '\r']) {
                let cause = "each element must be a number or one line of text, as the first is";
                return Err(self.tokens.fault(cause));
            }
            if value != "null" && !entry.trim().is_empty() {
                record.push(entry.as_bytes());
            } else {
                self.blanks.add(|| self.tokens.text.place(0));
            }
        }
        self.tokens.text.consume(length);
        Ok(())
    }

    /// Reads the rest of a document, which must hold no other records.
    fn leave(&mut self) -> Result<()> {
        let depth = if let RecordsAt::Within(path) = &self.place { path.len() } else { 0 };
        for _ in 0..depth {
            let mut object = Container::OBJECT;
            object.is_at_start = false;
            while self.tokens.has_next(&mut object)? {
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
            if self.is_map() {
                self.read_member(record)?;
            } else {
                self.read_value(record)?;
            }
        }
        Ok(true)
    }

    fn describe(&self, dialect: &mut Dialect) {
        if self.is_map() {
            dialect.format = Format::Map.to_string();
        }
    }

    fn ledger(&self) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.passed_over(&self.tokens.comments, "comment lines skipped", "");
        ledger.plain(&self.blanks, "null or blank elements");
        ledger
    }

    fn warnings(&self) -> Vec<String> {
        let warnings =
            [self.tokens.text.decoding().warning(), self.may_be_map.then(one_record_warning)];
        warnings.into_iter().flatten().chain(self.cleaner.warnings()).collect()
    }
}

fn one_record_warning() -> String {
    format!(
        "all of it is one record: give {} for a record a member, or {} for those within one",
        Hint::Format.choice(Format::Map),
        Hint::Select
    )
}
