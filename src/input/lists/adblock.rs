//! Adblock lists, in AdGuard's syntax for DNS filters. Only the rules that hold for whole hosts are read.

use std::{borrow::Cow, net::IpAddr};

use super::{
    hosts,
    line::{LineRecords, ListLine, ListState},
    sample::ListSample,
    zone::split_word,
};
use crate::{
    input::shape::{self, nearly_all},
    table::{
        Match,
        keys::{Matching, rule::Rule},
    },
};

/// How the names of files on the web often end. None is a top-level domain.
const FILE_EXTENSIONS: [&str; 17] = [
    "asp", "aspx", "cgi", "css", "gif", "htm", "html", "jpeg", "jpg", "js", "json", "php", "png",
    "svg", "swf", "webp", "xml",
];

pub(super) fn recognizes(ListSample { entries, is_table, .. }: &ListSample) -> bool {
    let is_anchored =
        |rule: &&str| rule.trim_start_matches("@@").starts_with("||") && rule.contains('^');
    let is_rule = |rule: &&str| {
        rule.contains(['^', '#', '$', '/', '*'])
            || shape::is_domain(rule)
            || hosts::is_hosts_line(rule)
    };
    let is_declared = entries[0].starts_with("[Adblock")
        && entries.iter().any(|rule| rule.contains(['^', '#', '$', '/']));
    is_declared || entries.iter().any(is_anchored) && (!is_table || nearly_all(entries, is_rule))
}

/// Reads one line of an adblock list into `rows`. The plainest rule, `||name^`, is stored as its
/// domain, one without an anchor is given one, and any other is stored as it is written.
pub(super) fn read(ListLine { entry, .. }: ListLine, _: &mut ListState, rows: &mut LineRecords) {
    let plainest = entry.strip_prefix("||").and_then(|rest| rest.strip_suffix('^'));
    if let Some(name) = plainest.filter(|name| shape::is_name(name)) {
        rows.push(&[name]);
    } else if entry.starts_with("[Adblock") {
        rows.is_frame = true;
    } else if hosts::is_hosts_line(entry) {
        hosts::read_names(entry, rows);
    } else if let Some(stored) = anchored(entry).filter(|stored| rule(stored).is_some()) {
        rows.push(&[&stored]);
    } else if entry.starts_with("@@") {
        rows.leave_out("exceptions that are not for whole hosts");
    }
}

/// Reads one line of a hosts file, after which an adblock list or a plain one may have been joined.
pub(super) fn read_among_hosts(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let (first, rest) = split_word(line.entry);
    let is_address =
        || rest.is_empty() && first.parse::<IpAddr>().is_ok() && !shape::is_sink(first);
    if hides_elements(first) || state.has_rules && (is_own_syntax(first) || is_address()) {
        read(line, state, rows);
    } else {
        hosts::read_names(line.entry, rows);
    }
}

/// Reads one line of a plain list. If it is one of rules, the other kinds may have been joined after it.
pub(super) fn read_among_entries(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let is_joined = || {
        let (first, rest) = split_word(line.entry);
        // A range of addresses may have blanks too, so a domain must follow.
        let has_domain = !rest.is_empty() && shape::is_domain(split_word(rest).0);
        is_own_syntax(first) || has_domain && hosts::is_hosts_line(line.entry)
    };
    if state.has_rules && is_joined() {
        read(line, state, rows);
    } else {
        rows.push(&[line.entry]);
    }
}

/// Whether `word` begins the header of an adblock list, or is a rule that ends its host with `^`.
fn is_own_syntax(word: &str) -> bool {
    word.starts_with("[Adblock") || word.contains('^')
}

/// Whether `word` begins a rule such as `a.example##.banner`, which changes a host's pages and does not block it.
fn hides_elements(word: &str) -> bool {
    let rest = word.split_once('#').map_or("", |(_, rest)| rest);
    rest.trim_start_matches(['@', '?', '$', '%']).starts_with('#')
}

/// `entry` as every client reads it, if it may be a rule for a host: `://name^` is `|name^`, and
/// `name^` is `||name^`.
fn anchored(entry: &str) -> Option<Cow<'_, str>> {
    let pattern = entry.strip_prefix("@@").unwrap_or(entry);
    let exception = &entry[..entry.len() - pattern.len()];
    if pattern.starts_with('|') {
        return Some(entry.into());
    }
    if let Some(rest) = pattern.strip_prefix("://") {
        return Some(format!("{exception}|{rest}").into());
    }
    let below = pattern.strip_prefix("*.").or_else(|| pattern.strip_prefix('.'));
    let rest = below.unwrap_or(pattern);
    match rest.split_once('^') {
        None => is_host(rest).then_some(entry.into()),
        Some((host, _)) => {
            let wildcard = if below.is_some() { "*." } else { "" };
            is_host(host).then(|| format!("{exception}||{wildcard}{rest}").into())
        }
    }
}

/// Whether bare `text` is a host. In the lists of browsers it may be a piece of a URL, such as `banner.gif`.
fn is_host(text: &str) -> bool {
    let is_file = text.rsplit('.').next().is_some_and(|last| FILE_EXTENSIONS.contains(&last));
    shape::is_domain(text) && !is_file || text.parse::<IpAddr>().is_ok()
}

/// The rule for domains that `text` states, if any.
fn rule(text: &str) -> Option<Rule> {
    Matching::plain(Match::Domain).rule(text, "").ok()
}
