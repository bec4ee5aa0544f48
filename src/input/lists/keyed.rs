//! Lines that begin with a host, an address or a hash, and go on with other fields.

use std::net::IpAddr;

use super::{
    line::{Line, LineRecords, ListState},
    sample::{DELIMITERS, Sample},
};
use crate::input::shape::{self, Shape, is_blank, nearly_all};

pub(super) fn recognizes(sample: &Sample) -> bool {
    let has_fields = |entry: &&str| {
        let (keys, rest) = split(entry);
        let is_row =
            sample.is_table && entry[keys.len()..].trim_start_matches(' ').starts_with(DELIMITERS);
        // A second address ends a range or is a mask, and so belongs to the key.
        let second = rest.split([' ', '\t', '-']).find(|word| !word.is_empty()).unwrap_or_default();
        let is_range = [keys, second].map(Shape::of) == [Some(Shape::Address); 2];
        !rest.is_empty() && !is_row && !is_range && each_key(keys, rest).all(shape::is_bare)
    };
    let entries = || sample.entries.iter().copied();
    let is_mixed = || {
        entries().any(|entry| has_fields(&entry))
            && nearly_all(entries(), |entry| has_fields(&entry) || shape::is_bare(entry))
    };
    sample.may_be_cut() && (shape::most(entries(), |entry| has_fields(&entry)) || is_mixed())
}

/// Reads `line` into `rows`, with its first word as the key. No line is skipped.
pub(super) fn read(line: Line, _: &mut ListState, rows: &mut LineRecords) {
    let keys = split(line.entry).0;
    let rest = past_separator(&line.whole.trim_matches(is_blank)[keys.len()..]);
    each_key(keys, rest).for_each(|key| rows.push(&[key, rest]));
}

/// The first field and the others. A colon or a `#` may be part of a host's URL, so neither ends a host.
fn split(entry: &str) -> (&str, &str) {
    let (word, _) =
        entry.split_at(memchr::memchr2(b' ', b'\t', entry.as_bytes()).unwrap_or(entry.len()));
    let marked = memchr::memchr2_iter(b':', b'#', word.as_bytes())
        .take(9)
        .map(|at| word.split_at(at))
        .find(|(key, rest)| {
            // One `#` begins a comment.
            let has_hashes = rest.starts_with('#') && rest[1..].contains('#');
            shape::is_hash(key) && (has_hashes || rest.starts_with(':'))
                || has_hashes && key.parse::<IpAddr>().is_ok()
        });
    let key = marked.map_or(word, |(key, _)| key);
    (key, past_separator(&entry[key.len()..]))
}

fn past_separator(rest: &str) -> &str {
    rest.strip_prefix([':', '#']).unwrap_or(rest).trim_start()
}

/// OpenSSH's `known_hosts` has all the names of a host before its key, with commas between.
fn each_key<'a>(keys: &'a str, rest: &str) -> impl Iterator<Item = &'a str> {
    let is_ssh = ["ssh-", "ecdsa-", "sk-"].iter().any(|kind| rest.starts_with(kind));
    keys.split(move |c| is_ssh && c == ',')
}
