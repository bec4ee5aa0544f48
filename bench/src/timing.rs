//! What a server can time of a new client's lookup, for keys that it should not tell apart.
//!
//! Two lists of keys are looked up in turns, through a wiretap before the first server. If the
//! times that the server sees did not depend on the keys, each list would be the later half the time.

use std::{fmt, time::Instant};

use anyhow::{Result, ensure};
use itertools::{Itertools, iproduct};
use serde::Serialize;

use crate::{
    Progress,
    http::Wiretap,
    lookup::{Deployment, Options},
    measure::Timing,
    sample, table,
};

/// What the timing benchmark found: a row for each pair of key lists and each span of a lookup.
#[derive(Serialize)]
pub struct Report {
    rounds: usize,
    rows: Vec<SpanTimes>,
}

/// How one span of a lookup differs between two lists of keys.
#[derive(Serialize)]
struct SpanTimes {
    keys: &'static str,
    moment: &'static str,
    /// The span's median for the first list, and for the second.
    median_ms: [f64; 2],
    /// How often one sample of each puts the first list later. A server learns nothing at one half.
    later: f64,
}

/// Two lists of keys that a server should not tell apart.
struct KeyLists {
    name: &'static str,
    lists: [Vec<String>; 2],
}

/// The spans of a lookup that are timed. No server sees the last, which shows what decoding takes.
const MOMENTS: [&str; 3] =
    ["from description to queries", "from answers to close", "from answers to the result, unseen"];

/// Looks each list up `rounds` times, in turns, in the first table of `options`.
pub fn run(options: &Options, rounds: usize, progress: Progress) -> Result<Report> {
    progress("building a table", 0, rounds);
    let deployment = Deployment::first(options)?;

    let mut rows = Vec::new();
    for KeyLists { name, lists } in key_lists(options.records[0]) {
        let mut times = [Vec::new(), Vec::new()];
        for (round, turn) in iproduct!(0..rounds, 0..2) {
            progress(name, round, rounds);
            // The lists take turns at going first.
            let side = (round + turn) % 2;
            times[side].push(watch(&deployment, &lists[side])?);
        }
        for (index, moment) in MOMENTS.into_iter().enumerate() {
            let first = times[0].iter().map(|spans| spans[index]).collect_vec();
            let second = times[1].iter().map(|spans| spans[index]).collect_vec();
            let later = how_often_later(&first, &second);
            let median_ms = [Timing::of(first).median, Timing::of(second).median];
            rows.push(SpanTimes { keys: name, moment, median_ms, later });
        }
    }
    Ok(Report { rounds, rows })
}

/// The lists to compare in a table of `records` rows. They differ in the work of decoding their
/// answers, or of normalizing their keys.
fn key_lists(records: u64) -> [KeyLists; 2] {
    let spread = |first: u64| (0..200).map(|i| sample::key(first + i * records / 200)).collect();
    let numbered = |stem: &str| (0..10_000).map(|i| format!("{stem}{i:08}")).collect();
    [
        KeyLists { name: "200 present, absent", lists: [spread(0), spread(records)] },
        KeyLists {
            name: "10,000 Cyrillic, ASCII",
            lists: [numbered("Ключик"), numbered("Keykeykeykey")],
        },
    ]
}

/// The fraction of all pairs, of one time from each list, in which the `first` is the longer.
fn how_often_later(first: &[f64], second: &[f64]) -> f64 {
    let later = iproduct!(first, second).filter(|(first, second)| first > second).count();
    later as f64 / (first.len() * second.len()) as f64
}

/// The milliseconds of each of the [`MOMENTS`] of one lookup, at the first server.
fn watch(deployment: &Deployment, keys: &[String]) -> Result<[f64; 3]> {
    let tap = Wiretap::start(deployment.servers[0].address)?;
    deployment.client(tap.address).build_blocking()?.get(keys)?;
    let done = Instant::now();

    // The first turn fetches the server's description, and the others carry queries.
    let calls = tap.calls()?;
    let turns = calls.iter().flat_map(|call| &call.turns).collect_vec();
    ensure!(turns.len() >= 2, "the first server was asked no query");
    let answered = turns[turns.len() - 1].ended;
    let closed = calls.iter().map(|call| call.closed).max();
    let spans =
        [turns[1].began - turns[0].ended, closed.unwrap_or(answered) - answered, done - answered];
    Ok(spans.map(|span| 1e3 * span.as_secs_f64()))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Medians of {} lookups. A server learns nothing where the first is later half the time.\n",
            self.rounds
        )?;
        let line = |SpanTimes { keys, moment, median_ms: [first, second], later }: &SpanTimes| {
            format!("{keys}|{moment}|{first:.2}|{second:.2}|{:.0}%", 100.0 * later)
        };
        table::write_lines(
            f,
            "keys|time|first, ms|second, ms|first is later",
            self.rows.iter().map(line),
            2,
        )
    }
}
