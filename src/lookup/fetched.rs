//! Turns the answers of a finished exchange into each caller's result.

use std::time::Duration;

use itertools::Itertools;

use super::{
    Lookup, Stats, allowance::Allowance, collusion::Shortfall, drawing::Located,
    exchange::SpooledAnswers, recovery::recover, roster::Roster,
};
use crate::{
    error::Result,
    table::{Key, Manifest, Record},
    transport::Io,
};

/// An exchange whose answers have all arrived, and are not yet decoded.
pub(super) struct Fetched {
    pub located: Located,
    pub roster: Roster,
    pub answers: SpooledAnswers,
    /// When the lookup began.
    pub start: Duration,
    /// The bytes of side files that the lookup fetched.
    pub side_bytes: u64,
    /// A newer version that some server says it holds.
    pub newer: Option<String>,
    /// The worst shortfall of any of the lookup's attempts.
    pub shortfall: Option<Shortfall>,
    /// The most memory that one caller's records may take.
    pub record_bytes: Option<usize>,
}

impl Fetched {
    /// Decodes the answers into a result for each caller. `counts` gives the number of keys that each
    /// asked for, in order, and each bears that part of the bytes.
    pub async fn decode(self, io: &Io, counts: &[usize]) -> Vec<Result<Lookup>> {
        let Self {
            located,
            mut roster,
            answers,
            start,
            side_bytes,
            newer,
            shortfall,
            record_bytes,
        } = self;
        let failure = |cause| Err(Shortfall::add_to(cause, shortfall).in_answers());
        let allowance = Allowance::new(record_bytes, counts);
        let bytes_up = answers.bytes_up;
        let bytes_down = answers.bytes_down;
        let mut found = match recover(&located, &mut roster, answers, allowance) {
            Ok(found) => found.into_iter().zip(located.keys.iter()),
            Err(cause) => return vec![failure(cause); counts.len()],
        };
        // Read the clock again, so that the time reported includes the decoding.
        io.catch_up().await;

        // An earlier attempt may have shown the servers these keys at a lower t than the last did.
        let last_t = located.strategy.collude;
        let collude = shortfall.map_or(last_t, |shortfall| shortfall.used_t.min(last_t));

        let base = &located.strategy.sections[0];
        let mut outcomes = Vec::new();
        for &count in counts {
            let (records, keys): (Vec<_>, Vec<_>) = found.by_ref().take(count).unzip();
            let records: Vec<_> = match records.into_iter().try_collect() {
                Ok(records) => records,
                Err(cause) => {
                    outcomes.push(failure(cause));
                    continue;
                }
            };

            let stats = Stats {
                scheme: base.retrieval.scheme.name,
                collude,
                queries: base.retrieval.encoding.kind.traits().queries,
                rate: base.rate,
                bytes_up: portion(bytes_up, count, located.keys.len()),
                bytes_down: portion(bytes_down, count, located.keys.len()),
                side_bytes,
                elapsed: io.now() - start,
            };
            outcomes.push(Ok(Lookup {
                malformed: malformed(located.manifest(), &keys, &records),
                records,
                manifest: located.manifest().clone(),
                newer: newer.clone(),
                unmet_collude: shortfall.map(|shortfall| shortfall.tables_t),
                faults: roster.faults.clone(),
                stats,
            }));
        }
        outcomes
    }
}

/// The part of `bytes` that falls to a caller who asked for `own_keys` of `all_keys`.
fn portion(bytes: u64, own_keys: usize, all_keys: usize) -> u64 {
    (u128::from(bytes) * own_keys as u128).checked_div(all_keys as u128).unwrap_or(0) as u64
}

/// The positions of those `keys` that have no `records`, and cannot be called absent.
fn malformed(manifest: &Manifest, keys: &[&Key], records: &[Vec<Record>]) -> Vec<usize> {
    let found = keys.iter().zip(records);
    found.positions(|(key, own)| own.is_empty() && !manifest.keying().may_be_absent(key)).collect()
}
