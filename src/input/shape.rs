//! Recognizes hosts, addresses, hashes and the like. Lists are made of them, and no column is named like one.

use std::{
    collections::HashSet,
    net::{IpAddr, SocketAddr},
};

pub(super) use crate::table::keys::is_blank;

/// A kind of value that can be told by its look alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum TextShape {
    Hash,
    Host,
    /// An IP address, a network or a socket.
    Address,
    Url,
    Mail,
    Phone,
    Uuid,
}

impl TextShape {
    pub fn of(text: &str) -> Option<Self> {
        let text = text.trim_matches(is_blank);
        if is_hash(text) {
            Some(Self::Hash)
        } else if is_address(text) {
            Some(Self::Address)
        } else if is_domain(text.trim_start_matches("*.")) {
            Some(Self::Host)
        } else if is_url(text) {
            Some(Self::Url)
        } else if is_mail(text) {
            Some(Self::Mail)
        } else if is_uuid(text) {
            Some(Self::Uuid)
        } else if is_phone(text) {
            Some(Self::Phone)
        } else {
            None
        }
    }
}

fn is_address(text: &str) -> bool {
    let (address, bits) = text.split_once('/').unwrap_or((text, "0"));
    address.parse::<IpAddr>().is_ok() && bits.parse::<u8>().is_ok()
        || text.parse::<SocketAddr>().is_ok()
}

fn is_url(text: &str) -> bool {
    let is_scheme = |scheme: &str| scheme.bytes().all(|byte| byte.is_ascii_alphabetic());
    let has_scheme = text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme));
    let has_path = text.split_once('/').is_some_and(|(host, _)| is_domain(host));
    (has_scheme || has_path) && !text.contains(char::is_whitespace)
}

fn is_mail(text: &str) -> bool {
    let Some((user, host)) = text.split_once('@') else { return false };
    // With a delimiter before the `@`, it is a row that ends in an address.
    !user.contains([',', ';', '|']) && is_domain(host) && !text.contains(char::is_whitespace)
}

fn is_uuid(text: &str) -> bool {
    text.len() == 36
        && text.matches('-').count() == 4
        && text.chars().all(|c| c.is_ascii_hexdigit() || c == '-')
}

fn is_phone(text: &str) -> bool {
    text.starts_with(['+', '('])
        && text.bytes().filter(u8::is_ascii_digit).count() >= 7
        && text.chars().all(|c| c.is_ascii_digit() || "+()-. ".contains(c))
}

/// Whether `text` is a hash in hexadecimal, from MD5's length to SHA-512's.
pub(super) fn is_hash(text: &str) -> bool {
    (32..=128).contains(&text.len())
        && text.bytes().fold(true, |all, byte| all & byte.is_ascii_hexdigit())
}

/// Whether `text` is a host's name, with or without dots.
pub(super) fn is_name(text: &str) -> bool {
    let name = text.strip_suffix('.').unwrap_or(text).as_bytes();
    // The loops below fold, and do not stop early, so that they compile to vector code.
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

/// Whether `text` is a host's name with a dot, whose last label could be a top-level domain.
pub(super) fn is_domain(text: &str) -> bool {
    let last = text.trim_end_matches('.').rsplit_once('.').map_or("", |(_, last)| last);
    is_name(text) && last.len() > 1 && last.starts_with(char::is_alphabetic)
}

/// Whether `text` is an address that blocklists answer with, since it leads to no other machine.
pub(super) fn is_sink(text: &str) -> bool {
    text == "0.0.0.0"
        || text.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified() || ip.is_loopback())
}

/// Whether `text` is a host, an address or a hash, with nothing around it.
pub(super) fn is_bare(text: &str) -> bool {
    matches!(TextShape::of(text), Some(TextShape::Hash | TextShape::Host | TextShape::Address))
}

/// Whether `passes` holds for at least nine in ten of `items`, and there is any.
pub(super) fn nearly_all<T>(
    items: impl IntoIterator<Item = T>,
    passes: impl Fn(T) -> bool,
) -> bool {
    let mut all = 0;
    let mut passed = 0;
    for item in items {
        all += 1;
        passed += usize::from(passes(item));
    }
    passed > 0 && 10 * passed >= 9 * all
}

/// Whether `passes` holds for over half of `items`.
pub(super) fn most<T>(items: impl IntoIterator<Item = T>, passes: impl Fn(T) -> bool) -> bool {
    items.into_iter().map(|item| if passes(item) { 1 } else { -1 }).sum::<i64>() > 0
}

/// Whether nearly all of these entries have some [`TextShape`].
pub(super) fn are_shaped(entries: &[&str]) -> bool {
    nearly_all(entries, |entry| TextShape::of(entry).is_some())
}

/// Whether keys that differ only in case are the same key, to judge by the input alone.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyCase {
    Irrelevant,
    Significant,
}

impl KeyCase {
    pub fn of(keys: &[&str]) -> Self {
        if are_caseless(keys) { Self::Irrelevant } else { Self::Significant }
    }
}

/// Whether these entries are hashes or host names, which mean the same in either case.
fn are_caseless(entries: &[&str]) -> bool {
    let distinct = |fold: fn(&str) -> String| {
        entries.iter().map(|entry| fold(entry)).collect::<HashSet<_>>().len()
    };
    // Where case is what tells most entries apart, they are rather the names of files.
    let ignores_case = 2 * distinct(str::to_lowercase) > distinct(str::to_owned)
        || entries.iter().all(|entry| is_hash(entry));
    nearly_all(entries, |entry| is_bare(entry))
        && entries.iter().any(|entry| TextShape::of(entry) != Some(TextShape::Address))
        && ignores_case
}
