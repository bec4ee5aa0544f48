//! The first stage of a build: reads every record into the spill, and refuses a table in which no
//! lookup could find anything.

use super::{BuildReporter, fingerprints::Fingerprinter, read_ahead, spill::Spill};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{Consumed, RecordStream, excerpt},
    table::{Keying, Match, keys::Place},
};

/// Once this much is spilled, a build begins to check that the disk will hold the rest.
const FIRST_LOOK_BYTES: u64 = 64 << 20;
/// The number of keys that a build reports, by which a misread input shows.
pub(super) const FIRST_KEYS: usize = 3;

/// Whether a stream may have no records at all.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfEmpty {
    Refuse,
    Allow,
}

/// Spills the whole `stream`, and returns its first distinct keys.
///
/// `check_room` fails if the disk cannot hold a table of some multiple of the records so far. It is
/// called each time that the spill has grown by a quarter, and at the end.
pub(super) fn read(
    stream: &mut dyn RecordStream,
    spill: &mut Spill,
    if_empty: IfEmpty,
    report: &mut BuildReporter,
    check_room: impl Fn(&Spill, f64) -> Result<()>,
) -> Result<Vec<String>> {
    let keying = spill.keying.clone();
    let mut fingerprinter = Fingerprinter::new(&keying);
    let mut first_keys = Vec::new();
    let mut next_look = FIRST_LOOK_BYTES;

    read_ahead::read(stream, report, |record, consumed| {
        if first_keys.len() < FIRST_KEYS {
            let key = match keying.place {
                Place::Position(_) => spill.records.to_string(),
                _ => keying.example(record)?,
            };
            if !key.is_empty() && !first_keys.contains(&key) {
                first_keys.push(key);
            }
        }
        if let Some(consumed) = consumed
            && spill.bytes() >= next_look
        {
            next_look += next_look / 4;
            check_room(spill, least_growth(consumed))?;
        }
        spill.push(fingerprinter.apply(record)?)
    })?;
    report.keyless(fingerprinter.keyless);

    if spill.records == 0 && if_empty == IfEmpty::Allow {
        return Ok(first_keys);
    }
    ensure!(
        spill.records > 0,
        Invalid,
        "the input has no records, and a table needs at least one{}",
        report.warnings.iter().map(|warning| format!("\n{warning}")).collect::<String>()
    );
    check_findable(&first_keys, &keying)?;
    check_room(spill, 1.0)?;
    Ok(first_keys)
}

/// The least that the records so far will be multiplied by once the whole stream is read. The rest of
/// an input may hold fewer records for its size than its start, but hardly by half.
fn least_growth(consumed: Consumed) -> f64 {
    match consumed.total {
        Some(total) => (1.0 + total as f64 / consumed.bytes as f64) / 2.0,
        None => 1.0,
    }
}

/// Fails if there are no `first_keys`, since no key then finds any record.
fn check_findable(first_keys: &[String], keying: &Keying) -> Result<()> {
    ensure!(
        !first_keys.is_empty() || keying.matching.is_none(),
        Invalid,
        "every rule is an exception, so no key could be found"
    );
    ensure!(
        !first_keys.is_empty(),
        Invalid,
        hint = Hint::Key,
        "no record has a key, so none could be found: give {hint} or {}",
        Hint::Format
    );
    Ok(())
}

/// Fails if the keys, which begin with `first_keys`, seem meant for a `suggested` way of matching.
pub(super) fn check_no_rules(suggested: Option<Match>, first_keys: &[String]) -> Result<()> {
    let Some(kind) = suggested else { return Ok(()) };
    let look = if kind == Match::Network { "networks" } else { "domains" };
    let covered = if kind == Match::Network { "addresses in it" } else { "names below it" };
    Err(error!(
        Invalid,
        hint = Hint::Matching.choice(kind),
        "the keys look like {look}, such as {}: give {hint} for each to cover the {covered}, or {} to find them only as written",
        excerpt(&first_keys[0]),
        Hint::Matching.choice(Match::Exact)
    ))
}
