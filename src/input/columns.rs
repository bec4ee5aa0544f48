//! Names of columns and of JSON fields, and which of them `Options::key` means.

use itertools::Itertools;

use super::text::excerpt;
use crate::{
    error::{Hint, Result, error},
    table::Schema,
};

/// The most names that a message lists.
const MAX_LISTED: usize = 40;

/// The indices of the `names` that `key` matches. It tries an exact match, then one that ignores case
/// and surrounding spaces, then one that also ignores the `#` and the quotes of a commented header.
pub(super) fn matches(names: &[String], key: &str) -> Vec<usize> {
    let tests: [&dyn Fn(&String) -> bool; 3] =
        [&|name| name == key, &|name| Schema::same_name(name, key), &|name| {
            Schema::same_name(name.trim_start_matches('#').trim().trim_matches('"'), key)
        }];
    let found = tests.into_iter().map(|test| names.iter().positions(test).collect_vec());
    found.into_iter().find(|found| !found.is_empty()).unwrap_or_default()
}

/// The index of the one of `names` that `key` matches, if any. Fails if several do, with a message that
/// calls each a `what`: "column" or "field".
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

/// The one of `names` that `selected` matches, which clears `selected`; or else the only name. `what`
/// is the noun for an error message.
#[cfg(feature = "readers")]
pub(super) fn select<'a>(
    names: &'a [String],
    selected: &mut Option<String>,
    what: &str,
) -> Result<&'a String> {
    let found = selected.as_deref().map(|name| find(names, name, what)).transpose()?.flatten();
    match (found, names) {
        (Some(index), _) => {
            *selected = None;
            Ok(&names[index])
        }
        (None, [only]) => Ok(only),
        (None, []) => Err(error!(Invalid, "it is empty, with no {what} that holds anything")),
        (None, _) => Err(error!(
            Invalid,
            hint = Hint::Select,
            "it holds several {what}s, so give {hint} and one of {}",
            list(names)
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

/// The `Options::key` that picks `column` among `names`: its name if that is unambiguous, or else its number.
pub(crate) fn designate(names: &[String], column: usize) -> String {
    match names.get(column) {
        Some(name) if matches(names, name) == [column] => name.clone(),
        _ => (column + 1).to_string(),
    }
}
