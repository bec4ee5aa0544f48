//! Reads a dataset a line at a time.

use super::{
    entry::Addresses,
    kind,
    line::{Entry, Line},
    value::{Value, Variables},
};
use crate::{
    error::Result,
    input::{lists::line::LineRecords, options::Options, text::Text},
    table::{
        Match,
        keys::{Matching, rbldnsd::Precedence},
    },
};

/// A dataset's type, and what its earlier lines have set.
pub(in crate::input::lists) struct Dataset {
    pub matching: Matching,
    default: Value<'static>,
    variables: Variables,
    /// The most IPv4 addresses that one entry may cover.
    max_range: u64,
    /// Whether a `$DATASET` line or an entry has been read.
    has_begun: bool,
}

impl Dataset {
    pub fn new(text: &Text, options: &Options) -> Result<Self> {
        let matching = kind::matching(text, options)?;
        // An ip4set has no place for the network of all addresses.
        let is_set = matching.rbldnsd == Some(Precedence::Octets);
        Ok(Self {
            matching,
            default: Value::USUAL,
            variables: Variables::default(),
            max_range: if is_set { u32::MAX.into() } else { u64::MAX },
            has_begun: false,
        })
    }

    /// For the user: which entries answer where several cover a key.
    pub fn describe(&self) -> &'static str {
        match (self.matching.kind, self.matching.rbldnsd) {
            (Match::Domain, _) => "as a dnset",
            (_, Some(Precedence::Octets)) => "as an ip4set",
            _ => "as a trie, in which the longest prefix answers",
        }
    }

    pub fn read(&mut self, line: &str, rows: &mut LineRecords) {
        match Line::parse(line) {
            Line::Comment => rows.is_frame = true,
            Line::Setting { name, value } => self.read_setting(name, value, rows),
            Line::Default(written) => match Value::USUAL.amended_by(written) {
                Some(value) => {
                    self.default = value.into_owned();
                    rows.is_frame = true;
                }
                None => rows.leave_out(BAD_VALUES),
            },
            Line::Entry(entry) => {
                self.has_begun = true;
                if let Err(reason) = self.read_entry(entry, rows) {
                    rows.leave_out(reason);
                }
            }
        }
    }

    fn read_setting(&mut self, name: &str, value: &str, rows: &mut LineRecords) {
        rows.is_frame = true;
        match name.to_ascii_uppercase().as_bytes() {
            &[name @ (b'0'..=b'9' | b'=')] if !value.is_empty() => {
                self.variables.set(name.into(), value);
            }
            b"MAXRANGE4" => {
                self.max_range = self.max_range.min(range_size(value).unwrap_or(u64::MAX))
            }
            b"DATASET" if self.has_begun => {
                rows.refuse(
                    "begins a second dataset, and a table holds one: give each a file of its own",
                );
            }
            b"DATASET" => self.has_begun = true,
            _ => {}
        }
    }

    /// Adds the record of `entry`, or says why rbldnsd would skip it.
    fn read_entry(&self, entry: Entry, rows: &mut LineRecords) -> Result<(), &'static str> {
        let (rule, written) = match self.matching.kind {
            Match::Domain => (entry.name().into(), entry.name_and_value().1),
            _ => self.network_and_value(entry)?,
        };
        if entry.is_exclusion {
            rows.push(&[&format!("!{rule}"), "", ""]);
            return Ok(());
        }

        let value = self.default.amended_by(written).ok_or(BAD_VALUES)?;
        // In a dnset `$` is the entry's own name. Otherwise it is the address, which only a lookup knows.
        let subject = match self.matching.kind {
            Match::Domain => rule.trim_start_matches('*').trim_matches('.').to_lowercase(),
            _ => "$".into(),
        };
        rows.push(&[&rule, &value.address, &self.variables.expand(&value.text, &subject)]);
        Ok(())
    }

    /// The addresses of `entry` as a rule, and the value that follows them.
    fn network_and_value<'a>(&self, entry: Entry<'a>) -> Result<(String, &'a str), &'static str> {
        let (addresses, value) =
            Addresses::parse(entry.text).ok_or("lines that hold no address or range")?;
        if addresses.has_host_bits() {
            return Err("networks with host bits set, which rbldnsd refuses");
        }
        if addresses.ip4_count().is_some_and(|count| count > self.max_range) {
            return Err("ranges that are wider than the dataset allows");
        }
        Ok((addresses.to_string(), value.trim_start()))
    }
}

const BAD_VALUES: &str = "lines whose value is not :address:text";

/// Parses the size of a range of IPv4, which is a number of addresses or `/bits`.
fn range_size(text: &str) -> Option<u64> {
    match text.strip_prefix('/') {
        Some(bits) => Some(1 << 32_u32.checked_sub(bits.parse().ok()?)?),
        None => text.parse().ok().filter(|&size| size > 0),
    }
}
