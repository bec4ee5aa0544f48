//! What a server can time of a new client's lookup, for keys that it should not tell apart.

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
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    keys: &'static str,
    moment: &'static str,
    /// For each list of the pair.
    median_ms: [f64; 2],
    /// How often one sample of each puts the first list later. A server learns nothing at one half.
    later: f64,
}

const MOMENTS: [&str; 3] =
    ["from description to queries", "from answers to close", "from answers to the result, unseen"];

/// Looks each list up `rounds` times, in turns, in the first table of `options`.
pub fn run(options: &Options, rounds: usize, progress: Progress) -> Result<Report> {
    progress("building a table", 0, rounds);
    let deployment = Deployment::first(options)?;
    let records = options.records[0];
    let spread =
        |first: u64| (0..200).map(|i| sample::key(first + i * records / 200)).collect_vec();
    let written = |stem: &str| (0..10_000).map(|i| format!("{stem}{i:08}")).collect_vec();
    let pairs = [
        ("200 present, absent", [spread(0), spread(records)]),
        ("10,000 Cyrillic, ASCII", [written("Ключик"), written("Keykeykeykey")]),
    ];
    let mut rows = Vec::new();
    for (keys, lists) in pairs {
        let mut times = [Vec::new(), Vec::new()];
        for (round, turn) in iproduct!(0..rounds, 0..2) {
            progress(keys, round, rounds);
            let side = (round + turn) % 2;
            times[side].push(watch(&deployment, &lists[side])?);
        }
        for (index, moment) in MOMENTS.into_iter().enumerate() {
            let [a, b] = times.each_ref().map(|all| all.iter().map(|ms| ms[index]).collect_vec());
            let later =
                iproduct!(&a, &b).filter(|(a, b)| a > b).count() as f64 / (rounds * rounds) as f64;
            rows.push(Row {
                keys,
                moment,
                median_ms: [a, b].map(|ms| Timing::of(ms).median),
                later,
            });
        }
    }
    Ok(Report { rounds, rows })
}

/// The milliseconds of each of the [`MOMENTS`] of one lookup, at the first server.
fn watch(deployment: &Deployment, keys: &[String]) -> Result<[f64; 3]> {
    let tap = Wiretap::start(deployment.servers[0].address)?;
    deployment.client(tap.address).build_blocking()?.get(keys)?;
    let done = Instant::now();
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
        let line = |Row { keys, moment, median_ms: [a, b], later }: &Row| {
            format!("{keys}|{moment}|{a:.2}|{b:.2}|{:.0}%", 100.0 * later)
        };
        table::write_lines(
            f,
            "keys|time|first, ms|second, ms|first is later",
            self.rows.iter().map(line),
            2,
        )
    }
}
