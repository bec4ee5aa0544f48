//! Recognizes hosts, addresses, hashes and the like. Lists are made of them, and no column is named like one.

use std::net::{IpAddr, SocketAddr};

pub(super) use crate::table::keys::is_blank;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    Hash,
    Host,
    /// An IP address, a network or a socket.
    Address,
    Url,
    Mail,
    Phone,
    Uuid,
}

impl Shape {
    pub fn of(text: &str) -> Option<Self> {
        let text = text.trim_matches(is_blank);
        let made_of = |marks: &str, is_digit: fn(&char) -> bool| {
            text.chars().all(|c| is_digit(&c) || marks.contains(c))
        };
        let (address, bits) = text.split_once('/').unwrap_or((text, "0"));
        let digits = text.bytes().filter(u8::is_ascii_digit).count();
        let is_word = !text.contains(char::is_whitespace);
        let is_scheme = |scheme: &str| scheme.bytes().all(|byte| byte.is_ascii_alphabetic());
        Some(match () {
            () if is_hash(text) => Self::Hash,
            () if address.parse::<IpAddr>().is_ok() && bits.parse::<u8>().is_ok()
                || text.parse::<SocketAddr>().is_ok() =>
            {
                Self::Address
            }
            () if is_domain(text.trim_start_matches("*.")) => Self::Host,
            () if is_word
                && text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)) =>
            {
                Self::Url
            }
            () if is_word && text.split_once('/').is_some_and(|(host, _)| is_domain(host)) => {
                Self::Url
            }
            () if is_word
                && text.split_once('@').is_some_and(|(user, host)| {
                    !user.contains([',', ';', '|']) && is_domain(host)
                }) =>
            {
                Self::Mail
            }
            () if text.len() == 36
                && text.matches('-').count() == 4
                && made_of("-", char::is_ascii_hexdigit) =>
            {
                Self::Uuid
            }
            () if digits >= 7
                && text.starts_with(['+', '('])
                && made_of("+()-. ", char::is_ascii_digit) =>
            {
                Self::Phone
            }
            () => return None,
        })
    }
}

/// Whether `text` is a hash in hexadecimal, from MD5's length to SHA-512's.
pub(super) fn is_hash(text: &str) -> bool {
    (32..=128).contains(&text.len())
        && text.bytes().fold(true, |all, byte| all & byte.is_ascii_hexdigit())
}

/// Whether `text` is a host's name, with or without dots.
pub(super) fn is_name(text: &str) -> bool {
    let name = text.strip_suffix('.').unwrap_or(text).as_bytes();
    // These fold, and do not stop early, so that they compile to vector code.
    let is_plain = |byte: &u8| {
        byte.is_ascii_alphanumeric() | (*byte == b'-') | (*byte == b'_') | (*byte == b'.')
    };
    let has_empty_label = name
        .iter()
        .zip(name.iter().skip(1))
        .fold(false, |any, (&a, &b)| any | (a == b'.') & (b == b'.'));
    let are_allowed = name.iter().fold(true, |all, byte| all & is_plain(byte))
        || text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    are_allowed
        && !has_empty_label
        && [name.first(), name.last()].iter().all(|end| end.is_some_and(|&end| end != b'.'))
}

pub(super) fn is_domain(text: &str) -> bool {
    let last = text.trim_end_matches('.').rsplit_once('.').map_or("", |(_, last)| last);
    is_name(text) && last.len() > 1 && last.starts_with(char::is_alphabetic)
}

/// Whether `text` is a host, an address or a hash, with nothing around it.
pub(super) fn is_bare(text: &str) -> bool {
    matches!(Shape::of(text), Some(Shape::Hash | Shape::Host | Shape::Address))
}

/// Whether `passes` holds for at least nine in ten of `items`, and there is any.
pub(super) fn nearly_all<T>(
    items: impl IntoIterator<Item = T>,
    passes: impl Fn(T) -> bool,
) -> bool {
    let (all, passed) = items
        .into_iter()
        .fold((0, 0), |(all, passed), item| (all + 1, passed + usize::from(passes(item))));
    passed > 0 && 10 * passed >= 9 * all
}

/// Whether `passes` holds for over half of `items`.
pub(super) fn most<T>(items: impl IntoIterator<Item = T>, passes: impl Fn(T) -> bool) -> bool {
    items.into_iter().map(|item| if passes(item) { 1 } else { -1 }).sum::<i64>() > 0
}

/// Whether nearly all of these entries have some [`Shape`].
pub(super) fn are_shaped(entries: &[&str]) -> bool {
    nearly_all(entries, |entry| Shape::of(entry).is_some())
}

/// Whether these entries are hashes or host names, which mean the same in either case.
pub(super) fn are_caseless(entries: &[&str]) -> bool {
    let distinct = |fold: fn(&str) -> String| {
        entries.iter().map(|entry| fold(entry)).collect::<std::collections::HashSet<_>>().len()
    };
    // Where case is what tells most entries apart, they are rather the names of files.
    let ignores_case = 2 * distinct(str::to_lowercase) > distinct(str::to_owned)
        || entries.iter().all(|entry| is_hash(entry));
    nearly_all(entries, |entry| is_bare(entry))
        && entries.iter().any(|entry| Shape::of(entry) != Some(Shape::Address))
        && ignores_case
}
