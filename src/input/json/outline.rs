//! Finds where the records are in a JSON document that is one object, going by how it begins.

use itertools::Itertools;
use serde::de::{Deserialize, IgnoredAny};

use crate::{
    error::{Hint, Result, error},
    input::{
        options::Options,
        shape::{Shape, nearly_all},
    },
    records::columns,
    table::{Format, Schema},
};

/// An object with this many members is a map, and so is one that has none of the names in `FIELDS`.
const MANY: usize = 32;
const FIELDS: [&str; 6] = ["id", "key", "name", "type", "value", "status"];
const MAX_DEPTH: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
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

/// The path of each array that holds objects or strings, and whether they are objects.
fn arrays(object: &str, depth: usize) -> Vec<(Vec<String>, bool)> {
    let within = |(name, value): (String, &str)| {
        let mut found =
            match value.strip_prefix('[').and_then(|rest| rest.trim_start().chars().next()) {
                Some(first @ ('{' | '"')) => vec![(Vec::new(), first == '{')],
                _ if depth > 1 => arrays(value, depth - 1),
                _ => Vec::new(),
            };
        found.iter_mut().for_each(|(path, _)| path.insert(0, name.clone()));
        found
    };
    members(object).take(MANY).flat_map(within).collect()
}

fn are_keys(members: &[(String, &str)]) -> bool {
    nearly_all(members, |(name, _)| {
        Shape::of(name).is_some() || name.starts_with(|c: char| c.is_ascii_digit())
    })
}

/// Where the records are in `text`, which begins with an object. `is_document` says whether the file's
/// name calls it JSON, and not JSON Lines.
pub(super) fn locate(text: &str, options: &Options, is_document: bool) -> Result<Place> {
    if let Some(path) = &options.select {
        return Ok(Place::Within(path.split('.').map(String::from).collect()));
    }
    let end = first::<IgnoredAny>(text);
    let sample = members(text).take(MANY).collect_vec();
    let key = options.key.as_deref().map(|key| key.trim_end_matches("[]"));
    let is_key = |name: &str| {
        key.is_some_and(|key| Schema::same_name(name, key) || key.split('.').next() == Some(name))
    };
    if sample.is_empty()
        || end.is_some_and(|(_, rest)| !rest.is_empty())
        || end.is_some() && sample.iter().any(|(name, _)| is_key(name))
    {
        return Ok(Place::Whole);
    }
    let kind = |value: &str| value.chars().next().map(|c| if "{[\"".contains(c) { c } else { '0' });
    let is_uniform = sample.iter().map(|(_, value)| kind(value)).all_equal();
    let has_field = |fields: &[&str]| {
        sample.iter().any(|(name, _)| fields.iter().any(|field| Schema::same_name(name, field)))
    };
    let is_lone_line = !is_document && end.is_some() && !text.trim_end().contains(['\n', '\r']);
    if are_keys(&sample)
        || sample.len() == MANY && (is_uniform || end.is_none()) && !has_field(&FIELDS[..2])
    {
        return Ok(Place::Members);
    }
    let mut arrays = arrays(text, MAX_DEPTH);
    // A record may have a list of tags.
    arrays.retain(|&(_, holds_objects)| {
        end.is_none() || !has_field(&FIELDS[..2]) || holds_objects && !is_lone_line
    });
    let is_map = |value| {
        let members = members(value).take(MANY).collect_vec();
        members.len() == MANY || are_keys(&members)
    };
    let maps = sample.iter().filter(|(_, value)| is_map(value)).map(|(name, _)| name);
    let is_wrapper = !is_uniform && !is_lone_line && !has_field(&FIELDS[..2]);
    match &arrays[..] {
        [(path, _)] => Ok(Place::Within(path.clone())),
        [] if is_wrapper && let Ok(name) = maps.exactly_one() => {
            Ok(Place::Within(vec![name.clone()]))
        }
        [] if end.is_none() || is_uniform && !has_field(&FIELDS) && !is_lone_line => {
            Ok(Place::Members)
        }
        [] => Ok(Place::Whole),
        _ => Err(error!(
            Invalid,
            hint = Hint::Select,
            "it holds several arrays, so give {hint} and one of {}; or {} for a record a member",
            columns::list(&arrays.iter().map(|(path, _)| path.join(".")).collect_vec()),
            Hint::Format.choice(Format::Map)
        )),
    }
}
