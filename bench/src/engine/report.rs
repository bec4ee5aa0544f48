//! The engine benchmark's results, as data and as a table.

use std::{collections::BTreeMap, fmt};

use pirx::{engine::Rows, field::Coefficients};
use serde::Serialize;

use super::{Options, products::Products, verdict::Verdict};
use crate::{machine::Machine, measure::Timing, workload::Batch};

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
    pub fn new(rows: &Rows, coefficients: Coefficients) -> Self {
        Self {
            field: rows.field().to_string(),
            coefficients,
            share_bytes: rows.bytes().len(),
            gpu_wins_from: None,
            points: Vec::new(),
        }
    }

    /// Adds the `point` of the next larger batch.
    pub fn push(&mut self, point: Point) {
        let rate = |backend| point.backends.get(backend).map(|measured| measured.gb_per_second);
        if rate("gpu").is_some() {
            let wins = rate("gpu") > rate("cpu");
            self.gpu_wins_from = self.gpu_wins_from.or(Some(point.queries)).filter(|_| wins);
        }
        self.points.push(point);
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

/// One line of the table, whose columns have fixed widths so that it can be printed before the next is known.
fn line(cells: [String; 4], rates: [[String; 2]; 3]) -> String {
    let [field, coefficients, share, batch] = cells;
    let rates = rates.map(|[bytes, queries]| format!("  {bytes:>14}  {queries:>9}")).concat();
    format!("{field:<8}  {coefficients:<12}  {share:>9}  {batch:>5}{rates}")
}

/// What is printed before the first result: the machine, and the table's header.
pub(super) fn opening(machine: &Machine) -> String {
    let cells = ["field", "coefficients", "share", "batch"].map(String::from);
    let rates = BACKENDS.map(|backend| [format!("{backend} GB/s"), "queries/s".into()]);
    format!("{machine}\n{}", line(cells, rates))
}

impl Series {
    /// The table's line for one of this series' points.
    pub fn line(&self, point: &Point) -> String {
        let cells = [
            self.field.clone(),
            self.coefficients.to_string(),
            self.share(),
            point.queries.to_string(),
        ];
        let rate = |backend| match point.backends.get(backend) {
            Some(Measurement { seconds, gb_per_second, queries_per_second }) => [
                format!("{gb_per_second:.1} ±{:>2.0}%", seconds.spread()),
                format!("{queries_per_second:.0}"),
            ],
            None => ["-".into(), "-".into()],
        };
        line(cells, BACKENDS.map(rate))
    }
}

/// What follows the table, whose lines have been printed as they were measured.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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
