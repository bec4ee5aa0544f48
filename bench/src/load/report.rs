//! What the load benchmark found.

use std::fmt;

use hdrhistogram::Histogram;
use serde::Serialize;

use super::Traffic;
use crate::table;

/// Each case that was run, and how the server stands against its targets.
#[derive(Serialize)]
pub struct Report {
    pub(super) device: String,
    pub(super) rows: usize,
    pub(super) row_bytes: usize,
    pub(super) cases: Vec<Case>,
    pub(super) targets: Vec<Target>,
}

#[derive(Clone, Serialize)]
pub struct Case {
    pub name: String,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub sent_per_second: f64,
    pub queries_per_second: f64,
    pub answered: Latency,
    /// With 503.
    pub refused: Latency,
    /// On any one connection.
    pub fewest_answers: usize,
    /// In queries.
    pub mean_batch: f64,
    pub mean_batch_ms: f64,
    /// Of the server since it started, request bodies included.
    pub peak_mib: Option<f64>,
}

#[derive(Clone, Serialize)]
pub struct Latency {
    pub requests: u64,
    pub mean_ms: f64,
    pub p50_ms: f64,
    pub p90_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
}

#[derive(Serialize)]
pub struct Target {
    what: String,
    measured: f64,
    /// `>=` or `<=`.
    relation: &'static str,
    bound: f64,
    met: bool,
}

impl Latency {
    pub fn of(microseconds: &Histogram<u64>) -> Self {
        let [p50_ms, p90_ms, p99_ms, max_ms] =
            [0.5, 0.9, 0.99, 1.0].map(|q| microseconds.value_at_quantile(q) as f64 / 1e3);
        let (requests, mean_ms) = (microseconds.len(), microseconds.mean() / 1e3);
        Self { requests, mean_ms, p50_ms, p90_ms, p99_ms, max_ms }
    }
}

impl Target {
    pub fn at_least(bound: f64, what: &str, measured: f64) -> Self {
        Self { what: what.into(), measured, relation: ">=", bound, met: measured >= bound }
    }

    pub fn at_most(bound: f64, what: &str, measured: f64) -> Self {
        Self { what: what.into(), measured, relation: "<=", bound, met: measured <= bound }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, rows, row_bytes, .. } = self;
        writeln!(f, "{rows} rows of {row_bytes} bytes on {device}, every answer compared\n")?;
        let cells = |text: &str| text.split('|').map(String::from).collect();
        let head =
            "case|conns|sent/s|queries/s|p50 ms|p90 ms|p99 ms|batch|503s|503 p50 ms|peak MiB";
        let cases = self.cases.iter().map(|case| {
            let Case { name, answered, refused, .. } = case;
            let Latency { p50_ms, p90_ms, p99_ms, .. } = answered;
            let peak = case.peak_mib.map_or("?".into(), |peak| format!("{peak:.0}"));
            cells(&format!(
                "{name}|{}|{:.0}|{:.0}|{p50_ms:.1}|{p90_ms:.1}|{p99_ms:.1}|{:.0}|{}|{:.1}|{peak}",
                case.traffic.connections,
                case.sent_per_second,
                case.queries_per_second,
                case.mean_batch,
                refused.requests,
                refused.p50_ms,
            ))
        });
        table::write(f, &[cells(head)].into_iter().chain(cases).collect::<Vec<_>>(), 1)?;
        if self.targets.is_empty() {
            return Ok(());
        }
        let targets = self.targets.iter().map(|Target { what, measured, relation, bound, met }| {
            let verdict = if *met { "met" } else { "MISSED" };
            cells(&format!("{what}|{measured:.2}|{relation} {bound:.2}|{verdict}"))
        });
        let rows: Vec<_> = [cells("target|measured|bound|")].into_iter().chain(targets).collect();
        writeln!(f)?;
        table::write(f, &rows, 1)
    }
}
