//! Tells whether a text is a dataset of rbldnsd, and of which type.

use std::{collections::HashSet, net::IpAddr};

use itertools::Itertools;

use super::{
    entry::Addresses,
    line::{Entry, Line},
    value::Value,
};
use crate::{
    error::{Hint, Result, ensure, error},
    input::{
        lists::{comments::SAMPLE_LINES, sample::ListSample},
        options::Options,
        shape,
        text::Text,
    },
    table::{
        Match,
        keys::{Matching, rbldnsd::Precedence},
    },
};

/// The types of dataset, and how the entries of each match.
const TYPES: [(&str, Match, Precedence); 6] = [
    ("ip4set", Match::Network, Precedence::Octets),
    ("ip4tset", Match::Network, Precedence::Narrowest),
    ("ip4trie", Match::Network, Precedence::Narrowest),
    ("ip6trie", Match::Network, Precedence::Narrowest),
    ("ip6tset", Match::Network, Precedence::Narrowest),
    ("dnset", Match::Domain, Precedence::Narrowest),
];

/// Whether the text has entries as rbldnsd's are, and some line that no other list would have.
pub(in crate::input::lists) fn recognizes(sample: &ListSample) -> bool {
    let options = sample.options;
    if !sample.may_be_cut() || !options.may_be_rbldnsd() {
        return false;
    }
    let entries = entries(sample.text).take(SAMPLE_LINES).collect_vec();
    let is_listing = |entry: &Entry| {
        Addresses::parse(entry.text).is_some()
            || shape::is_domain(entry.name().trim_start_matches(['*', '.']))
    };
    // Elsewhere a `!` begins a comment, which may be any text.
    let listings = entries.iter().filter(|entry| !entry.is_exclusion);
    if !shape::most(listings, is_listing) || entries.iter().any(|entry| entry.is_spaced_range()) {
        return false;
    }
    // A zone file has a `$TTL` too, but a record after each name.
    let has_ttl = lines(sample.text).any(|line| matches!(line, Line::Setting { name: "TTL", .. }));
    lines(sample.text).any(is_telltale)
        || has_ttl && shape::most(&entries, |entry| entry.name_and_value().1.is_empty())
        || options.has_host_rules() && has_exclusion(sample.text, &entries)
}

/// Whether `line` sets a value or a variable, or describes a dataset.
fn is_telltale(line: Line) -> bool {
    let is_value = |text: &str| text.starts_with(':') && Value::USUAL.amended_by(text).is_some();
    match line {
        Line::Default(value) => is_value(value),
        Line::Setting { name, .. } => {
            ["SOA", "NS", "TIMESTAMP", "MAXRANGE4", "DATASET", "="].contains(&name)
        }
        Line::Entry(entry) => {
            let (_, value) = entry.name_and_value();
            is_value(value) && value.matches(':').count() > 1
        }
        Line::Comment => false,
    }
}

/// Whether `text` excludes addresses, or a name below a wildcard among its `first` entries. Any
/// other name after `!` is more likely to have been commented out.
fn has_exclusion(text: &Text, first: &[Entry]) -> bool {
    let parents = first.iter().map(|entry| entry.name().trim_start_matches('*'));
    let parents: HashSet<_> = parents.filter(|name| name.starts_with('.')).collect();
    let mut exclusions = entries(text).filter(|entry| entry.is_exclusion);
    exclusions.any(|entry| {
        let (name, value) = entry.name_and_value();
        let is_bare = value.is_empty() || value.starts_with(['#', ';']);
        let is_below_wildcard =
            || name.match_indices('.').take(127).any(|(at, _)| parents.contains(&name[at..]));
        // A date or a time in a comment would pass for a short prefix.
        let is_address =
            name.split(['/', '-']).next().is_some_and(|first| first.parse::<IpAddr>().is_ok());
        is_bare && (is_address || is_below_wildcard())
    })
}

/// How the entries of `text` match: as the user or its `$DATASET` says, or else as they look.
pub(super) fn matching(text: &Text, options: &Options) -> Result<Matching> {
    let (kind, precedence) = match options.select.as_deref().or_else(|| declared_type(text)) {
        Some(name) => of_type(name)?,
        None => of_entries(text, options),
    };
    let chosen = options.matching.unwrap_or(kind);
    ensure!(
        chosen == kind,
        Invalid,
        hint = Hint::Matching,
        "this dataset of rbldnsd holds {kind} rules, and not {chosen} ones: leave out {hint}"
    );
    Ok(Matching { rbldnsd: Some(precedence), ..Matching::plain(kind) })
}

/// The type on the first `$DATASET` line.
pub(super) fn declared_type(text: &Text) -> Option<&str> {
    lines(text).find_map(|line| match line {
        Line::Setting { name, value } if name.eq_ignore_ascii_case("DATASET") => {
            value.split([' ', '\t', ':']).next()
        }
        _ => None,
    })
}

fn of_type(name: &str) -> Result<(Match, Precedence)> {
    let found = TYPES.into_iter().find(|(known, ..)| *known == name);
    found.map(|(_, kind, precedence)| (kind, precedence)).ok_or_else(|| {
        let all = TYPES.iter().map(|(name, ..)| name).join(", ");
        error!(Invalid, "{name:?} is no type of dataset that can be read; there are {all}")
    })
}

/// How the first entries seem to match. Only an ip4set may hold a range.
fn of_entries(text: &Text, options: &Options) -> (Match, Precedence) {
    let parsed = entries(text).map(|entry| Addresses::parse(entry.text)).collect_vec();
    let are_addresses = match options.matching {
        // A dnset may hold addresses too, and a few changes may hold nothing else.
        Some(Match::Domain) if options.table.is_some() => false,
        Some(Match::Network) if options.table.is_some() || parsed.is_empty() => true,
        _ => shape::most(&parsed, Option::is_some),
    };
    if !are_addresses {
        (Match::Domain, Precedence::Narrowest)
    } else if parsed.iter().any(|entry| matches!(entry, Some((Addresses::Range { .. }, _)))) {
        (Match::Network, Precedence::Octets)
    } else {
        (Match::Network, Precedence::Narrowest)
    }
}

fn lines(text: &Text) -> impl Iterator<Item = Line<'_>> {
    text.filled_lines().map(Line::parse)
}

fn entries(text: &Text) -> impl Iterator<Item = Entry<'_>> {
    lines(text).filter_map(|line| match line {
        Line::Entry(entry) => Some(entry),
        _ => None,
    })
}
