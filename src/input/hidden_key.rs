//! Finds a host, an address or a hash among other text, and writes a regular expression that finds it again.
//!
//! A list in a format that is not known is read as whole lines. The guard uses this to tell the user
//! which pattern would read it properly.

use super::{
    rules::is_plainly_rule,
    shape::{self, TextShape},
};
use crate::table::Match;

/// The bytes at the start of a key that are searched.
const SEARCHED_BYTES: usize = 512;

/// Whether a line may have quotes around its key, as a cell of a table may.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quotes {
    Possible,
    Absent,
}

/// The first host, address or hash in a `key` that is more than that, and is no URL or rule either.
pub(super) fn hidden_key(key: &str) -> Option<&str> {
    let is_whole = TextShape::of(key).is_some()
        || is_plainly_rule(Match::Domain, key)
        || is_plainly_rule(Match::Network, key);
    if is_whole {
        return None;
    }

    let text = &key[..key.floor_char_boundary(SEARCHED_BYTES)];
    let words =
        |marks: &'static str| text.split(move |c: char| !c.is_alphanumeric() && !marks.contains(c));
    // The end of a path is a file, though it looks like a host.
    let is_file = |word: &str| {
        key.strip_suffix(word).is_some_and(|folder| folder.ends_with(['/', '\\']))
            && TextShape::of(word) == Some(TextShape::Host)
    };
    let address = words(".:/").find(|word| {
        word.len() > 4 && is_plainly_rule(Match::Network, word) && shape::is_bare(word)
    });
    let other = words(".-_").find(|word| shape::is_bare(word) && !is_file(word));
    address.into_iter().chain(other).min_by_key(|word| word.as_ptr())
}

/// A pattern that finds the hidden key of `line` by the marks around it. It matches any line, and its
/// groups keep all of that line.
pub(super) fn pattern_for(line: &str, quotes: Quotes) -> Option<String> {
    let key = hidden_key(line)?;
    let (before, rest) = line.split_at(key.as_ptr().addr() - line.as_ptr().addr());

    let mut skipped = pattern_past(before);
    let mut ends = match rest[key.len()..].chars().next() {
        Some(mark) if !mark.is_whitespace() => escape(mark),
        _ => String::new(),
    };
    if quotes == Quotes::Possible {
        skipped += "\"?";
        ends += "\"";
    }

    let before = if skipped.is_empty() { skipped } else { format!("(?<before>{skipped})") };
    Some(format!(r"^{before}(?<key>[^\s{ends}]+|.+)(?<after>.*)"))
}

/// A pattern that skips as many fields as `before` has, going by the mark that ends it.
fn pattern_past(before: &str) -> String {
    match before.chars().last() {
        None => String::new(),
        Some(mark) if mark.is_whitespace() => {
            format!(r"\s*(?:(?:\S+\s+){{{}}})?", before.split_whitespace().count())
        }
        Some(mark) => {
            format!("(?:(?:[^{0}]*{0}){{{1}}})?", escape(mark), before.matches(mark).count())
        }
    }
}

/// `mark` as a pattern. It never holds a single quote, since the command shows it between two for a shell.
fn escape(mark: char) -> String {
    if mark.is_ascii_punctuation() && mark != '\'' {
        regex::escape(&mark.to_string())
    } else {
        format!(r"\x{{{:x}}}", u32::from(mark))
    }
}
