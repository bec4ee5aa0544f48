//! Rules as rbldnsd has them: only the most specific entries over a key answer for it.
//!
//! A record is a row of [`COLUMNS`]. Its text is a template, in which `$` stands for the address
//! that was asked, and `$$` for a dollar sign.

use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

use super::{
    Match,
    domain::{self, Coverage},
    network,
    rule::{Flaw, Rule, Span},
};
use crate::{error::Result, table::Fields};

/// The first columns of every record: its rule, and the A and TXT records that answer for it.
pub(crate) const COLUMNS: [&str; 3] = ["entry", "address", "text"];
/// The most bytes that rbldnsd puts in a TXT record.
pub(crate) const MAX_TEXT_BYTES: usize = 254;

/// Which of the entries over a key are the most specific.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Precedence {
    /// The longest prefix or name, as in an ip4trie, an ip6trie or a dnset.
    #[default]
    Narrowest,
    /// As in an ip4set, which cuts each range into networks of 8, 16, 24 and 32 bits. So a /25 is as
    /// specific as one address.
    Octets,
}

/// Parses `text` as an entry of a table of this `kind`, less the `!` of an exclusion.
pub(super) fn rule(kind: Match, text: &str) -> Result<Rule, Flaw> {
    match kind {
        Match::Domain => Ok(name_span(text).ok_or(Flaw::NoRule)?.into()),
        _ => network::rule(text),
    }
}

/// What an entry of a dnset covers: `name` itself, `*.name` the names below it, and `.name` both.
fn name_span(text: &str) -> Option<Span> {
    // A dnset holds what is asked over DNS, where an address is written backwards.
    if let Ok(backwards) = text.parse::<Ipv4Addr>() {
        let point = network::point(Ipv4Addr::from_bits(backwards.to_bits().swap_bytes()).into());
        return Some(Span::through(point.clone(), point));
    }
    if let Some(parent) = text.strip_prefix("*.") {
        domain::name_span(parent, Coverage::Below)
    } else if let Some(name) = text.strip_prefix('.') {
        domain::name_span(name, Coverage::Both)
    } else {
        domain::name_span(text, Coverage::Itself)
    }
}

impl Precedence {
    /// The records that answer for `point`, of all the `rules` that cover it: those of the most
    /// specific, unless one of them is an exclusion.
    pub(super) fn answers(
        self,
        mut rules: Vec<(Rule, Fields)>,
        point: &[u8],
    ) -> Result<Vec<Fields>> {
        let best = rules.iter().map(|(rule, _)| self.specificity(&rule.span, point)).max();
        rules.retain(|(rule, _)| Some(self.specificity(&rule.span, point)) == best);
        if rules.iter().any(|(rule, _)| rule.passes) {
            return Ok(Vec::new());
        }
        rules.sort_by_cached_key(|(rule, _)| rule.rank());

        let asked = network::address_at(point).map(|address| address.to_string());
        let asked = asked.unwrap_or_default();
        rules.iter().map(|(_, record)| filled_in(record, &asked)).collect()
    }

    /// How closely `span` fits the `point` that it covers. For an address, it is the length of the
    /// widest network around it within the span. For a name, it is the length of the entry's own.
    fn specificity(self, span: &Span, point: &[u8]) -> u32 {
        let ends = network::ends(span);
        let (Some(address), Some((first, last))) = (network::address_at(point), ends) else {
            return span.start.len().min(span.end.len()) as u32;
        };
        let length = shortest_prefix_within(address, first, last);
        match (self, address) {
            (Self::Octets, IpAddr::V4(_)) => length.next_multiple_of(8).max(8),
            _ => length,
        }
    }
}

/// The length of the widest network that holds `address` and lies from `first` through `last`.
fn shortest_prefix_within(address: IpAddr, first: IpAddr, last: IpAddr) -> u32 {
    let (bits, width) = network::bits_and_width(address);
    let (first, _) = network::bits_and_width(first);
    let (last, _) = network::bits_and_width(last);
    let fits = |length: &u32| {
        let hosts = u128::MAX.unbounded_shr(128 - width + length);
        first <= bits & !hosts && bits | hosts <= last
    };
    (0..width).find(fits).unwrap_or(width)
}

/// `record`, with the address that was `asked` put into its text.
fn filled_in(record: &Fields, asked: &str) -> Result<Fields> {
    let mut text = String::new();
    let mut template = record.text(2)?.chars().peekable();
    while text.len() < MAX_TEXT_BYTES
        && let Some(next) = template.next()
    {
        if next == '$' && template.next_if_eq(&'$').is_none() {
            text.push_str(asked);
        } else {
            text.push(next);
        }
    }
    text.truncate(text.floor_char_boundary(MAX_TEXT_BYTES));
    Ok([record.get(0), record.get(1), text.as_bytes()]
        .into_iter()
        .chain(record.iter().skip(3))
        .collect())
}
