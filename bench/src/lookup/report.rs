//! What the lookup benchmark found: its figures, the targets that follow from them, and their text.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

use super::{
    expansion::Expansion,
    network::NetworkCosts,
    rules::{self, RuleCosts},
};
use crate::{
    machine::Machine,
    table::{self, Target},
};

/// The cost of each kind of lookup in each table, and how they stand against their targets.
#[derive(Serialize)]
pub struct Report {
    machine: Machine,
    pub(super) tables: Vec<TableCosts>,
    rules: Vec<RuleCosts>,
    network: Option<NetworkCosts>,
    expansion_gbit_per_second: Expansion,
    targets: Vec<Target>,
}

/// The figures of one size of table on one code, in both layouts.
#[derive(Serialize)]
pub struct TableCosts {
    pub records: u64,
    pub code: String,
    pub costs: Vec<Cost>,
    /// A server's throughput on the classic layout, and on the compact.
    pub rates: [ServerRate; 2],
}

/// The cost of one lookup, on idle servers that share the client's machine.
#[derive(Serialize)]
pub struct Cost {
    pub layout: String,
    pub keys: usize,
    pub collude: usize,
    /// The kind of query that was asked for, which may be `auto`.
    pub asked: String,
    /// The kind of query that was used.
    pub queries: String,
    /// The bytes of the requests' bodies, over all servers.
    pub bytes_up: u64,
    /// The bytes of the replies' bodies, over all servers.
    pub bytes_down: u64,
    pub latency_ms: f64,
    /// The client's processor time, where the system tells.
    pub client_cpu_ms: Option<f64>,
    /// One server's processor time, where the system tells.
    pub server_cpu_ms: Option<f64>,
}

/// The throughput of one server, with a lookup of one key in flight on each of 256 connections.
#[derive(Serialize)]
pub struct ServerRate {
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

    /// Whether `other` is the same lookup by another kind of query, and both smaller and faster.
    fn is_beaten_by(&self, other: &Self) -> bool {
        let is_rival = other.layout == self.layout
            && other.keys == self.keys
            && other.collude == self.collude
            && other.queries != self.queries;
        is_rival && other.bytes() < self.bytes() && other.latency_ms < self.latency_ms
    }

    fn line(&self) -> String {
        let Self {
            layout, keys, collude, asked, queries, bytes_up, bytes_down, latency_ms, ..
        } = self;
        let kind = if asked == queries { asked.clone() } else { format!("{asked}: {queries}") };
        let client = if_known(self.client_cpu_ms);
        let server = if_known(self.server_cpu_ms);
        format!(
            "{layout}|{kind}|{collude}|{keys}|{bytes_up}|{bytes_down}|{latency_ms:.1}|{client}|{server}"
        )
    }
}

impl ServerRate {
    fn line(&self) -> String {
        let Self { layout, queries, lookups_per_second, latency_ms, mean_batch, .. } = self;
        let per_core = if_known(self.lookups_per_core_second);
        let percent = 100.0 * self.expansion_and_check;
        format!(
            "{layout}|{queries}|{lookups_per_second:.1}|{per_core}|{latency_ms:.0}|{mean_batch:.0}|{percent:.1}%"
        )
    }
}

fn if_known(figure: Option<f64>) -> String {
    figure.map_or("?".into(), |figure| format!("{figure:.1}"))
}

/// The target that `figure` over `base` is at most `bound`, if both were measured.
fn ratio_at_most(bound: f64, what: &str, figure: Option<f64>, base: Option<f64>) -> Option<Target> {
    Some(Target::at_most(bound, what, figure? / base?))
}

impl TableCosts {
    fn cost(&self, layout: &str, asked: &str, keys: usize, collude: usize) -> Option<&Cost> {
        self.costs.iter().find(|cost| {
            cost.layout == layout
                && cost.asked == asked
                && cost.keys == keys
                && cost.collude == collude
        })
    }

    /// The bytes that `auto` moves for one key in the compact layout.
    fn one_key_bytes(&self, collude: usize) -> Option<f64> {
        self.cost("compact", "auto", 1, collude).map(Cost::bytes)
    }

    fn server_ms(&self, layout: &str, asked: &str, keys: usize) -> Option<f64> {
        self.cost(layout, asked, keys, 1)?.server_cpu_ms
    }

    fn client_ms(&self, layout: &str, asked: &str, keys: usize) -> Option<f64> {
        self.cost(layout, asked, keys, 1)?.client_cpu_ms
    }

    /// Whether lookups of many keys at once were timed in this table.
    pub fn has_lists(&self) -> bool {
        self.costs.iter().any(|cost| cost.asked == "buckets")
    }

    /// The targets for lookups of many keys, leaving out those whose figures were not measured.
    fn list_targets(&self) -> Vec<Target> {
        let mut targets = self.thousand_key_targets("classic", 51.0);
        targets.extend(self.thousand_key_targets("compact", 9.0));
        targets.extend(ratio_at_most(
            3.0,
            "compact, 10000 keys: server's CPU, over 1000's",
            self.server_ms("compact", "buckets", 10_000),
            self.server_ms("compact", "buckets", 1000),
        ));

        let autos = self.costs.iter().filter(|cost| cost.asked == "auto");
        let beaten = autos.filter(|auto| self.costs.iter().any(|other| auto.is_beaten_by(other)));
        let beaten = beaten.count() as f64;
        targets.push(Target::at_most(0.0, "cases where auto is both slower and larger", beaten));
        targets
    }

    /// The targets for a list of 1,000 keys by buckets, which should move at most `megabytes`.
    fn thousand_key_targets(&self, layout: &str, megabytes: f64) -> Vec<Target> {
        let what = |what: &str| format!("{layout}, 1000 keys: {what}");
        let server = ratio_at_most(
            4.0,
            &what("server's CPU, over one key's"),
            self.server_ms(layout, "buckets", 1000),
            self.server_ms(layout, "auto", 1),
        );
        let bytes = self
            .cost(layout, "buckets", 1000, 1)
            .map(|cost| Target::at_most(megabytes, &what("MB"), cost.bytes() / 1e6));
        let client = ratio_at_most(
            1.0,
            &what("client's CPU, over classic dense"),
            self.client_ms(layout, "buckets", 1000),
            self.client_ms("classic", "dense", 1000),
        );
        [server, bytes, client].into_iter().flatten().collect()
    }

    /// The targets for one key. Growth is judged by the table among `all` that is a tenth the size.
    fn targets(&self, all: &[Self]) -> Vec<Target> {
        let what = |what: &str| format!("{}: {what}", self.code);
        let mut targets = Vec::new();

        if let Some(bytes) = self.one_key_bytes(1) {
            targets.push(Target::at_most(6000.0, &what("one key, bytes"), bytes));
        }
        let tenth =
            all.iter().find(|other| other.code == self.code && other.records == self.records / 10);
        targets.extend(ratio_at_most(
            1.15,
            &what("the same, over a tenth of the rows"),
            self.one_key_bytes(1),
            tenth.and_then(|tenth| tenth.one_key_bytes(1)),
        ));
        if let Some(bytes) = self.one_key_bytes(2) {
            targets.push(Target::at_most(600.0, &what("one key at t = 2, kB"), bytes / 1e3));
        }

        let [classic, compact] = &self.rates;
        let rate = compact.lookups_per_second / classic.lookups_per_second;
        targets.push(Target::at_least(0.8, &what("lookups a second, over classic"), rate));
        targets.push(Target::at_most(
            if self.code.starts_with("replica") { 0.12 } else { 0.18 },
            &what("expansion and check, of the engine's time"),
            compact.expansion_and_check,
        ));
        targets
    }
}

impl Report {
    pub(super) fn new(
        machine: Machine,
        tables: Vec<TableCosts>,
        rules: Vec<RuleCosts>,
        network: Option<NetworkCosts>,
        expansion: Expansion,
    ) -> Self {
        let largest = tables.iter().max_set_by_key(|table| table.records);
        let mut targets = largest.iter().flat_map(|table| table.targets(&tables)).collect_vec();
        let with_lists = tables.iter().filter(|table| table.has_lists());
        targets.extend(with_lists.flat_map(TableCosts::list_targets));
        targets.extend(rules.iter().flat_map(RuleCosts::targets));
        targets.extend(network.iter().flat_map(NetworkCosts::targets));
        targets.push(Target::at_least(
            0.45,
            "expanding keys, over bare AES",
            expansion.keys / expansion.aes,
        ));
        Self { machine, tables, rules, network, expansion_gbit_per_second: expansion, targets }
    }
}

impl fmt::Display for TableCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n{} records on {}\n", self.records, self.code)?;
        let head = "layout|queries|t|keys|bytes up|bytes down|ms|client CPU ms|a server's CPU ms";
        table::write_lines(f, head, self.costs.iter().map(Cost::line), 2)?;

        writeln!(f)?;
        let head =
            "256 connections|queries|lookups/s|for each core|p50 ms|batch|expansion and check";
        table::write_lines(f, head, self.rates.iter().map(ServerRate::line), 2)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Expansion { keys, aes } = self.expansion_gbit_per_second;
        write!(f, "{}{}", self.machine, self.tables.iter().format(""))?;
        rules::write(f, &self.rules)?;
        if let Some(network) = &self.network {
            write!(f, "{network}")?;
        }
        writeln!(
            f,
            "\nKeys expand at {keys:.1} Gbit/s on one thread, and bare AES gives {aes:.1}."
        )?;
        table::write_targets(f, &self.targets)
    }
}
