//! What privacy against all but one of three or four replicas costs, by grid keys and by dense queries.

use std::{fmt, path::Path};

use anyhow::Result;
use pirx::{
    code::Code,
    field::Field,
    input::{self, Input},
    scheme::Queries,
    store::Build,
    table::Layout,
};
use serde::Serialize;

use crate::{
    Progress,
    lookup::{Deployment, Options, rates},
    sample,
    table::{self, Target},
};

/// Each t, and the most bytes that one lookup should move at it in 10 million rows.
const CASES: [(usize, f64); 2] = [(2, 27_000.0), (3, 45_000.0)];

/// A line for each t, and the targets.
#[derive(Default, Serialize)]
pub struct Report {
    tables: Vec<Table>,
    targets: Vec<Target>,
}

#[derive(Serialize)]
struct Table {
    collude: usize,
    grid_bytes: u64,
    dense_bytes: u64,
    /// One server's lookups a second with 256 connections: at this t, and by point queries at t = 1.
    grid_rate: f64,
    point_rate: f64,
}

/// Builds the first table of `options` on t + 1 replicas, shaped for that t.
pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    let folder = tempfile::tempdir_in(&options.folder)?;
    let records = options.records[0];
    let path = folder.path().join("table.csv");
    let mut report = Report::default();
    sample::write(&path, records)?;
    for (done, (collude, most_bytes)) in CASES.into_iter().enumerate() {
        progress(&format!("t = {collude}"), done, CASES.len());
        let code = Code::new(&format!("replica:n={}", collude + 1), &Field::default())?;
        let table = Deployment::start_with(options, records, |out: &Path| {
            let build = Build::new(Input::open(&path, &input::Options::default())?, out);
            Ok(build.code(code).layout(Layout::Compact).collude(collude).run()?.manifest)
        })?;
        let bytes = |queries| {
            table.cost(1, queries, collude, 0.0).map(|cost| cost.bytes_up + cost.bytes_down)
        };
        let grid_bytes = bytes(Queries::Grid)?;
        let dense_bytes = bytes(Queries::Dense)?;
        let rates = rates(options, &[&table; 2], &[Queries::Grid, Queries::Point])?;
        let [grid_rate, point_rate] = [0, 1].map(|side| rates[side].lookups_per_second);
        report.targets.extend([
            Target::at_most(
                most_bytes,
                &format!("t = {collude}: bytes of a lookup"),
                grid_bytes as f64,
            ),
            Target::at_least(
                0.8,
                &format!("t = {collude}: lookups a second, over point queries'"),
                grid_rate / point_rate,
            ),
        ]);
        report.tables.push(Table { collude, grid_bytes, dense_bytes, grid_rate, point_rate });
    }
    Ok(report)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.tables.iter().map(
            |Table { collude, grid_bytes, dense_bytes, grid_rate, point_rate }| {
                format!("{collude}|{grid_bytes}|{dense_bytes}|{grid_rate:.0}|{point_rate:.0}")
            },
        );
        table::write_lines(f, "t|grid B|dense B|grid lookups/s|point lookups/s", lines, 1)?;
        table::write_targets(f, &self.targets)
    }
}
