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
        let mut dataset = Self {
            matching,
            default: Value::USUAL,
            variables: Variables::default(),
            max_range: if is_set { u32::MAX.into() } else { u64::MAX },
            has_begun: false,
        };
        // What names its own type is a whole dataset, as an export is, and follows no other.
        let follows = kind::declared_type(text).is_none();
        for line in options.context.settings.iter().filter(|_| follows) {
            match Line::parse(line) {
                Line::Setting { name, value } => dataset.variables.set(name, value),
                _ => dataset.set_default(line).unwrap_or_default(),
            }
        }
        Ok(dataset)
    }

    /// The lines that would set the variables and the default as they are now.
    pub fn settings(&self) -> impl Iterator<Item = String> {
        let Value { address, text } = &self.default;
        self.variables.lines().chain([format!(":{address}:{text}")])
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
        let line = Line::parse(line);
        rows.is_comment = matches!(line, Line::Comment);
        let outcome = match line {
            Line::Comment => Ok(()),
            Line::Setting { name, value } => {
                self.read_setting(name, value, rows);
                Ok(())
            }
            Line::Default(written) => self.set_default(written),
            Line::Entry(entry) if entry.is_spaced_range() => {
                rows.refuse(
                    "has blanks within its range, so to rbldnsd it is one address and a text: write first-last or address/length",
                );
                Ok(())
            }
            Line::Entry(entry) => {
                self.has_begun = true;
                self.read_entry(entry, rows)
            }
        };
        match outcome {
            Ok(()) => rows.is_frame = true,
            Err(reason) => rows.leave_out(reason),
        }
    }

    fn set_default(&mut self, written: &str) -> Result<(), &'static str> {
        self.default = Value::USUAL.amended_by(written).ok_or(BAD_VALUES)?.into_owned();
        Ok(())
    }

    fn read_setting(&mut self, name: &str, value: &str, rows: &mut LineRecords) {
        match name.to_ascii_uppercase().as_str() {
            "MAXRANGE4" => {
                self.max_range = self.max_range.min(range_size(value).unwrap_or(u64::MAX))
            }
            "DATASET" if self.has_begun => {
                rows.refuse(
                    "begins a second dataset, and a table holds one: give each a file of its own",
                );
            }
            "DATASET" => self.has_begun = true,
            _ => self.variables.set(name, value),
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
