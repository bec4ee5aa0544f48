//! The field that holds each object's key.
//!
//! A table's key is always a field of the object itself. So where it lies deeper or is an array, each
//! record gains a first field that holds it: `user.mail`, or `mails[]` with a record for each element.

use itertools::Itertools;
use serde_json::value::RawValue;

use super::outline::{first, members};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{KeyCleaner, columns},
    table::Schema,
};

/// The most that one object's records may take together.
const MAX_COPIED_BYTES: usize = 64 << 20;

/// Where each object has its key.
pub(super) struct KeyField {
    /// The key field's name, as the table stores it.
    pub name: String,
    /// The names that lead from the object to the field.
    path: Vec<String>,
    /// Whether the field holds an array, each of whose elements is a key.
    is_each: bool,
}

impl KeyField {
    /// Finds the field `wanted` in `objects`, or takes their first if none is given. Also returns the
    /// names of all their fields.
    pub fn find(objects: &[&str], wanted: Option<&str>) -> Result<(Self, Vec<String>)> {
        let names = objects
            .iter()
            .flat_map(|object| members(object))
            .map(|(name, _)| name)
            .unique()
            .collect_vec();
        let wanted = wanted
            .or(names.first().map(String::as_str))
            .ok_or_else(|| error!(Invalid, "its objects have no fields"))?;

        // `name[]` asks for each element, unless a field has that very name, as in an export.
        let bare = wanted.strip_suffix("[]").filter(|_| !names.iter().any(|name| name == wanted));
        let path = match columns::find(&names, bare.unwrap_or(wanted), "field")? {
            Some(index) => vec![names[index].clone()],
            None => bare.unwrap_or(wanted).split('.').map(String::from).collect(),
        };
        let values = objects.iter().filter_map(|object| value(object, &path)).collect_vec();
        ensure!(
            !values.is_empty(),
            Invalid,
            "there is no field {wanted:?}; there are {}",
            columns::list(&names)
        );

        let is_each = bare.is_some() || values.iter().any(|value| value.starts_with('['));
        let key = Self { name: path.join(".") + if is_each { "[]" } else { "" }, path, is_each };
        for value in values {
            key.check(value)?;
        }
        Ok((key, names))
    }

    /// Refuses a `value` of the field that cannot be a key.
    fn check(&self, value: &str) -> Result<()> {
        let name = self.path.join(".");
        let inner = members(value).next().map_or("FIELD".into(), |(inner, _)| inner);
        ensure!(
            !value.starts_with('{'),
            Invalid,
            hint = Hint::Key.text(format!("{name}.{inner}")),
            "{name:?} is an object, which cannot be a key: give a field of it, such as {hint}"
        );
        ensure!(
            self.is_each || !value.starts_with('['),
            Invalid,
            hint = Hint::Key.text(format!("{name}[]")),
            "{name:?} is an array here: for a key an element, give {hint}"
        );
        Ok(())
    }

    /// The records that `object` stands for, with clean keys. `None` if it is stored unchanged.
    pub fn records(&self, object: &str, cleaner: &mut KeyCleaner) -> Result<Option<Vec<String>>> {
        let is_own = self.path.len() == 1 && !self.is_each;
        // A flat object of plain ASCII can have neither a bad key nor an invisible mark, so it needs no parsing.
        if is_own
            && object.is_ascii()
            && memchr::memchr3(b'[', b'{', b'\\', &object.as_bytes()[1..]).is_none()
        {
            return Ok(None);
        }
        let Some(value) = value(object, &self.path) else { return Ok(None) };
        self.check(value)?;

        if is_own {
            let Some(key) = cleaner.clean_json(value) else { return Ok(None) };
            let start = value.as_ptr().addr() - object.as_ptr().addr();
            return Ok(Some(vec![
                [&object[..start], &key, &object[start + value.len()..]].concat(),
            ]));
        }
        let copies = self.copies(object, value, cleaner)?;
        Ok(if copies.is_empty() { None } else { Some(copies) })
    }

    /// A copy of `object` for each key in the field's `value`, with that key as a new first field.
    fn copies(&self, object: &str, value: &str, cleaner: &mut KeyCleaner) -> Result<Vec<String>> {
        let elements = if value.starts_with('[') {
            let elements: Vec<&RawValue> = serde_json::from_str(value).unwrap_or_default();
            elements.into_iter().map(RawValue::get).collect()
        } else {
            vec![value]
        };
        ensure!(
            elements.iter().all(|e| !e.starts_with(['{', '['])),
            Invalid,
            "{:?} holds objects or arrays, which cannot be keys",
            self.name
        );
        ensure!(
            elements.len().saturating_mul(object.len()) <= MAX_COPIED_BYTES,
            Invalid,
            "a copy of the object for each of its {} keys would pass the limit of {} MiB",
            elements.len(),
            MAX_COPIED_BYTES >> 20
        );

        let name = serde_json::Value::from(self.name.as_str());
        let copy = |key: &str| {
            let clean = cleaner.clean_json(key);
            format!("{{{name}:{},{}", clean.as_deref().unwrap_or(key), &object[1..])
        };
        Ok(elements.into_iter().map(copy).collect())
    }
}

/// The text of the value that the names in `path` lead to from `object`.
fn value<'a>(object: &'a str, path: &[String]) -> Option<&'a str> {
    let mut rest = object;
    for name in path {
        rest = member(rest, name)?;
    }
    let (value, _) = first::<&RawValue>(rest)?;
    Some(value.get())
}

/// The text of `object` from the value of its member `wanted` on. As in a lookup, that is the last
/// member of exactly this name, or else the first of nearly this name.
fn member<'a>(object: &'a str, wanted: &str) -> Option<&'a str> {
    let mut found = None;
    for (name, value) in members(object) {
        if name == wanted || found.is_none() && Schema::same_name(&name, wanted) {
            found = Some(value);
        }
    }
    found
}
