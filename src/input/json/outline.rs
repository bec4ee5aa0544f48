//! Finds where the records are in a JSON document that is one object, going by how it begins.

use itertools::Itertools;
use serde::de::{Deserialize, IgnoredAny};

use crate::{
    error::{Hint, Result, error},
    input::{
        options::Options,
        shape::{TextShape, nearly_all},
    },
    records::columns,
    table::{Format, Schema},
};

/// An object with this many members is a map, and so is one that has none of the names in `FIELDS`.
const MANY: usize = 32;
/// Names that the fields of a record often have, and the keys of a map hardly ever.
const FIELDS: [&str; 6] = ["id", "key", "name", "type", "value", "status"];
/// Those of [`FIELDS`] that are the surest sign of a record.
const ID_FIELDS: [&str; 2] = ["id", "key"];
/// How deep within a document its array of records is looked for.
const MAX_DEPTH: usize = 4;

/// Where the records of a document are.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum RecordsAt {
    /// The object is a record, as are any that follow it.
    Whole,
    /// Each member of the object is a record.
    Members,
    /// The records are in the array or the map that these member names lead to.
    Within(Vec<String>),
}

/// The value that `text` begins with, and what follows it.
pub(super) fn first<'a, T: Deserialize<'a>>(text: &'a str) -> Option<(T, &'a str)> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter();
    Some((values.next()?.ok()?, text[values.byte_offset()..].trim_start()))
}

/// The members of the object that `text` begins with, as far as they are in it: each name, and the text
/// from its value on.
pub(super) fn members(text: &str) -> impl Iterator<Item = (String, &str)> {
    members_from(text.strip_prefix('{').unwrap_or_default())
}

/// Like [`members`], for `text` that begins at a member's name.
pub(super) fn members_from<'a>(text: &'a str) -> impl Iterator<Item = (String, &'a str)> {
    fn member(text: &str) -> Option<(String, &str)> {
        let (name, rest) = first(text)?;
        Some((name, rest.strip_prefix(':')?.trim_start()))
    }
    let next = |(_, value): &(_, &'a str)| member(first::<IgnoredAny>(value)?.1.strip_prefix(',')?);
    std::iter::successors(member(text), next)
}

/// An array of objects or of strings, which may hold a document's records.
struct Array {
    /// The names that lead to it.
    path: Vec<String>,
    holds_objects: bool,
}

/// The arrays in `object`, and in the objects within it down to `depth` levels.
fn arrays(object: &str, depth: usize) -> Vec<Array> {
    let mut found = Vec::new();
    for (name, value) in members(object).take(MANY) {
        let first = value.strip_prefix('[').and_then(|rest| rest.trim_start().chars().next());
        if let Some(first @ ('{' | '"')) = first {
            found.push(Array { path: vec![name], holds_objects: first == '{' });
        } else if depth > 1 {
            for mut array in arrays(value, depth - 1) {
                array.path.insert(0, name.clone());
                found.push(array);
            }
        }
    }
    found
}

/// Whether nearly all `members` are named as keys are, and as fields are not: like hosts, hashes or numbers.
fn are_keys(members: &[(String, &str)]) -> bool {
    nearly_all(members, |(name, _)| {
        TextShape::of(name).is_some() || name.starts_with(|c: char| c.is_ascii_digit())
    })
}

/// Whether `value` is an object that maps keys to values.
fn is_map(value: &str) -> bool {
    let members = members(value).take(MANY).collect_vec();
    members.len() == MANY || are_keys(&members)
}

/// Whether the values of `members` are all objects, all arrays, all strings, or all of the other kinds.
fn are_uniform(members: &[(String, &str)]) -> bool {
    let kind = |value: &str| value.chars().next().map(|c| if "{[\"".contains(c) { c } else { '0' });
    members.iter().map(|(_, value)| kind(value)).all_equal()
}

fn has_any(members: &[(String, &str)], fields: &[&str]) -> bool {
    members.iter().any(|(name, _)| fields.iter().any(|field| Schema::same_name(name, field)))
}

/// Whether one of `members` is the field that the user gave for the key, or holds that field.
fn has_key(members: &[(String, &str)], options: &Options) -> bool {
    let Some(key) = &options.key else { return false };
    let key = key.trim_end_matches("[]");
    let outermost = key.split('.').next();
    members.iter().any(|(name, _)| Schema::same_name(name, key) || outermost == Some(name.as_str()))
}

/// Where the records are in `text`, which begins with an object, and comes from a file with this `extension`.
pub(super) fn locate(text: &str, options: &Options, extension: &str) -> Result<RecordsAt> {
    if let Some(path) = &options.select {
        return Ok(RecordsAt::Within(path.split('.').map(String::from).collect()));
    }

    // An object that does not end within `text` is too large to be a record.
    let rest = first::<IgnoredAny>(text).map(|(_, rest)| rest);
    let is_huge = rest.is_none();
    let is_followed = rest.is_some_and(|rest| !rest.is_empty());
    let sample = members(text).take(MANY).collect_vec();
    if sample.is_empty() || is_followed || !is_huge && has_key(&sample, options) {
        return Ok(RecordsAt::Whole);
    }

    let is_uniform = are_uniform(&sample);
    let has_id = has_any(&sample, &ID_FIELDS);
    if are_keys(&sample) || sample.len() == MANY && (is_uniform || is_huge) && !has_id {
        return Ok(RecordsAt::Members);
    }

    // One line that is not called a document is likely JSON Lines with a single record.
    let is_lone_line = extension != "json" && !is_huge && !text.trim_end().contains(['\n', '\r']);
    let mut arrays = arrays(text, MAX_DEPTH);
    // An object with an id is a record, whose arrays are lists such as its tags.
    arrays.retain(|array| is_huge || !has_id || array.holds_objects && !is_lone_line);
    let maps = sample.iter().filter(|(_, value)| is_map(value)).map(|(name, _)| name);
    let is_wrapper = !is_uniform && !is_lone_line && !has_id;
    match &arrays[..] {
        [only] => Ok(RecordsAt::Within(only.path.clone())),
        [] if is_wrapper && let Ok(name) = maps.exactly_one() => {
            Ok(RecordsAt::Within(vec![name.clone()]))
        }
        [] if is_huge || is_uniform && !has_any(&sample, &FIELDS) && !is_lone_line => {
            Ok(RecordsAt::Members)
        }
        [] => Ok(RecordsAt::Whole),
        _ => Err(error!(
            Invalid,
            hint = Hint::Select,
            "it holds several arrays, so give {hint} and one of {}; or {} for a record a member",
            columns::list(&arrays.iter().map(|array| array.path.join(".")).collect_vec()),
            Hint::Format.choice(Format::Map)
        )),
    }
}
