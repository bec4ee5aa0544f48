//! Whole lookups over HTTP, by the real client from real processes, with every record compared.
//!
//! Each size of table is built on each code, in both layouts. On idle servers it measures what a
//! lookup costs, and under load how many a server answers. `rules`, `network` and `expansion` add
//! tables of rules, lookups over TLS with a delay, and the speed of expanding point keys.

mod chart;
mod deployment;
mod expansion;
mod network;
pub(crate) mod rates;
mod report;
mod rules;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, ensure};
pub(crate) use deployment::Deployment;
use itertools::iproduct;
use pirx::{
    code::Code,
    engine::{Cpu, Device},
    scheme::Queries,
    table::Layout,
};
use rates::{Contender, rates};
pub use report::Report;
use report::{Cost, TableCosts};

use crate::{Progress, machine::Machine, sample};

/// The connections of a server under load, each with one lookup in flight.
pub(crate) const CONNECTIONS: usize = 256;
/// The turns that each layout takes under load, alternately, so that both meet the same noise.
pub(crate) const TURNS: usize = 3;
/// The largest table that is asked over TLS.
const MAX_DELAYED_RECORDS: u64 = 1_000_000;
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

    // The tables of rules go first, since they report this process's peak of memory, which never falls.
    progress("tables of rules", 0, 1);
    let rules = rules::measure(options, options.rules)?;

    let sizes = options.records.iter().copied();
    let largest = sizes.clone().max();
    let delayed = sizes.filter(|&records| records <= MAX_DELAYED_RECORDS).max();
    let steps = options.records.len() * options.codes.len();
    let folder = tempfile::tempdir_in(&options.folder)?;
    let input = folder.path().join("table.csv");
    let mut tables = Vec::new();
    let mut network = None;
    for &records in &options.records {
        sample::write(&input, records)?;
        if !options.delay.is_zero() && Some(records) == delayed {
            progress("over TLS, with a delay", tables.len(), steps);
            network = Some(network::measure(options, &input, records)?);
        }
        for (index, code) in options.codes.iter().enumerate() {
            progress(&format!("{records} records on {code}"), tables.len(), steps);
            let is_main = Some(records) == largest && index == 0;
            let list_lengths = if is_main { &options.keys[..] } else { &[] };
            tables.push(measure_table(options, &input, records, code, list_lengths)?);
        }
    }

    let machine = match &options.device {
        Device::Cpu(cpu) => Machine::new(cpu, None),
        Device::Gpu(gpu) => Machine::new(&Cpu::default(), Some(gpu)),
        _ => Machine::new(&Cpu::default(), None),
    };
    Ok(Report::new(machine, tables, rules, network, expansion::measure()?))
}

/// Serves `input` on `code` in both layouts. Measures lookups of one key and of lists of each of
/// `list_lengths`, and then a server under load.
fn measure_table(
    options: &Options,
    input: &Path,
    records: u64,
    code: &Code,
    list_lengths: &[usize],
) -> Result<TableCosts> {
    let classic = Deployment::start(options, input, records, code, Layout::Classic)?;
    let compact = Deployment::start(options, input, records, code, Layout::Compact)?;
    let layouts = [&classic, &compact];
    let seconds = options.duration.as_secs_f64() / 3.0;

    let mut costs = one_key_costs(&layouts, code, seconds)?;
    costs.extend(list_costs(&layouts, list_lengths, seconds)?);
    let contenders = [
        Contender { table: &classic, queries: Queries::Dense },
        Contender { table: &compact, queries: Queries::Point },
    ];
    let rates = rates(options, contenders)?;
    Ok(TableCosts { records, code: code.to_string(), costs, rates })
}

/// The cost of one key at t = 1, and at t = 2 if `code` allows it. Each is timed for `seconds`.
fn one_key_costs(layouts: &[&Deployment], code: &Code, seconds: f64) -> Result<Vec<Cost>> {
    let mut costs = Vec::new();
    for (table, queries) in iproduct!(layouts, [Queries::Dense, Queries::Auto]) {
        costs.push(table.cost(1, queries, 1, seconds)?);
    }
    if code.servers() - code.dimension() >= 2 {
        for table in layouts {
            costs.push(table.cost(1, Queries::Auto, 2, seconds)?);
        }
    }
    Ok(costs)
}

/// The cost of a list of each of `lengths`, by every kind of query. Each is timed for `seconds`.
fn list_costs(layouts: &[&Deployment], lengths: &[usize], seconds: f64) -> Result<Vec<Cost>> {
    let kinds = [Queries::Dense, Queries::Point, Queries::Buckets, Queries::Auto];
    let mut costs = Vec::new();
    for (table, &keys, queries) in iproduct!(layouts, lengths, kinds) {
        // `one_key_costs` has already timed one key by dense queries and by the automatic choice.
        let is_wanted = match queries {
            Queries::Dense => (2..=MAX_KEYS_APART).contains(&keys),
            Queries::Point => keys <= MAX_KEYS_APART,
            Queries::Auto => keys > 1,
            _ => true,
        };
        if is_wanted {
            costs.push(table.cost(keys, queries, 1, seconds)?);
        }
    }
    Ok(costs)
}
