//! Whole lookups over HTTP, by the real client from real processes, with every record compared.

mod chart;
mod deployment;
mod expansion;
mod network;
mod report;
mod rules;

use std::{borrow::Borrow, path::PathBuf, time::Duration};

use anyhow::{Result, ensure};
pub(crate) use deployment::Deployment;
use itertools::{Itertools, iproduct};
use pirx::{
    code::Code,
    engine::{Cpu, Device},
    scheme::Queries,
    table::Layout,
};
pub(crate) use report::Rate;
pub use report::Report;
use report::Table;

use crate::{
    Progress,
    http::{Traffic, drive},
    machine::Machine,
    measure::Timing,
    sample,
};

pub(crate) const CONNECTIONS: usize = 256;
/// The turns that each layout takes under load, alternately, so that both meet the same noise.
pub(crate) const TURNS: usize = 3;
/// Longer lists are not timed with a query for each key, whose cost just grows with the list.
const MAX_KEYS_APART: usize = 1000;

/// The settings of the lookup benchmark, which the others that serve tables share.
pub struct Options {
    /// The `pirx` binary.
    pub program: PathBuf,
    /// Where to build. A record takes about 350 bytes times the code's overhead, and most of that in memory.
    pub folder: PathBuf,
    /// The sizes of the tables.
    pub records: Vec<u64>,
    /// The codes. Each size is built on each of them, in both layouts.
    pub codes: Vec<Code>,
    /// The numbers of keys to look up together, in the largest table on the first code.
    pub keys: Vec<usize>,
    /// The domains in a table of rules. Another has two fifths as many ranges.
    pub rules: u64,
    /// The round trip to servers over TLS, for the largest table of up to a million rows. Zero leaves that out.
    pub delay: Duration,
    /// What each server computes on.
    pub device: Device,
    /// How long each case runs.
    pub duration: Duration,
}

/// Builds and serves each table, and looks keys up in it. A wrong record or any failure is an error.
pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    ensure!(
        options.records.iter().all(|&records| records > 0),
        "a table needs at least one record"
    );
    // These go first, since the peak of memory never falls.
    progress("tables of rules", 0, 1);
    let rules = rules::measure(options, options.rules)?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let steps = options.records.len() * options.codes.len();
    let input = folder.path().join("table.csv");
    let mut tables = Vec::new();
    let mut network = None;
    for &records in &options.records {
        sample::write(&input, records)?;
        if !options.delay.is_zero()
            && Some(&records) == options.records.iter().filter(|&&size| size <= 1_000_000).max()
        {
            progress("over TLS, with a delay", tables.len(), steps);
            network = Some(network::measure(options, &input, records)?);
        }
        for code in &options.codes {
            progress(&format!("{records} records on {code}"), tables.len(), steps);
            let start = |layout| Deployment::start(options, &input, records, code, layout);
            let both = [start(Layout::Classic)?, start(Layout::Compact)?];
            let is_main = Some(&records) == options.records.iter().max()
                && tables.len().is_multiple_of(options.codes.len());
            let mut costs = costs(options, code, &both)?;
            if is_main {
                costs.extend(lists(options, &both)?);
            }
            let rates = rates(options, &both, &[Queries::Dense, Queries::Point])?;
            tables.push(Table { records, code: code.to_string(), costs, rates });
        }
    }
    let machine = match &options.device {
        Device::Cpu(cpu) => Machine::new(cpu, None),
        Device::Gpu(gpu) => Machine::new(&Cpu::default(), Some(gpu)),
        _ => Machine::new(&Cpu::default(), None),
    };
    Ok(Report::new(machine, tables, rules, network, expansion::measure()?))
}

fn costs(options: &Options, code: &Code, both: &[Deployment; 2]) -> Result<Vec<report::Cost>> {
    let seconds = options.duration.as_secs_f64() / 3.0;
    let most = (code.servers() - code.dimension()).clamp(1, 2);
    let cases = iproduct!(1..=most, both, [Queries::Dense, Queries::Auto]);
    let cases = cases.filter(|&(collude, _, queries)| collude == 1 || queries == Queries::Auto);
    cases.map(|(collude, table, queries)| table.cost(1, queries, collude, seconds)).collect()
}

/// Each number of keys, by every kind of query.
fn lists(options: &Options, both: &[Deployment; 2]) -> Result<Vec<report::Cost>> {
    let seconds = options.duration.as_secs_f64() / 3.0;
    let kinds = [Queries::Dense, Queries::Point, Queries::Buckets, Queries::Auto];
    let cases = iproduct!(both, options.keys.iter().copied(), kinds);
    let cases = cases.filter(|&(_, keys, queries)| match queries {
        Queries::Dense => (2..=MAX_KEYS_APART).contains(&keys),
        Queries::Point => keys <= MAX_KEYS_APART,
        Queries::Auto => keys > 1,
        _ => true,
    });
    cases.map(|(table, keys, queries)| table.cost(keys, queries, 1, seconds)).collect()
}

/// Measures the first server of each of `tables` under the requests of many clients, in turns.
/// `kinds` has the kind of query for each table.
pub(crate) fn rates(
    options: &Options,
    tables: &[impl Borrow<Deployment>],
    kinds: &[Queries],
) -> Result<Vec<Rate>> {
    let tables: Vec<&Deployment> = tables.iter().map(Borrow::borrow).collect();
    let recorded: Vec<_> = tables
        .iter()
        .zip(kinds)
        .map(|(table, &kind)| table.record(CONNECTIONS, kind))
        .try_collect()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut cases = vec![Vec::new(); tables.len()];
    for (_, side) in iproduct!(0..TURNS, 0..tables.len()) {
        let traffic = Traffic::flat_out(CONNECTIONS);
        let case = drive("", &tables[side].servers[0], &recorded[side], traffic, options.duration);
        cases[side].push(runtime.block_on(tokio::task::unconstrained(case))?);
    }
    let threads = match &options.device {
        Device::Cpu(cpu) => Some(cpu.threads() as f64),
        _ => None,
    };
    let rate = |side: usize| {
        let median =
            |figure: fn(&_) -> f64| Timing::of(cases[side].iter().map(figure).collect()).median;
        let lookups_per_second = median(|case| case.queries_per_second);
        Rate {
            layout: tables[side].layout.to_string(),
            queries: kinds[side].to_string(),
            lookups_per_second,
            lookups_per_core_second: threads.map(|threads| lookups_per_second / threads),
            latency_ms: median(|case| case.answered.p50_ms),
            mean_batch: median(|case| case.mean_batch),
            expansion_and_check: median(|case| case.expansion_and_check),
        }
    };
    Ok((0..tables.len()).map(rate).collect())
}
