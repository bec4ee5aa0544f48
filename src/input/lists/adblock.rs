//! Adblock lists, in AdGuard's syntax for DNS filters. Only the rules that hold for whole hosts are read.

use super::{
    hosts,
    line::{LineRecords, ListLine, ListState},
    sample::ListSample,
};
use crate::{
    input::shape::{self, nearly_all},
    table::{
        Match,
        keys::{Matching, rule::Rule},
    },
};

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
/// domain, and any other as it is written.
pub(super) fn read(
    ListLine { entry, .. }: ListLine,
    state: &mut ListState,
    rows: &mut LineRecords,
) {
    let plainest = entry.strip_prefix("||").and_then(|rest| rest.strip_suffix('^'));
    let bare = entry.strip_prefix("@@").unwrap_or(entry);
    if let Some(name) = plainest.filter(|name| shape::is_name(name)) {
        rows.push(&[name]);
    } else if entry.starts_with("[Adblock") {
        state.has_paths = true;
        rows.is_frame = true;
    } else if hosts::is_hosts_line(entry) {
        let (_, names) = hosts::address_and_names(entry);
        for name in names {
            rows.push(&[name]);
        }
    } else {
        // In the lists of browsers, bare text is a piece of a URL.
        let is_host =
            !state.has_paths && bare.starts_with(char::is_alphanumeric) && bare.contains('.');
        if (is_host || bare.starts_with('|')) && rule(entry).is_some() {
            rows.push(&[entry]);
        }
    }
}

/// The rule for domains that `text` states, if any.
fn rule(text: &str) -> Option<Rule> {
    Matching::plain(Match::Domain).rule(text, "").ok()
}
