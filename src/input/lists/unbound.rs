//! Blocklists as the settings of Unbound.
//!
//! A local zone covers every name below it, and the narrowest decides. Local data is for one name.
//! A table of rules says the same: `@@name` lets a zone through, `|name^` blocks one name, and
//! `@@|name^` lets one through.

use super::{
    amendments::{Added, Facts, Interplay, Row, upwards},
    line::{LineRecords, ListLine, ListState},
    zone,
};
use crate::input::shape;

/// What a type of local zone does.
#[derive(Clone, Copy)]
enum Zone {
    /// It blocks each name that has no data.
    Blocks = 1,
    /// It blocks every name, whatever its data.
    AlwaysBlocks = 2,
    /// It answers for every name with the data of its own.
    Redirects = 4,
    /// It resolves each name that has no data.
    Passes = 8,
    /// It resolves each name that has no data of the type that was asked.
    PassesTypes = 16,
    /// It resolves every name, whatever its data.
    AlwaysPasses = 32,
}

impl Zone {
    /// `None` if `kind` makes no zone. `nodefault` only takes away one that is built in.
    fn of(kind: &str) -> Option<Self> {
        Some(match kind {
            "deny" | "refuse" | "static" | "inform_deny" | "always_null" => Self::Blocks,
            "always_deny" | "always_refuse" | "always_nxdomain" | "always_nodata" => {
                Self::AlwaysBlocks
            }
            "redirect" | "inform_redirect" => Self::Redirects,
            "transparent" | "inform" | "noview" | "ipset" => Self::Passes,
            "typetransparent" => Self::PassesTypes,
            "always_transparent" | "block_a" => Self::AlwaysPasses,
            _ => return None,
        })
    }

    fn blocks(self) -> bool {
        matches!(self, Self::Blocks | Self::AlwaysBlocks | Self::Redirects)
    }
}

/// What a record of local data gives to whoever asks for an address.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Data {
    /// An address that can be reached, or an alias.
    Host,
    /// A null address.
    Sink,
    /// Nothing, since it is of another type.
    Other,
}

impl Data {
    fn of(kind: &str, data: &str) -> Self {
        let is = |name: &str| kind.eq_ignore_ascii_case(name);
        let (value, _) = zone::split_word(data);
        if !(is("A") || is("AAAA") || is("CNAME")) {
            Self::Other
        } else if value == "." || shape::is_sink(value) {
            Self::Sink
        } else {
            Self::Host
        }
    }
}

pub(super) fn is_setting(line: &str) -> bool {
    line == "server:" || line.starts_with("local-zone:") || line.starts_with("local-data:")
}

pub(super) fn read(line: ListLine, state: &mut ListState, rows: &mut LineRecords) {
    let text = line.whole.trim_matches(shape::is_blank);
    let text = text.strip_prefix("server:").map_or(text, str::trim_start);
    if let Some(rest) = text.strip_prefix("local-zone:") {
        read_local_zone(rest, state, rows);
    } else if let Some(rest) = text.strip_prefix("local-data:") {
        read_local_data(rest, state, rows);
    } else {
        rows.is_frame = line.entry == "server:";
    }
    let rest = line.entry.split_once("local-").map_or("", |(_, rest)| rest);
    if rest.contains("local-zone:") || rest.contains("local-data:") {
        rows.leave_out("settings after the first on a line");
    }
}

/// Reads `"name" type`, which covers the name and all below it.
fn read_local_zone(text: &str, state: &ListState, rows: &mut LineRecords) {
    let (name, rest) = first_value(text);
    let (kind, _) = first_value(rest);
    let name = name.trim_end_matches('.');
    if !shape::is_name(name) {
        return;
    }
    match Zone::of(kind) {
        Some(zone) if zone.blocks() => rows.push(&[name, kind, ""]),
        Some(_) if state.has_rules => rows.push(&[&format!("@@{name}"), kind, ""]),
        Some(_) => rows.leave_out(RESOLVED),
        None => rows.leave_out("zones of a type that neither blocks nor lifts"),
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
    match (Data::of(kind, data), state.has_rules) {
        (Data::Host, true) => rows.push(&[&format!("@@|{name}^"), kind, data]),
        (Data::Host, false) => rows.leave_out(RESOLVED),
        (_, true) => rows.push(&[&format!("|{name}^"), kind, data]),
        (_, false) => rows.push(&[name, kind, data]),
    }
}

const RESOLVED: &str = "names that Unbound resolves";

/// The first value in `text`, which is a word or lies within quotes, and what follows it.
fn first_value(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    match text.as_bytes().first() {
        Some(&quote @ (b'"' | b'\'')) => memchr::memchr(quote, &text.as_bytes()[1..])
            .map_or(("", ""), |end| (&text[1..=end], &text[end + 2..])),
        _ => text.split_once([' ', '\t', '#']).unwrap_or((text, "")),
    }
}

/// What local data means depends on the zone that it lies in.
pub(super) const INTERPLAY: Interplay = Interplay { cause: "@@", facts, amend };

/// The fact that a name has a null address. The bits below it are those of [`Zone`].
const IS_SUNK: u8 = 64;

fn facts(row: Row) -> u8 {
    match Zone::of(row.kind) {
        Some(zone) => zone as u8,
        None if Data::of(row.kind, row.data) == Data::Sink => IS_SUNK,
        None => 0,
    }
}

/// Overrides the rule of local data that its zone ignores, or lifts the zone that it redirects to a host.
fn amend(row: Row, facts: &mut Facts, added: &mut Added) {
    if Zone::of(row.kind).is_some() {
        return;
    }
    let name = row.name();
    let own = facts.of(name);
    let mut zones = upwards(name).map(|above| facts.of(above) & !IS_SUNK);
    let closest = zones.find(|&zone| zone != 0).unwrap_or(0);
    let lies_in = |zone: Zone| closest == zone as u8;

    let key = match Data::of(row.kind, row.data) {
        Data::Host if lies_in(Zone::AlwaysBlocks) => format!("|{name}^$important"),
        Data::Host if own & Zone::Redirects as u8 != 0 => format!("@@{name}"),
        Data::Sink | Data::Other if lies_in(Zone::AlwaysPasses) => format!("@@|{name}^"),
        Data::Other if lies_in(Zone::PassesTypes) && own & IS_SUNK == 0 => format!("@@|{name}^"),
        _ => return,
    };
    added.push(&key, row.kind, row.data);
}
