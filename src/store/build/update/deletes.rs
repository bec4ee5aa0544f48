//! Works out what a user's lines to delete mean. Where a line can be read in several ways, the table decides.

use std::collections::{BTreeMap, HashSet};

use itertools::Itertools;
use rayon::prelude::*;

use super::UpdateContext;
use crate::{
    error::Result,
    records::{Deletion, ExistingTable, Reading, Tally, excerpt},
    store::maintain::RecordsByIdentity,
    table::{Fields, Keying, keys::Place},
};

/// What lines to delete come to.
#[derive(Default)]
pub(super) struct Deletes {
    /// The identities that lose all their records, or have none.
    pub gone: HashSet<Vec<u8>>,
    /// The identities that lose only their exceptions or only their rules, with the records that stay.
    pub thinned: BTreeMap<Vec<u8>, Vec<Fields>>,
    pub warnings: Vec<String>,
}

/// One line, and the reading of it that counts.
struct Meaning<'a> {
    deletion: &'a Deletion,
    identities: Reading,
    /// What the line is as a bare key, if it was taken for a row that the table may not have.
    as_bare_key: Option<&'a [u8]>,
}

/// What `deletions` come to in the table that an update begins from.
pub(super) fn resolve(context: &UpdateContext, deletions: &[Deletion]) -> Result<Deletes> {
    let UpdateContext { stored, output, hider, .. } = context;
    let table = ExistingTable { manifest: &stored.manifest, dialect: output.dialect() };
    let mut readings = Deletion::readings(deletions, table);
    if let Some(hider) = hider {
        let keys = readings.par_iter_mut().flatten().flatten().filter(|key| !key.is_empty());
        keys.try_for_each(|key| hider.entry(key, &[]).map(|(tag, _)| *key = tag))?;
    }

    let keying = stored.manifest.keying();
    let records = stored.records_of(&Deletes::sought(keying, &readings))?;
    Ok(Deletes::new(keying, deletions, &readings, &records))
}

impl Deletes {
    /// The identities whose records decide what lines with these `readings` mean.
    pub fn sought<'a>(keying: &Keying, readings: &'a [Vec<Reading>]) -> Vec<&'a [u8]> {
        let is_unclear = |readings: &&Vec<Reading>| {
            may_have_exceptions(keying) || readings.iter().flatten().nth(1).is_some()
        };
        let identities = readings.iter().filter(is_unclear).flatten().flatten();
        identities.map(Vec::as_slice).unique().collect()
    }

    /// What `deletions` come to, given the `readings` of each and the `records` of those that were
    /// [sought](Self::sought).
    pub fn new(
        keying: &Keying,
        deletions: &[Deletion],
        readings: &[Vec<Reading>],
        records: &RecordsByIdentity,
    ) -> Self {
        let mut deletes = Self::default();
        let mut no_rules = Tally::default();
        let mut ambiguous = Tally::default();
        let mut no_exceptions = Tally::default();
        let mut only_exceptions = Tally::default();
        for (deletion, readings) in deletions.iter().zip(readings) {
            let shown = || excerpt(&deletion.line);
            let Some(meaning) = Meaning::choose(deletion, readings, records) else {
                let skipped = if deletion.is_ambiguous { &mut ambiguous } else { &mut no_rules };
                skipped.add(shown);
                continue;
            };
            for identity in &meaning.identities {
                let own = records.get(identity).map_or(&[][..], Vec::as_slice);
                if deletion.is_exception(keying) {
                    if !deletes.remove(identity, own, |record| is_exception(keying, record)) {
                        no_exceptions.add(shown);
                    }
                } else if meaning.spares_exceptions(keying, own) {
                    if !deletes.remove(identity, own, |record| !is_exception(keying, record)) {
                        only_exceptions.add(shown);
                    }
                } else {
                    deletes.gone.insert(
                        meaning.bare_key_unless_row(keying, own).unwrap_or(identity).into(),
                    );
                }
            }
        }
        deletes.gone.remove(&[][..]);
        deletes.thinned.retain(|identity, _| !deletes.gone.contains(identity));

        let warnings = [
            no_rules.report(
                &format!("lines to delete that are no {} rule, skipped", keying.kind()),
                "",
            ),
            ambiguous.report(
                "lines to delete that the inputs would each read in another way, skipped",
                "give the bare rule, or a row below its header",
            ),
            no_exceptions.report("exceptions to delete that the table lacks", ""),
            only_exceptions.report(
                "rules to delete of which the table has only an exception, which stays",
                "",
            ),
        ];
        deletes.warnings = warnings.into_iter().flatten().collect();
        deletes
    }

    /// Takes out those of the `records` of `identity` that are to `go`, and says whether there were any.
    fn remove(
        &mut self,
        identity: &[u8],
        records: &[Fields],
        go: impl Fn(&Fields) -> bool,
    ) -> bool {
        if !records.iter().any(&go) {
            return false;
        }
        let staying = self.thinned.entry(identity.into()).or_insert_with(|| records.to_vec());
        staying.retain(|record| !go(record));
        if staying.is_empty() {
            self.gone.insert(identity.into());
        }
        true
    }
}

impl<'a> Meaning<'a> {
    /// The first of a line's `readings` of which some identity has `records`, or else the first of all.
    fn choose(
        deletion: &'a Deletion,
        readings: &'a [Reading],
        records: &RecordsByIdentity,
    ) -> Option<Self> {
        let first = &readings.first()?[0];
        let is_held =
            |identity: &&Vec<u8>| records.get(*identity).is_some_and(|own| !own.is_empty());
        for (number, reading) in readings.iter().enumerate() {
            let identities = reading.iter().filter(is_held).cloned().collect_vec();
            if !identities.is_empty() {
                let is_row = deletion.row.is_some() && number > 0 && *reading == deletion.as_input;
                return Some(Self { deletion, identities, as_bare_key: is_row.then_some(first) });
            }
        }
        Some(Self { deletion, identities: vec![first.clone()], as_bare_key: None })
    }

    /// Whether some of an identity's `records` are exceptions that this line, which is none, must leave.
    fn spares_exceptions(&self, keying: &Keying, records: &[Fields]) -> bool {
        let exceptions = records.iter().filter(|record| is_exception(keying, record)).count();
        let is_meant = || exceptions == records.len() && self.deletion.may_name_exception(keying);
        exceptions > 0 && !is_meant()
    }

    /// The line as a bare key, if it was taken for a row that is not among `records`.
    fn bare_key_unless_row(&self, keying: &Keying, records: &[Fields]) -> Option<&'a [u8]> {
        let row = self.deletion.row.as_ref()?;
        self.as_bare_key.filter(|_| !records.iter().any(|record| is_row(keying, record, row)))
    }
}

/// Whether the table may have exceptions such as `@@name` or `!name`. One of those has the identity of the
/// rule that it lifts, so only its record tells it.
fn may_have_exceptions(keying: &Keying) -> bool {
    keying.kind().is_of_hosts()
}

fn is_exception(keying: &Keying, record: &Fields) -> bool {
    may_have_exceptions(keying) && keying.rule(record).is_ok_and(|rule| rule.passes)
}

/// Whether the stored `record` has every cell of `row`. Their keys are known to match.
fn is_row(keying: &Keying, record: &Fields, row: &Fields) -> bool {
    let Ok(record) = keying.with_key(record, "") else { return false };
    row.iter()
        .enumerate()
        .all(|(at, cell)| keying.place == Place::Cell(at) || cell == record.get(at))
}
