//! What the lookup benchmark found.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

use super::{expansion::Expansion, network, rules};
use crate::{
    machine::Machine,
    table::{self, Target},
};

/// The cost of each kind of lookup in each table, and how they stand against their targets.
#[derive(Serialize)]
pub struct Report {
    machine: Machine,
    pub(super) tables: Vec<Table>,
    rules: Vec<rules::Measured>,
    network: Option<network::Measured>,
    expansion_gbit_per_second: Expansion,
    targets: Vec<Target>,
}

#[derive(Serialize)]
pub struct Table {
    pub records: u64,
    pub code: String,
    pub costs: Vec<Cost>,
    pub rates: Vec<Rate>,
}

/// The cost of one lookup, on idle servers that share the client's machine.
#[derive(Serialize)]
pub struct Cost {
    pub layout: String,
    pub keys: usize,
    pub collude: usize,
    /// The kind of query asked for, and the kind used.
    pub asked: String,
    pub queries: String,
    /// The bytes of request bodies, over all servers. `bytes_down` is those of the replies.
    pub bytes_up: u64,
    pub bytes_down: u64,
    pub latency_ms: f64,
    /// The client's processor time, where the system tells. `server_cpu_ms` is one server's.
    pub client_cpu_ms: Option<f64>,
    pub server_cpu_ms: Option<f64>,
}

/// The throughput of one server, with a lookup of one key in flight on each of 256 connections.
#[derive(Serialize)]
pub struct Rate {
    pub layout: String,
    pub queries: String,
    pub lookups_per_second: f64,
    /// The lookups a second for each thread that computes, if the server is on a CPU.
    pub lookups_per_core_second: Option<f64>,
    pub latency_ms: f64,
    pub mean_batch: f64,
    /// The fraction of the engine's time that went on expanding keys and checking answers.
    pub expansion_and_check: f64,
}

impl Cost {
    pub fn bytes(&self) -> f64 {
        (self.bytes_up + self.bytes_down) as f64
    }
}

impl Table {
    fn cost(&self, layout: &str, asked: &str, keys: usize, collude: usize) -> Option<&Cost> {
        self.costs
            .iter()
            .find(|c| (&*c.layout, &*c.asked, c.keys, c.collude) == (layout, asked, keys, collude))
    }

    /// What `auto` costs for one key in the compact table.
    fn compact(&self, collude: usize) -> Option<f64> {
        self.cost("compact", "auto", 1, collude).map(Cost::bytes)
    }

    fn list_targets(&self) -> Vec<Target> {
        let server = |layout, asked, keys| self.cost(layout, asked, keys, 1)?.server_cpu_ms;
        let client = |layout, asked| self.cost(layout, asked, 1000, 1)?.client_cpu_ms;
        let ratio = |most, what: &str, a: Option<f64>, b: Option<f64>| {
            Some(Target::at_most(most, what, a? / b?))
        };
        let mut targets = Vec::new();
        for (layout, megabytes) in [("classic", 51.0), ("compact", 9.0)] {
            let what = |what: &str| format!("{layout}, 1000 keys: {what}");
            let bytes = self.cost(layout, "buckets", 1000, 1).map(Cost::bytes);
            targets.extend([
                ratio(
                    4.0,
                    &what("server's CPU, over one key's"),
                    server(layout, "buckets", 1000),
                    server(layout, "auto", 1),
                ),
                ratio(megabytes, &what("MB"), bytes, Some(1e6)),
                ratio(
                    1.0,
                    &what("client's CPU, over classic dense"),
                    client(layout, "buckets"),
                    client("classic", "dense"),
                ),
            ]);
        }
        let [more, fewer] = [10_000, 1000].map(|keys| server("compact", "buckets", keys));
        targets.push(ratio(3.0, "compact, 10000 keys: server's CPU, over 1000's", more, fewer));

        let is_beaten = |auto: &&Cost| {
            let rivals = self.costs.iter().filter(|c| {
                (&c.layout, c.keys, c.collude) == (&auto.layout, auto.keys, auto.collude)
            });
            rivals
                .filter(|c| c.queries != auto.queries)
                .any(|c| c.bytes() < auto.bytes() && c.latency_ms < auto.latency_ms)
        };
        let beaten =
            self.costs.iter().filter(|cost| cost.asked == "auto").filter(is_beaten).count();
        targets.push(Some(Target::at_most(
            0.0,
            "cases where auto is both slower and larger",
            beaten as f64,
        )));
        targets.into_iter().flatten().collect()
    }

    /// Whether lookups of many keys at once were timed in this table.
    pub fn has_lists(&self) -> bool {
        self.costs.iter().any(|cost| cost.asked == "buckets")
    }

    fn targets(&self, all: &[Self]) -> Vec<Target> {
        let [classic, compact] = [&self.rates[0], &self.rates[1]];
        let code = &self.code;
        let what = |what: &str| format!("{code}: {what}");
        let tenth =
            all.iter().find(|other| other.code == *code && other.records == self.records / 10);
        let growth =
            self.compact(1).zip(tenth.and_then(|tenth| tenth.compact(1))).map(|(a, b)| a / b);
        let rate = compact.lookups_per_second / classic.lookups_per_second;
        let targets = [
            self.compact(1).map(|bytes| Target::at_most(6000.0, &what("one key, bytes"), bytes)),
            growth.map(|growth| {
                Target::at_most(1.15, &what("the same, over a tenth of the rows"), growth)
            }),
            self.compact(2)
                .map(|bytes| Target::at_most(600.0, &what("one key at t = 2, kB"), bytes / 1e3)),
            Some(Target::at_least(0.8, &what("lookups a second, over classic"), rate)),
            Some(Target::at_most(
                if self.code.starts_with("replica") { 0.12 } else { 0.18 },
                &what("expansion and check, of the engine's time"),
                compact.expansion_and_check,
            )),
        ];
        targets.into_iter().flatten().collect()
    }
}

impl Report {
    pub(super) fn new(
        machine: Machine,
        tables: Vec<Table>,
        rules: Vec<rules::Measured>,
        network: Option<network::Measured>,
        expansion: Expansion,
    ) -> Self {
        let largest = tables.iter().max_set_by_key(|table| table.records);
        let mut targets = largest.iter().flat_map(|table| table.targets(&tables)).collect_vec();
        targets
            .extend(tables.iter().filter(|table| table.has_lists()).flat_map(Table::list_targets));
        targets.extend(rules.iter().flat_map(rules::Measured::targets));
        targets.extend(network.iter().flat_map(network::Measured::targets));
        targets.push(Target::at_least(
            0.45,
            "expanding keys, over bare AES",
            expansion.keys / expansion.aes,
        ));
        Self { machine, tables, rules, network, expansion_gbit_per_second: expansion, targets }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known =
            |figure: Option<f64>| figure.map_or("?".into(), |figure| format!("{figure:.1}"));
        writeln!(f, "\n{} records on {}\n", self.records, self.code)?;
        let costs = self.costs.iter().map(|cost| {
            let Cost { layout, keys, collude, asked, queries, bytes_up, bytes_down, latency_ms, .. } = cost;
            let kind = if asked == queries { asked.clone() } else { format!("{asked}: {queries}") };
            let [client, server] = [cost.client_cpu_ms, cost.server_cpu_ms].map(known);
            format!("{layout}|{kind}|{collude}|{keys}|{bytes_up}|{bytes_down}|{latency_ms:.1}|{client}|{server}")
        });
        table::write_lines(
            f,
            "layout|queries|t|keys|bytes up|bytes down|ms|client CPU ms|a server's CPU ms",
            costs,
            2,
        )?;
        writeln!(f)?;
        let rates = self.rates.iter().map(|rate| {
            let Rate { layout, queries, lookups_per_second, latency_ms, mean_batch, .. } = rate;
let per_core = known(rate.lookups_per_core_second);
let share = 100.0 * rate.expansion_and_check;
            format!("{layout}|{queries}|{lookups_per_second:.1}|{per_core}|{latency_ms:.0}|{mean_batch:.0}|{share:.1}%")
        });
        table::write_lines(
            f,
            "256 connections|queries|lookups/s|for each core|p50 ms|batch|expansion and check",
            rates,
            2,
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Expansion { keys, aes } = self.expansion_gbit_per_second;
        write!(f, "{}{}", self.machine, self.tables.iter().format(""))?;
        rules::write(f, &self.rules)?;
        self.network.iter().try_for_each(|network| write!(f, "{network}"))?;
        writeln!(
            f,
            "\nKeys expand at {keys:.1} Gbit/s on one thread, and bare AES gives {aes:.1}."
        )?;
        table::write_targets(f, &self.targets)
    }
}
