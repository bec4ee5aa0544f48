//! Lines that begin with a host, an address or a hash, and go on with other fields.

use std::net::IpAddr;

use super::{
    line::{LineRecords, ListLine, ListState},
    sample::{DELIMITERS, ListSample},
};
use crate::input::shape::{self, TextShape, is_blank, nearly_all};

pub(super) fn recognizes(sample: &ListSample) -> bool {
    if !sample.may_be_cut() {
        return false;
    }
    let entries = || sample.entries.iter().copied();
    let is_keyed = |entry: &str| has_key_and_fields(entry, sample);
    let is_mixed = || {
        entries().any(is_keyed)
            && nearly_all(entries(), |entry| is_keyed(entry) || shape::is_bare(entry))
    };
    shape::most(entries(), is_keyed) || is_mixed()
}

/// Whether `entry` is a host, an address or a hash and then other fields, and is no row of a table.
fn has_key_and_fields(entry: &str, sample: &ListSample) -> bool {
    let (keys, rest) = split(entry);
    let is_row =
        sample.is_table && entry[keys.len()..].trim_start_matches(' ').starts_with(DELIMITERS);
    // A second address ends a range or is a mask, and so belongs to the key.
    let second = rest.split([' ', '\t', '-']).find(|word| !word.is_empty()).unwrap_or_default();
    let is_address = |text| TextShape::of(text) == Some(TextShape::Address);
    let is_range = is_address(keys) && is_address(second);
    !rest.is_empty() && !is_row && !is_range && each_key(keys, rest).all(shape::is_bare)
}

/// Reads `line` into `rows`, with its first word as the key. No line is skipped whole.
pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let (keys, others) = split(line.entry);
    let rest = past_separator(&line.whole.trim_matches(is_blank)[keys.len()..]);
    for key in each_key(keys, rest) {
        rows.push(&[key, rest]);
    }
    // A second name may be what the first maps to, or one more to list.
    let are_names = |text: &str| text.split_whitespace().all(shape::is_domain);
    if state.has_rules && !others.is_empty() && are_names(others) && are_names(keys) {
        rows.leave_out(
            "several names, of which just the first is a key unless the format is hosts",
        );
    }
}

/// The first field and the others. A colon or a `#` may be part of a host's URL, so neither ends a host.
fn split(entry: &str) -> (&str, &str) {
    let word = &entry[..memchr::memchr2(b' ', b'\t', entry.as_bytes()).unwrap_or(entry.len())];
    // An IPv6 address has up to eight colons, so the ninth mark is the last that can end a key.
    let mut marks = memchr::memchr2_iter(b':', b'#', word.as_bytes()).take(9);
    let end = marks.find(|&at| ends_key(&word[..at], &word[at..])).unwrap_or(word.len());
    (&word[..end], past_separator(&entry[end..]))
}

/// Whether the `:` or `#` that `rest` begins with separates `key` from other fields.
fn ends_key(key: &str, rest: &str) -> bool {
    // A lone `#` begins a comment, and several separate fields.
    let has_hashes = rest.starts_with('#') && rest[1..].contains('#');
    shape::is_hash(key) && (has_hashes || rest.starts_with(':'))
        || has_hashes && key.parse::<IpAddr>().is_ok()
}

fn past_separator(rest: &str) -> &str {
    rest.strip_prefix([':', '#']).unwrap_or(rest).trim_start()
}

/// The keys in the first field of a line. There is one, except in OpenSSH's `known_hosts`, which lists
/// all the names of a host with commas between.
fn each_key<'a>(keys: &'a str, rest: &str) -> impl Iterator<Item = &'a str> {
    let is_ssh = ["ssh-", "ecdsa-", "sk-"].iter().any(|kind| rest.starts_with(kind));
    keys.split(move |c| is_ssh && c == ',')
}
