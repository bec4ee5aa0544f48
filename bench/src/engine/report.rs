//! The engine benchmark's results, as data and as a table.

use std::{collections::BTreeMap, fmt};

use pirx::{engine::Rows, field::Coefficients};
use serde::Serialize;

use super::{Options, products::Products, verdict::Verdict};
use crate::{machine::Machine, measure::Timing, table, workload::Batch};

pub(super) const BACKENDS: [&str; 3] = ["cpu", "gpu", "reference"];

#[derive(Serialize)]
pub struct Report {
    pub(super) machine: Machine,
    row_bytes: usize,
    samples: usize,
    patience_seconds: f64,
    pub(super) series: Vec<Series>,
    products: Products,
    verdict: Verdict,
}

/// One share and one kind of query, at each batch size.
#[derive(Serialize)]
pub(super) struct Series {
    pub field: String,
    pub coefficients: Coefficients,
    pub share_bytes: usize,
    /// The batch size from which the GPU is faster than the CPU at every size timed.
    gpu_wins_from: Option<usize>,
    pub points: Vec<Point>,
}

#[derive(Serialize)]
pub(super) struct Point {
    pub queries: usize,
    #[serde(flatten)]
    pub backends: BTreeMap<&'static str, Measurement>,
}

#[derive(Serialize)]
pub(super) struct Measurement {
    seconds: Timing,
    pub gb_per_second: f64,
    queries_per_second: f64,
}

impl Measurement {
    pub fn new(batch: &Batch, seconds: Timing) -> Self {
        let gb_per_second = batch.work() / seconds.median;
        let queries_per_second = batch.count() as f64 / seconds.median;
        Self { seconds, gb_per_second, queries_per_second }
    }
}

impl Series {
    pub fn new(rows: &Rows, coefficients: Coefficients, points: Vec<Point>) -> Self {
        let rate = |point: &Point, backend| point.backends.get(backend).map(|m| m.gb_per_second);
        let timed = points.iter().rev().filter(|point| rate(point, "gpu").is_some());
        let gpu_wins_from = timed
            .take_while(|point| rate(point, "gpu") > rate(point, "cpu"))
            .last()
            .map(|point| point.queries);
        Self {
            field: rows.field().to_string(),
            coefficients,
            share_bytes: rows.bytes().len(),
            gpu_wins_from,
            points,
        }
    }

    pub fn share(&self) -> String {
        format!("{} MiB", (self.share_bytes as f64 / f64::from(1 << 20) * 100.0).round() / 100.0)
    }
}

impl Report {
    pub(super) fn new(
        machine: Machine,
        options: &Options,
        series: Vec<Series>,
        products: Products,
        verdict: Verdict,
    ) -> Self {
        let Options { row_bytes, samples, patience, .. } = *options;
        Self { machine, row_bytes, samples, patience_seconds: patience, series, products, verdict }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut header = ["field", "coefficients", "share", "batch"].map(String::from).to_vec();
        header.extend(
            BACKENDS.iter().flat_map(|backend| [format!("{backend} GB/s"), "queries/s".into()]),
        );
        let mut rows = vec![header];
        for series in &self.series {
            for point in &series.points {
                let mut row = vec![
                    series.field.clone(),
                    series.coefficients.to_string(),
                    series.share(),
                    point.queries.to_string(),
                ];
                row.extend(BACKENDS.iter().flat_map(|backend| match point.backends.get(backend) {
                    Some(m) => [
                        format!("{:.1} ±{:>2.0}%", m.gb_per_second, m.seconds.spread()),
                        format!("{:.0}", m.queries_per_second),
                    ],
                    None => ["-".into(), "-".into()],
                }));
                rows.push(row);
            }
        }
        writeln!(f, "{}", self.machine)?;
        table::write(f, &rows, 2)?;
        writeln!(
            f,
            "\nGB/s is share bytes times queries a second, on rows of {} bytes: the median of {} runs, ± half\n\
             their range. Every output matched another backend's. A dash would have taken over {} s a run.",
            self.row_bytes, self.samples, self.patience_seconds
        )?;
        for series in &self.series {
            if let Some(queries) = series.gpu_wins_from {
                let Series { field, coefficients, .. } = series;
                writeln!(
                    f,
                    "The GPU wins from a batch of {queries} on {field}, {coefficients}, {}.",
                    series.share()
                )?;
            }
        }
        if self.machine.adapter.is_some()
            && self.series.iter().all(|series| series.gpu_wins_from.is_none())
        {
            writeln!(f, "The GPU wins from no batch size that was timed.")?;
        }
        write!(f, "{}\n{}", self.products, self.verdict)
    }
}
