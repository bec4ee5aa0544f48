//! Turns the answers of a finished exchange into each caller's result.

use std::time::Duration;

use itertools::Itertools;

use super::{
    Lookup, Stats, drawing::Located, exchange::Answers, recovery::recover, roster::Roster,
};
use crate::{
    error::{Error, Result},
    transport::Io,
};

/// An exchange whose answers have all arrived, and are not yet decoded.
pub(super) struct Fetched {
    pub located: Located,
    pub roster: Roster,
    pub answers: Answers,
    pub start: Duration,
    pub side_bytes: u64,
    pub newer: Option<String>,
    pub unmet: Option<Unmet>,
}

/// A lookup's shortfall in privacy: the table is shaped for t = `own`, and the lookup had the lower `used`.
#[derive(Clone, Copy, thiserror::Error, Debug)]
#[error("at t = {used}, though the table is shaped for t = {own}")]
pub(super) struct Unmet {
    pub own: usize,
    pub used: usize,
}

/// A function that adds `unmet` to an error. The queries have gone out, so even a failure must report a
/// lower t.
pub(super) fn telling(unmet: Option<Unmet>) -> impl Fn(Error) -> Error {
    move |cause| unmet.iter().fold(cause, Error::context)
}

impl Fetched {
    /// Decodes the answers into a result for each caller. `counts` gives the number of keys that each
    /// asked for, in order, and each bears that part of the bytes.
    pub async fn decode(self, io: &Io, counts: &[usize]) -> Vec<Result<Lookup>> {
        let Self { located, mut roster, answers, start, side_bytes, newer, unmet } = self;
        let bytes_up = answers.bytes_up;
        let bytes_down = answers.bytes_down;
        let mut found = match recover(&located, &mut roster, answers).map_err(telling(unmet)) {
            Ok(found) => found.into_iter().zip(&*located.keys),
            Err(cause) => return vec![Err(cause); counts.len()],
        };
        io.catch_up().await;

        let base = &located.strategy.sections[0];
        let manifest = located.manifest();
        let outcome = |&count: &usize| {
            let (records, keys): (Vec<_>, Vec<_>) = found.by_ref().take(count).unzip();
            let part = |bytes: u64| {
                (u128::from(bytes) * count as u128)
                    .checked_div(located.keys.len() as u128)
                    .unwrap_or(0) as u64
            };
            Ok(Lookup {
                records: records.into_iter().try_collect().map_err(telling(unmet))?,
                malformed: keys
                    .iter()
                    .positions(|key| manifest.keying().point(key).is_none())
                    .collect(),
                manifest: manifest.clone(),
                newer: newer.clone(),
                unmet_collude: unmet.map(|unmet| unmet.own),
                faults: roster.faults.clone(),
                stats: Stats {
                    scheme: base.retrieval.scheme.name,
                    collude: located.strategy.collude,
                    queries: base.retrieval.encoding.kind.traits().queries,
                    rate: base.rate,
                    bytes_up: part(bytes_up),
                    bytes_down: part(bytes_down),
                    side_bytes,
                    elapsed: io.now() - start,
                },
            })
        };
        counts.iter().map(outcome).collect()
    }
}
