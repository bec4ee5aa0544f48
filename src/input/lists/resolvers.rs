//! Blocklists as the settings of dnsmasq and of Unbound.
//!
//! In both, a domain covers every name below it, and the narrowest that covers a name decides. A
//! table of rules says the same: `@@name` lets through, `|name^` is one name, and `||*.name^` those below.

use super::{
    line::{LineRecords, ListLine, ListState},
    zone,
};
use crate::input::shape;

/// The options that take domains between slashes.
const DNSMASQ_OPTIONS: [&str; 5] = ["address", "local", "server", "ipset", "nftset"];
/// The types of local zone whose names resolve as if there were none.
const UNBOUND_PASSES: [&str; 5] =
    ["transparent", "typetransparent", "always_transparent", "nodefault", "noview"];

/// A line of dnsmasq's settings: `option=/domain/…/value`.
pub(super) struct DnsmasqLine<'a> {
    option: &'a str,
    /// The domains, with slashes between.
    domains: &'a str,
    value: &'a str,
}

/// The parts of `entry`, if it is an option that takes domains.
pub(super) fn dnsmasq_option(entry: &str) -> Option<DnsmasqLine<'_>> {
    let (option, rest) = entry.split_once('=')?;
    let option = option.trim_end().trim_start_matches('-');
    let rest = rest.trim().trim_matches('"');
    let (domains, value) = rest.strip_prefix('/')?.rsplit_once('/')?;
    DNSMASQ_OPTIONS.contains(&option).then_some(DnsmasqLine { option, domains, value })
}

pub(super) fn read_dnsmasq(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let Some(DnsmasqLine { option, domains, value }) = dnsmasq_option(line.entry) else { return };
    // As a server, `#` means the usual upstream ones, so the name resolves. As an address it is the null one.
    let passes = value == "#" && ["server", "local"].contains(&option);
    for name in domains.split('/').map(|name| name.trim_matches('.')) {
        let parent = name.strip_prefix("*.");
        if !shape::is_name(parent.unwrap_or(name)) {
            rows.skip();
            continue;
        }
        let is_wildcard = parent.is_some();
        if passes {
            // Only a table of rules can store an exception, and only one for a whole domain.
            if state.has_rules && !is_wildcard {
                rows.push(&[&format!("@@{name}"), option, value]);
            } else {
                rows.skip();
            }
        } else if state.has_rules && is_wildcard {
            rows.push(&[&format!("||{name}^"), option, value]);
        } else {
            rows.push(&[name, option, value]);
        }
    }
}

pub(super) fn is_unbound_line(line: &str) -> bool {
    line == "server:" || line.starts_with("local-zone:") || line.starts_with("local-data:")
}

pub(super) fn read_unbound(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let text = line.whole.trim_matches(shape::is_blank);
    let text = text.strip_prefix("server:").map_or(text, str::trim_start);
    if let Some(rest) = text.strip_prefix("local-zone:") {
        read_local_zone(rest, state, rows);
    } else if let Some(rest) = text.strip_prefix("local-data:") {
        read_local_data(rest, state, rows);
    } else {
        rows.is_frame = line.entry == "server:";
    }
}

/// Reads `"name" type`, which covers the name and all below it.
fn read_local_zone(text: &str, state: &ListState, rows: &mut LineRecords) {
    let (name, rest) = first_value(text);
    let (kind, _) = first_value(rest);
    let name = name.trim_end_matches('.');
    if kind.is_empty() || !shape::is_name(name) {
        return;
    }
    if !UNBOUND_PASSES.contains(&kind) {
        rows.push(&[name, kind, ""]);
    } else if state.has_rules {
        rows.push(&[&format!("@@{name}"), kind, ""]);
    }
}

/// Reads `"name type data"`, which covers that one name.
fn read_local_data(text: &str, state: &ListState, rows: &mut LineRecords) {
    let (record, _) = first_value(text);
    let (name, rest) = zone::split_word(record);
    let (kind, data) = zone::type_and_data(rest);
    let name = name.trim_end_matches('.');
    if data.is_empty() || !shape::is_name(name) {
        return;
    }
    if state.has_rules {
        rows.push(&[&format!("|{name}^"), kind, data]);
    } else {
        rows.push(&[name, kind, data]);
    }
}

/// The first value in `text`, which is a word or lies within quotes, and what follows it.
fn first_value(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    match text.as_bytes().first() {
        Some(&quote @ (b'"' | b'\'')) => memchr::memchr(quote, &text.as_bytes()[1..])
            .map_or(("", ""), |end| (&text[1..=end], &text[end + 2..])),
        _ => text.split_once([' ', '\t', '#']).unwrap_or((text, "")),
    }
}
