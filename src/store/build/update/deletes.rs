//! Works out what a user's lines to delete mean. Where a line can be read in several ways, the table decides.

use std::collections::{BTreeMap, HashSet};

use itertools::Itertools;
use rayon::prelude::*;

use super::{UpdateContext, merge::LowerCounts};
use crate::{
    error::Result,
    records::{Deletion, ExistingTable, Reading, Tally, excerpt},
    store::maintain::RecordReader,
    table::{Fields, Keying, Match, keys::Place},
};

/// What lines to delete come to.
#[derive(Default)]
pub(super) struct Deletes {
    /// The identities that lose all their records, or have none.
    pub gone: HashSet<Vec<u8>>,
    /// The identities that lose only their exceptions or only their rules, with the records that stay.
    pub thinned: BTreeMap<Vec<u8>, Vec<Fields>>,
}

/// One line, and the reading of it that counts.
struct Meaning<'a> {
    deletion: &'a Deletion,
    identities: Reading,
    /// What the line is as a bare key, if it was taken for a row that the table may not have.
    as_bare_key: Option<&'a [u8]>,
}

pub(super) fn resolve(context: &mut UpdateContext, deletions: &[Deletion]) -> Result<Deletes> {
    let UpdateContext { stored, output, report, hider, .. } = context;
    let keying = &stored.manifest.keying().clone();
    let table = ExistingTable { manifest: &stored.manifest, dialect: output.dialect() };
    let mut readings = Deletion::readings(deletions, table);
    if let Some(hider) = hider {
        let keys = readings.par_iter_mut().flatten().flatten().filter(|key| !key.is_empty());
        keys.try_for_each(|key| hider.entry(key, &[]).map(|(tag, _)| *key = tag))?;
    }

    let held = held_among_unclear(stored, &readings)?;
    let mut meanings = Vec::new();
    let mut no_rules = Tally::default();
    for (deletion, readings) in deletions.iter().zip(&readings) {
        match Meaning::choose(deletion, readings, &held) {
            Some(meaning) => meanings.push(meaning),
            None => no_rules.add(|| excerpt(&deletion.line)),
        }
    }

    // An exception may have the identity of the rule that it lifts, so only the records tell them apart.
    let may_have_exceptions = matches!(keying.kind(), Match::Domain | Match::Network);
    let needs_records = |meaning: &&Meaning| may_have_exceptions || meaning.as_bare_key.is_some();
    let sought = meanings.iter().filter(needs_records).flat_map(|meaning| &meaning.identities);
    let records = stored.records_of(&sought.map(Vec::as_slice).collect_vec())?;

    let mut deletes = Deletes::default();
    let mut no_exceptions = Tally::default();
    let mut only_exceptions = Tally::default();
    let is_exception = |record: &Fields| keying.rule(record).is_ok_and(|rule| rule.passes);
    for Meaning { deletion, identities, as_bare_key } in meanings {
        for identity in identities {
            let own = records.get(&identity).map_or(&[][..], Vec::as_slice);
            let exceptions =
                own.iter().filter(|record| may_have_exceptions && is_exception(record)).count();
            if deletion.is_exception(keying) {
                if !deletes.remove(identity, own, is_exception) {
                    no_exceptions.add(|| excerpt(&deletion.line));
                }
            } else if exceptions > 0
                && (exceptions < own.len() || !deletion.may_name_exception(keying))
            {
                if !deletes.remove(identity, own, |record| !is_exception(record)) {
                    only_exceptions.add(|| excerpt(&deletion.line));
                }
            } else if let (Some(key), Some(row)) = (as_bare_key, &deletion.row)
                && !own.iter().any(|record| is_row(keying, record, row))
            {
                deletes.gone.insert(key.into());
            } else {
                deletes.gone.insert(identity);
            }
        }
    }
    deletes.gone.remove(&[][..]);
    deletes.thinned.retain(|identity, _| !deletes.gone.contains(identity));

    let what = format!("lines to delete that are no {} rule, skipped", keying.kind());
    report.warnings.extend(no_rules.report(&what, ""));
    report.warnings.extend(no_exceptions.report("exceptions to delete that the table lacks", ""));
    let what = "rules to delete of which the table has only an exception, which stays";
    report.warnings.extend(only_exceptions.report(what, ""));
    Ok(deletes)
}

impl<'a> Meaning<'a> {
    /// The first of a line's `readings` of which some identity is `held`, or else the first of all.
    fn choose(
        deletion: &'a Deletion,
        readings: &'a [Reading],
        held: &HashSet<&[u8]>,
    ) -> Option<Self> {
        let first = &readings.first()?[0];
        for (number, reading) in readings.iter().enumerate() {
            let identities = reading
                .iter()
                .filter(|identity| held.contains(&identity[..]))
                .cloned()
                .collect_vec();
            if !identities.is_empty() {
                let is_row = deletion.row.is_some() && number > 0 && number + 1 == readings.len();
                return Some(Self { deletion, identities, as_bare_key: is_row.then_some(first) });
            }
        }
        Some(Self { deletion, identities: vec![first.clone()], as_bare_key: None })
    }
}

impl Deletes {
    /// Takes out those of the `records` of `identity` that are to `go`, and says whether there were any.
    fn remove(
        &mut self,
        identity: Vec<u8>,
        records: &[Fields],
        go: impl Fn(&Fields) -> bool,
    ) -> bool {
        if !records.iter().any(&go) {
            return false;
        }
        let staying = self.thinned.entry(identity.clone()).or_insert_with(|| records.to_vec());
        staying.retain(|record| !go(record));
        if staying.is_empty() {
            self.gone.insert(identity);
        }
        true
    }
}

/// The identities that the table has records of, among those of lines that could mean more than one.
fn held_among_unclear<'a>(
    stored: &RecordReader,
    readings: &'a [Vec<Reading>],
) -> Result<HashSet<&'a [u8]>> {
    let is_unclear = |readings: &&Vec<Reading>| readings.iter().flatten().nth(1).is_some();
    let unclear = readings
        .iter()
        .filter(is_unclear)
        .flatten()
        .flatten()
        .map(Vec::as_slice)
        .unique()
        .collect_vec();
    let counts = LowerCounts::seek(stored, stored.manifest.top(), &unclear)?;
    let held = unclear.into_iter().zip(counts.records).filter(|&(_, records)| records > 0);
    Ok(held.map(|(identity, _)| identity).collect())
}

/// Whether the stored `record` has every cell of `row`. Their keys are known to match.
fn is_row(keying: &Keying, record: &Fields, row: &Fields) -> bool {
    let Ok(record) = keying.with_key(record, "") else { return false };
    row.iter()
        .enumerate()
        .all(|(at, cell)| keying.place == Place::Cell(at) || cell == record.get(at))
}
