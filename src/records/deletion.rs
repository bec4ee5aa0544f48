//! A key to delete as a user wrote it, and the stored keys or rules that it may mean.

use super::stream::{ExistingTable, StoredDialect};
use crate::table::{Fields, Format, Keying, Match};

/// One line of keys to delete.
#[derive(Default)]
pub(crate) struct Deletion {
    pub line: String,
    /// What the line gives if it is read as one of the table's input. It is empty if that is nothing.
    pub as_input: Reading,
    /// That reading's row, if it counts only where the table has this very row. A bare key may hold a
    /// delimiter too, as `Smith, John` does.
    pub row: Option<Fields>,
    /// Whether that reading is of exceptions which have the identity of the rules that they lift.
    pub passes: bool,
    /// Whether the line has no such reading, because the table's inputs would each give it another.
    pub is_ambiguous: bool,
    /// Whether the line may be given twice, so that its second time must not take what its first left.
    pub may_be_repeated: bool,
}

/// One way to read a line: the identities that are then deleted together.
pub(crate) type Reading = Vec<Vec<u8>>;

impl Deletion {
    /// The deletion of a bare key or rule.
    pub fn new(line: String) -> Self {
        Self { line, ..Self::default() }
    }

    /// Whether the line is an exception such as `@@name` or `!name`, in a table of this `keying`.
    pub fn is_exception(&self, keying: &Keying) -> bool {
        let as_key = keying.matching.as_ref().map(|own| own.rule(self.line.trim(), ""));
        self.passes || matches!(as_key, Some(Ok(rule)) if rule.passes)
    }

    /// Whether the line is a bare name that may stand for an exception, as a zone's owner does. Where
    /// exceptions are written with `!`, no bare name does.
    pub fn may_name_exception(&self, keying: &Keying) -> bool {
        let has_mark = keying.matching.iter().any(|own| own.exclusions || own.rbldnsd.is_some());
        !has_mark && !self.may_be_repeated && keying.identity_of(&self.line).is_ok()
    }

    /// For each of `deletions`, the ways to read it in `table`, none of them empty. The first of which
    /// the table has any record is the one that counts.
    pub fn readings(deletions: &[Self], table: ExistingTable) -> Vec<Vec<Reading>> {
        let keying = table.manifest.keying();
        let format = table.dialect.and_then(StoredDialect::format);
        let joins_lists = table.dialect.is_some_and(StoredDialect::joins_inputs);
        let of_one = |deletion: &Self| {
            let mut readings = as_key(&deletion.line, keying, format);
            if joins_lists && keying.kind() == Match::Domain {
                readings.push(as_zone_owner(deletion.line.trim(), keying));
            }
            readings.push(deletion.as_input.clone());
            readings.retain(|reading| !reading.is_empty());
            readings.dedup();
            readings
        };
        deletions.iter().map(of_one).collect()
    }
}

/// The ways to read `line` as a bare key, in a table whose input had this `format`.
fn as_key(line: &str, keying: &Keying, format: Option<Format>) -> Vec<Reading> {
    let all_of = |keys: &[&str]| keys.iter().flat_map(|key| keying.identity_of(key)).collect();
    let name = line.trim();
    match (keying.kind(), format) {
        // In dnsmasq a wildcard covers only the names below, and is stored so.
        (Match::Domain, Some(Format::Dnsmasq)) if name.starts_with("*.") => {
            vec![all_of(&[&format!("||{name}^")])]
        }
        // In Unbound a name may be a zone, and have data of its own too.
        (Match::Domain, Some(Format::Unbound)) => vec![all_of(&[name, &format!("|{name}^")])],
        // `ab-cd` is a range of prefixes, or one prefix with a hyphen.
        (Match::Prefix, _) => {
            let whole =
                keying.matching.iter().flat_map(|own| own.rule(&keying.normalize(line), ""));
            vec![all_of(&[line]), whole.map(|rule| rule.identity()).collect()]
        }
        _ => vec![all_of(&[line])],
    }
}

/// The rule that a bare `name` is to a zone or to dnsmasq, as a table of several lists stores it: the
/// name alone, or if it is a wildcard, only the names below.
fn as_zone_owner(name: &str, keying: &Keying) -> Reading {
    let anchor = if name.starts_with("*.") { "||" } else { "|" };
    keying.identity_of(&format!("{anchor}{name}^")).into_iter().collect()
}
