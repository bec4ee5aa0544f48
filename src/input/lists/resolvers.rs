//! Blocklists as the settings of dnsmasq and of Unbound.
//!
//! In both, a domain covers every name below it, and the narrowest that covers a name decides. A
//! table of rules says the same: `@@name` lets through, `|name^` is one name, and `||*.name^` those below.

use super::{
    line::{Line, LineRecords, ListState},
    zone,
};
use crate::input::shape;

/// The options that take domains between slashes.
const DNSMASQ_OPTIONS: [&str; 5] = ["address", "local", "server", "ipset", "nftset"];
/// The types of local zone whose names resolve as if there were none.
const UNBOUND_PASSES: [&str; 5] =
    ["transparent", "typetransparent", "always_transparent", "nodefault", "noview"];

/// The option, the domains and the value of `option=/domain/…/value`.
pub(super) fn dnsmasq_option(entry: &str) -> Option<(&str, &str, &str)> {
    let (option, rest) = entry.split_once('=')?;
    let option = option.trim_end().trim_start_matches('-');
    let rest = rest.trim().trim_matches('"');
    let (domains, value) = rest.strip_prefix('/')?.rsplit_once('/')?;
    DNSMASQ_OPTIONS.contains(&option).then_some((option, domains, value))
}

pub(super) fn read_dnsmasq(line: Line, state: &mut ListState, rows: &mut LineRecords) {
    let Some((option, domains, value)) = dnsmasq_option(line.entry) else { return };
    // `#` is the usual upstream servers here, and the null address after `address`.
    let passes = value == "#" && ["server", "local"].contains(&option);
    for name in domains.split('/').map(|name| name.trim_matches('.')) {
        let parent = name.strip_prefix("*.");
        if !shape::is_name(parent.unwrap_or(name)) {
            rows.skip();
            continue;
        }
        match (state.has_rules, passes, parent) {
            (false, false, _) | (true, false, None) => rows.push(&[name, option, value]),
            (true, false, Some(_)) => rows.push(&[&format!("||{name}^"), option, value]),
            (true, true, None) => rows.push(&[&format!("@@{name}"), option, value]),
            (false, true, _) | (true, true, Some(_)) => rows.skip(),
        }
    }
}

pub(super) fn is_unbound_line(line: &str) -> bool {
    line == "server:" || line.starts_with("local-zone:") || line.starts_with("local-data:")
}

pub(super) fn read_unbound(line: Line, state: &mut ListState, rows: &mut LineRecords) {
    let text = line.whole.trim_matches(shape::is_blank);
    let text = text.strip_prefix("server:").map_or(text, str::trim_start);
    match text
        .split_at_checked("local-zone:".len())
        .map(|(attribute, rest)| (attribute, first_value(rest)))
    {
        Some(("local-zone:", (name, rest))) => {
            let name = name.trim_end_matches('.');
            let kind = first_value(rest).0;
            match (UNBOUND_PASSES.contains(&kind), state.has_rules) {
                _ if kind.is_empty() || !shape::is_name(name) => {}
                (false, _) => rows.push(&[name, kind, ""]),
                (true, true) => rows.push(&[&format!("@@{name}"), kind, ""]),
                (true, false) => {}
            }
        }
        Some(("local-data:", (record, _))) => {
            let (name, rest) = zone::split_word(record);
            let name = name.trim_end_matches('.');
            let (kind, data) = zone::type_and_data(rest);
            match state.has_rules {
                _ if data.is_empty() || !shape::is_name(name) => {}
                false => rows.push(&[name, kind, data]),
                true => rows.push(&[&format!("|{name}^"), kind, data]),
            }
        }
        _ => rows.is_frame = line.entry == "server:",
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
