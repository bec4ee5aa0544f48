//! The ways in which a key can match a record.

use std::{fmt, str::FromStr};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{
    domain, network,
    rbldnsd::{self, Precedence},
    rule::{Flaw, Rule, Span, in_force},
};
use crate::{
    error::{Error, Result, error},
    table::{Fields, Schema},
};

/// Which keys find a record. In all but [`Self::Exact`], a record's key is a *rule* that covers many.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Match {
    /// A record is found by its own key alone.
    #[default]
    Exact,
    /// A record is found by its domain name, any name below that, or a URL with such a host.
    Domain,
    /// A record is found by any IP address in its network or range.
    Network,
    /// A record is found by any key that begins with its own.
    Prefix,
}

impl Match {
    const ALL: [Self; 4] = [Self::Exact, Self::Domain, Self::Network, Self::Prefix];

    /// Whether keys are rules for hosts or addresses. Those can be told from other text, and may have exceptions.
    pub(crate) fn is_of_hosts(self) -> bool {
        matches!(self, Self::Domain | Self::Network)
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Domain => "domain",
            Self::Network => "network",
            Self::Prefix => "prefix",
        })
    }
}

impl FromStr for Match {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|kind| kind.to_string() == name).ok_or_else(|| {
            let all = Self::ALL.iter().join(", ");
            error!(Invalid, "there is no way of matching {name:?}; there are {all}")
        })
    }
}

/// How a table's rules are written: the `match` member of a manifest.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Matching {
    /// The kind of rule. Never [`Match::Exact`].
    pub kind: Match,
    /// The column that holds the end of a record's range, if its key is only the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last: Option<Column>,
    /// How that column gives the end.
    #[serde(default, skip_serializing_if = "Extent::is_last")]
    pub holds: Extent,
    /// Whether names mean what they do in a DNS zone: `name` only itself, and `*.name` only those below.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub zone: bool,
    /// Whether `!` before a rule makes it pass, so that an exception of any format can be written.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exclusions: bool,
    /// Which entries answer for a key, if the rules are those of rbldnsd.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rbldnsd: Option<Precedence>,
}

/// How a column says where the range that a key begins ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Extent {
    /// It has the last address or prefix.
    #[default]
    Last,
    /// It has a prefix length or a mask.
    Length,
    /// It has a number of addresses.
    Count,
}

impl Extent {
    fn is_last(&self) -> bool {
        *self == Self::Last
    }

    /// The setting that names such a column.
    #[cfg(feature = "shares")]
    pub fn hint(self) -> crate::Hint {
        match self {
            Self::Last => crate::Hint::Last,
            Self::Length => crate::Hint::Length,
            Self::Count => crate::Hint::Count,
        }
    }
}

/// A cell of a row, from 0, or a member of a JSON object.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Column {
    Cell(usize),
    Member(String),
}

impl Matching {
    /// Rules of the given `kind` that are written in the key alone, and not as in a DNS zone.
    pub fn plain(kind: Match) -> Self {
        Self {
            kind,
            last: None,
            holds: Extent::Last,
            zone: false,
            exclusions: false,
            rbldnsd: None,
        }
    }

    /// Rules of the given `kind` from lists in several formats, each as [`Self::write`] gives it.
    pub fn merged(kind: Match) -> Self {
        Self { exclusions: kind != Match::Prefix, ..Self::plain(kind) }
    }

    /// Whether the clients of format 3 would not know how these rules are written.
    pub fn needs_format_4(&self) -> bool {
        self.exclusions || self.rbldnsd.is_some() || !self.holds.is_last()
    }

    /// Whether records of `schema` can hold rules that are written this way.
    pub fn suits(&self, schema: &Schema) -> bool {
        if self.rbldnsd.is_some() {
            return *self == Self { rbldnsd: self.rbldnsd, ..Self::plain(self.kind) }
                && self.kind.is_of_hosts()
                && matches!(schema, Schema::Csv { columns, key: 0, .. } if columns.iter().take(rbldnsd::COLUMNS.len()).eq(rbldnsd::COLUMNS));
        }
        let has_last = match (&self.last, schema) {
            (_, Schema::Raw { .. }) => false,
            (None, _) => true,
            (Some(Column::Cell(_)), Schema::Csv { .. })
            | (Some(Column::Member(_)), Schema::Jsonl { .. }) => self.kind != Match::Domain,
            (Some(_), _) => false,
        };
        let has_extent = self.holds.is_last() || self.kind == Match::Network && self.last.is_some();
        has_last
            && has_extent
            && self.kind != Match::Exact
            && (!self.zone || self.kind == Match::Domain)
    }

    /// Parses the rule in a record's `key`. Unless `last` is empty, it gives the end of a
    /// range that `key` starts.
    pub fn rule(&self, key: &str, last: &str) -> Result<Rule, Flaw> {
        let excluded = key.strip_prefix('!').filter(|_| self.exclusions || self.rbldnsd.is_some());
        match excluded {
            Some(key) => Ok(Rule { passes: true, ..self.unmarked_rule(key, last)? }),
            None => self.unmarked_rule(key, last),
        }
    }

    /// Like [`Self::rule`], for a `key` that is no exclusion.
    fn unmarked_rule(&self, key: &str, last: &str) -> Result<Rule, Flaw> {
        match (self.kind, last) {
            _ if self.rbldnsd.is_some() => rbldnsd::rule(self.kind, key),
            (Match::Domain, _) if self.zone => domain::rule(key, domain::Convention::Zone),
            (Match::Domain, _) => domain::rule(key, domain::Convention::Blocklist),
            (Match::Network, "") if self.last.is_none() || !self.holds.is_last() => {
                network::rule(key)
            }
            (Match::Network, "") => network::rule(key).or_else(|_| network::range(key, key)),
            (Match::Network, _) => match self.holds {
                Extent::Last => network::range(key, last),
                Extent::Length => network::with_length(key, last),
                Extent::Count => network::with_count(key, last),
            },
            _ if key.is_empty() => Err(Flaw::NoRule),
            (Match::Prefix | Match::Exact, _) => {
                let last = if last.is_empty() { key } else { last };
                let span = Span::of_prefixes(key.as_bytes().into(), last.as_bytes().into());
                if span.start < span.end { Ok(span.into()) } else { Err(Flaw::Reversed) }
            }
        }
    }

    /// The key that states `rule`, which is of domains or networks, in a [merged](Self::merged) table.
    pub fn write(&self, rule: &Rule) -> String {
        let text = match self.kind {
            Match::Domain => domain::write(rule),
            _ => network::write(&rule.span),
        };
        if rule.passes { format!("!{text}") } else { text }
    }

    /// The records that a lookup of `point` returns, of all the `rules` that cover it.
    pub fn answers(&self, rules: Vec<(Rule, Fields)>, point: &[u8]) -> Result<Vec<Fields>> {
        match self.rbldnsd {
            Some(precedence) => precedence.answers(rules, point),
            None => Ok(in_force(rules).collect()),
        }
    }

    /// A key that lies at `point`, where some rule starts.
    pub fn spell(&self, point: &[u8]) -> String {
        match (self.kind, network::address_at(point)) {
            (Match::Domain | Match::Network, Some(address)) => address.to_string(),
            (Match::Domain, None) => domain::name_at(point),
            _ => String::from_utf8_lossy(point).into(),
        }
    }
}
