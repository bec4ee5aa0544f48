//! Names of columns and of JSON fields, and which of them `--key` means.

use itertools::Itertools;

use super::text::excerpt;
use crate::{
    error::{Result, error},
    table::Schema,
};

/// The most names that a message lists.
const MAX_LISTED: usize = 40;

/// The names that `key` matches: exactly, or else but for case and surrounding spaces, or else but
/// for the `#` of a commented header.
pub(super) fn matches(names: &[String], key: &str) -> Vec<usize> {
    let tests: [&dyn Fn(&String) -> bool; 3] =
        [&|name| name == key, &|name| Schema::same_name(name, key), &|name| {
            name.strip_prefix('#').is_some_and(|name| Schema::same_name(name, key))
        }];
    let found = tests.into_iter().map(|test| names.iter().positions(test).collect_vec());
    found.into_iter().find(|found| !found.is_empty()).unwrap_or_default()
}

/// The one name that `key` matches, if any. `what` is "column" or "field".
pub(super) fn find(names: &[String], key: &str, what: &str) -> Result<Option<usize>> {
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

pub(crate) fn list(names: &[String]) -> String {
    let listed = names.iter().take(MAX_LISTED).map(|name| excerpt(name)).join(", ");
    match names.len().saturating_sub(MAX_LISTED) {
        0 => listed,
        more => format!("{listed} and {more} more"),
    }
}

/// A `--key` that means this column: its name, or else its number.
pub(crate) fn designate(names: &[String], column: usize) -> String {
    match names.get(column) {
        Some(name) if matches(names, name) == [column] => name.clone(),
        _ => (column + 1).to_string(),
    }
}
