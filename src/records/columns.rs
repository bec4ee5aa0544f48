//! Finds the column or the JSON field that a user names, and names one so that it is found again.

use itertools::Itertools;

use super::tally::excerpt;
use crate::{
    error::{Result, ensure, error},
    table::{Manifest, Schema, keys::Column},
};

/// The most names that a message lists.
const MAX_LISTED: usize = 40;

/// The indices of the `names` that `key` matches. It tries an exact match, then one that ignores case
/// and surrounding spaces, then one that also ignores the `#` and the quotes of a commented header.
pub(crate) fn matches(names: &[String], key: &str) -> Vec<usize> {
    let mut found = names.iter().positions(|name| name == key).collect_vec();
    if found.is_empty() {
        found.extend(names.iter().positions(|name| Schema::same_name(name, key)));
    }
    if found.is_empty() {
        found.extend(names.iter().positions(|name| Schema::same_name(uncommented(name), key)));
    }
    found
}

fn uncommented(name: &str) -> &str {
    name.trim_start_matches('#').trim().trim_matches('"')
}

/// The index of the one of `names` that `key` matches, if any. Fails if several do, with a message that
/// calls each a `what`: "column" or "field".
pub(crate) fn find(names: &[String], key: &str, what: &str) -> Result<Option<usize>> {
    match matches(names, key)[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        [a, b, ..] => Err(error!(
            Invalid,
            "the key {key:?} matches both {what} {} ({}) and {what} {} ({}): give its exact name, \
             or a column's number",
            a + 1,
            excerpt(&names[a]),
            b + 1,
            excerpt(&names[b])
        )),
    }
}

/// The index of the column that `key` gives, by name in `header` or else by number from 1. Without a
/// header there are `widest` columns.
pub(crate) fn index(header: &[String], widest: usize, key: &str) -> Result<usize> {
    if let Some(column) = find(header, key, "column")? {
        return Ok(column);
    }
    let count = if header.is_empty() { widest } else { header.len() };
    if let Ok(number) = key.trim().parse::<usize>()
        && (1..=count).contains(&number)
    {
        return Ok(number - 1);
    }
    ensure!(
        !header.is_empty(),
        Invalid,
        "there is no column {key:?}: without a header, columns go by number, from 1 to {count}"
    );
    Err(error!(Invalid, "there is no column {key:?}; there are {}", list(header)))
}

/// The [`index`] of the column that `key` gives, or else of the first.
pub(crate) fn key_index(header: &[String], widest: usize, key: Option<&str>) -> Result<usize> {
    match key {
        Some(key) => index(header, widest, key),
        None => Ok(0),
    }
}

/// The first of `names`, quoted for a message.
pub(crate) fn list(names: &[String]) -> String {
    let listed = names.iter().take(MAX_LISTED).map(|name| excerpt(name)).join(", ");
    match names.len().saturating_sub(MAX_LISTED) {
        0 => listed,
        more => format!("{listed} and {more} more"),
    }
}

/// What a user gives to pick `column` among `names`: its name if that is unambiguous, or else its number.
pub(crate) fn designate(names: &[String], column: usize) -> String {
    match names.get(column) {
        Some(name) if matches(names, name) == [column] => name.clone(),
        _ => (column + 1).to_string(),
    }
}

/// What a user gives to pick the key of records in `schema`, if they leave a choice.
pub(crate) fn designate_key(schema: &Schema) -> Option<String> {
    match schema {
        Schema::Csv { columns, key, .. } => Some(designate(columns, *key)),
        Schema::Jsonl { key, .. } => Some(key.clone()),
        _ => None,
    }
}

/// What a user gives to pick the column or the field that ends a table's ranges, if it has one.
pub(crate) fn designate_last(manifest: &Manifest) -> Option<String> {
    let last = manifest.keying().matching.as_ref()?.last.as_ref()?;
    match (last, manifest.schema()) {
        (Column::Cell(last), Schema::Csv { columns, .. }) => Some(designate(columns, *last)),
        (Column::Member(name), _) => Some(name.clone()),
        _ => None,
    }
}
