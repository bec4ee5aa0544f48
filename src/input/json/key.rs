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

pub(super) struct Key {
    /// The key field's name, as the table stores it.
    pub name: String,
    path: Vec<String>,
    is_each: bool,
}

impl Key {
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
        values.iter().try_for_each(|value| key.check(value))?;
        Ok((key, names))
    }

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

    /// The records that `object` stands for, or `None` if it is stored unchanged. `keys` cleans their keys.
    pub fn records(&self, object: &str, keys: &mut KeyCleaner) -> Result<Option<Vec<String>>> {
        let is_own = self.path.len() == 1 && !self.is_each;
        if is_own
            && object.is_ascii()
            && memchr::memchr3(b'[', b'{', b'\\', &object.as_bytes()[1..]).is_none()
        {
            return Ok(None);
        }
        let Some(value) = value(object, &self.path) else { return Ok(None) };
        self.check(value)?;
        let mut clean = |value: &str| {
            let text: String = serde_json::from_str(value).ok()?;
            keys.clean(&text).map(|clean| serde_json::Value::from(clean).to_string())
        };
        if is_own {
            let start = value.as_ptr().addr() - object.as_ptr().addr();
            return Ok(clean(value).map(|key| {
                vec![[&object[..start], &key, &object[start + value.len()..]].concat()]
            }));
        }
        let elements: Vec<&RawValue> = serde_json::from_str(value).unwrap_or_default();
        let elements = if elements.is_empty() && !value.starts_with('[') {
            vec![value]
        } else {
            elements.iter().map(|e| e.get()).collect()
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
        let record = |key: &str| {
            format!("{{{name}:{},{}", clean(key).as_deref().unwrap_or(key), &object[1..])
        };
        Ok(Some(elements.into_iter().map(record).collect_vec())
            .filter(|records| !records.is_empty()))
    }
}

/// The text of what the names lead to. As in a lookup, that is the last of exactly a name, or else the
/// first of nearly it.
fn value<'a>(object: &'a str, path: &[String]) -> Option<&'a str> {
    let step = |object: &'a str, wanted: &String| {
        let choose = |found: Option<_>, (name, value): (String, _)| {
            if name == *wanted || found.is_none() && Schema::same_name(&name, wanted) {
                Some(value)
            } else {
                found
            }
        };
        members(object).fold(None, choose)
    };
    Some(first::<&RawValue>(path.iter().try_fold(object, step)?)?.0.get())
}
