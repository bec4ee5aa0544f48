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
    lookup::{
        Deployment, Options,
        rates::{Contender, rates},
    },
    sample,
    table::{self, Target},
};

/// Each t, and the most bytes that one lookup should move at it in 10 million rows.
const CASES: [(usize, f64); 2] = [(2, 27_000.0), (3, 45_000.0)];

/// A line for each t, and the targets.
#[derive(Default, Serialize)]
pub struct Report {
    tables: Vec<CollusionCosts>,
    targets: Vec<Target>,
}

/// What a lookup costs in a table that is shaped for one t.
#[derive(Serialize)]
struct CollusionCosts {
    collude: usize,
    grid_bytes: u64,
    dense_bytes: u64,
    /// One server's lookups a second with 256 connections, by grid keys at this t.
    grid_rate: f64,
    /// The same by point keys, at t = 1.
    point_rate: f64,
}

/// For each t, builds the first table of `options` on t + 1 replicas, shaped for that t.
pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    let folder = tempfile::tempdir_in(&options.folder)?;
    let path = folder.path().join("table.csv");
    sample::write(&path, options.records[0])?;

    let mut report = Report::default();
    for (done, (collude, most_bytes)) in CASES.into_iter().enumerate() {
        progress(&format!("t = {collude}"), done, CASES.len());
        let costs = measure(options, &path, collude)?;
        report.targets.extend(costs.targets(most_bytes));
        report.tables.push(costs);
    }
    Ok(report)
}

fn measure(options: &Options, path: &Path, collude: usize) -> Result<CollusionCosts> {
    let code = Code::new(&format!("replica:n={}", collude + 1), &Field::default())?;
    let table = &Deployment::start_with(options, options.records[0], |out: &Path| {
        let build = Build::new(Input::open(path, &input::Options::default())?, out);
        Ok(build.code(code).layout(Layout::Compact).collude(collude).run()?.manifest)
    })?;

    let grid = table.cost(1, Queries::Grid, collude, 0.0)?;
    let dense = table.cost(1, Queries::Dense, collude, 0.0)?;
    let contenders =
        [Contender { table, queries: Queries::Grid }, Contender { table, queries: Queries::Point }];
    let [by_grid, by_point] = rates(options, contenders)?;
    Ok(CollusionCosts {
        collude,
        grid_bytes: grid.bytes_up + grid.bytes_down,
        dense_bytes: dense.bytes_up + dense.bytes_down,
        grid_rate: by_grid.lookups_per_second,
        point_rate: by_point.lookups_per_second,
    })
}

impl CollusionCosts {
    fn targets(&self, most_bytes: f64) -> [Target; 2] {
        let what = |what: &str| format!("t = {}: {what}", self.collude);
        let rate = self.grid_rate / self.point_rate;
        [
            Target::at_most(most_bytes, &what("bytes of a lookup"), self.grid_bytes as f64),
            Target::at_least(0.8, &what("lookups a second, over point queries'"), rate),
        ]
    }

    fn line(&self) -> String {
        let Self { collude, grid_bytes, dense_bytes, grid_rate, point_rate } = self;
        format!("{collude}|{grid_bytes}|{dense_bytes}|{grid_rate:.0}|{point_rate:.0}")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.tables.iter().map(CollusionCosts::line);
        table::write_lines(f, "t|grid B|dense B|grid lookups/s|point lookups/s", lines, 1)?;
        table::write_targets(f, &self.targets)
    }
}
