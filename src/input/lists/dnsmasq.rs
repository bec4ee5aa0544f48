//! Blocklists as the settings of dnsmasq.
//!
//! A domain covers every name below it, and the narrowest that covers a name decides. A table of rules
//! says the same: `@@name` lets through, `|name^` is one name, and `||*.name^` those below.

use super::{
    amendments::{Added, Facts, Interplay, Row},
    line::{LineRecords, ListLine, ListState},
};
use crate::input::shape;

/// The options that take domains between slashes.
const OPTIONS: [&str; 5] = ["address", "local", "server", "ipset", "nftset"];

/// A line of dnsmasq's settings: `option=/domain/…/value`.
struct Setting<'a> {
    option: &'a str,
    /// The domains, with slashes between.
    domains: &'a str,
    value: &'a str,
}

/// What a line does with its domains. Of several lines for one domain, the first of these decides.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    /// It answers with an address that can be reached.
    Answers = 1,
    /// It answers with a null address.
    Sinks = 2,
    /// It asks a server, or with `#` the usual ones.
    Forwards = 4,
    /// It answers that there is no such name.
    Denies = 8,
}

impl Effect {
    /// `None` if the option has no bearing on answers.
    fn of(option: &str, value: &str) -> Option<Self> {
        match (option, value) {
            ("ipset" | "nftset", _) => None,
            (_, "") => Some(Self::Denies),
            ("address", _) if value == "#" || shape::is_sink(value) => Some(Self::Sinks),
            ("address", _) => Some(Self::Answers),
            _ => Some(Self::Forwards),
        }
    }
}

/// Whether `entry` is an option that takes domains.
pub(super) fn is_setting(entry: &str) -> bool {
    setting(entry).is_some()
}

fn setting(entry: &str) -> Option<Setting<'_>> {
    let (option, rest) = entry.split_once('=')?;
    let option = option.trim_end().trim_start_matches('-');
    let rest = rest.trim().trim_matches('"');
    let (domains, value) = rest.strip_prefix('/')?.rsplit_once('/')?;
    OPTIONS.contains(&option).then_some(Setting { option, domains, value })
}

pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let Some(Setting { option, domains, value }) = setting(line.entry) else { return };
    let Some(effect) = Effect::of(option, value) else {
        return rows.leave_out("sets for a firewall, which block no name");
    };
    let blocks = matches!(effect, Effect::Sinks | Effect::Denies);
    for name in domains.split('/').map(|name| name.trim_matches('.')) {
        let parent = name.strip_prefix("*.");
        if !shape::is_name(parent.unwrap_or(name)) {
            rows.skip();
            continue;
        }
        match (blocks, parent.is_some()) {
            (true, true) if state.has_rules => rows.push(&[&format!("||{name}^"), option, value]),
            (true, _) => rows.push(&[name, option, value]),
            (false, false) if state.has_rules => rows.push(&[&format!("@@{name}"), option, value]),
            (false, false) => rows.leave_out("domains that dnsmasq resolves"),
            (false, true) => rows.leave_out("exceptions for *.name, which no rule can state"),
        }
    }
}

/// A null address outranks a server for the same domain, while an exception outranks its rule.
pub(super) const INTERPLAY: Interplay = Interplay { cause: "@@", facts: effect_bit, amend };

/// The [`Effect`] of `row` on its whole domain, if it has one.
fn effect_bit(row: Row) -> u8 {
    let effect = Effect::of(row.kind, row.data).filter(|_| !row.key.starts_with('|'));
    effect.map_or(0, |effect| effect as u8)
}

/// Blocks a domain that is both sunk and forwarded again, by two rules that are narrower than its exception.
fn amend(row: Row, facts: &mut Facts, added: &mut Added) {
    let name = row.name();
    let rivals = Effect::Answers as u8 | Effect::Forwards as u8;
    if effect_bit(row) == Effect::Sinks as u8 && facts.of(name) & rivals == Effect::Forwards as u8 {
        added.push(&format!("|{name}^"), row.kind, row.data);
        added.push(&format!("||*.{name}^"), row.kind, row.data);
    }
}
