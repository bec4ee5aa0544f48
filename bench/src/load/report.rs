//! What the load benchmark found.

use std::fmt;

use serde::Serialize;

use crate::{
    http::{Case, Latency},
    table::{self, Target},
};

/// Each case that was run, and how the server stands against its targets.
#[derive(Serialize)]
pub struct Report {
    pub(super) device: String,
    pub(super) rows: usize,
    pub(super) row_bytes: usize,
    pub(super) cases: Vec<Case>,
    pub(super) targets: Vec<Target>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, rows, row_bytes, .. } = self;
        writeln!(f, "{rows} rows of {row_bytes} bytes on {device}, every answer compared\n")?;
        let head =
            "case|conns|sent/s|queries/s|p50 ms|p90 ms|p99 ms|batch|503s|503 p50 ms|peak MiB";
        let cases = self.cases.iter().map(|case| {
            let Case { name, answered, refused, .. } = case;
            let Latency { p50_ms, p90_ms, p99_ms, .. } = answered;
            let peak = case.peak_mib.map_or("?".into(), |peak| format!("{peak:.0}"));
            format!(
                "{name}|{}|{:.0}|{:.0}|{p50_ms:.1}|{p90_ms:.1}|{p99_ms:.1}|{:.0}|{}|{:.1}|{peak}",
                case.traffic.connections,
                case.sent_per_second,
                case.queries_per_second,
                case.mean_batch,
                refused.requests,
                refused.p50_ms,
            )
        });
        table::write_lines(f, head, cases, 1)?;
        table::write_targets(f, &self.targets)
    }
}
