//! What a stream of changes costs: `pirx publish` with no flags, and then `--changes`.
//!
//! `publisher` makes the changes. `costs` measures each one, on a table and on one of ten times the rows,
//! and `load` measures the operators while the changes go on.

mod costs;
mod load;
mod publisher;

use std::fmt;

use anyhow::{Result, ensure};
use costs::{ChangeCosts, Held};
use load::LoadCosts;
use publisher::Publisher;
use serde::Serialize;

use crate::{
    Progress,
    lookup::{Deployment, Options},
    table::{self, Target},
};

/// The fewest rows in which a change's keys outlast the wait for them.
const LEAST_RECORDS: u64 = 2000;
/// The bytes in all that an operator may be sent for each change.
const BYTES_A_CHANGE: f64 = 300e3;

/// A table, and how many changes it gets.
#[derive(Clone, Copy, Serialize)]
pub struct Workload {
    /// The rows of the table, each of about 100 bytes.
    pub records: u64,
    /// The changes, each of 100 puts and 50 deletes.
    pub changes: usize,
}

#[derive(Serialize)]
pub struct StreamCosts {
    #[serde(flatten)]
    workload: Workload,
    first_lookup_bytes: u64,
    each_change: ChangeCosts,
    on_ten_times_the_rows: ChangeCosts,
    #[serde(flatten)]
    load: LoadCosts,
}

pub fn measure(options: &Options, workload: Workload, progress: Progress) -> Result<StreamCosts> {
    let Workload { records, changes } = workload;
    ensure!(
        records >= LEAST_RECORDS && changes >= 2,
        "a stream needs at least {LEAST_RECORDS} records and 2 changes"
    );

    progress("a stream on ten times the rows", 0, 3);
    let folder = tempfile::tempdir_in(&options.folder)?;
    let mut large = Publisher::new(options, 10 * records)?;
    large.publish(folder.path())?;
    let on_ten_times_the_rows = costs::measure(&mut large, folder.path(), None, changes)?;
    drop(folder);

    progress("a stream", 1, 3);
    let mut publisher = Publisher::new(options, records)?;
    let serve = || Deployment::start_with(options, records / 2, |out| publisher.publish(out));
    let resting = serve()?;
    let changing = serve()?;
    let first =
        resting.compare(&resting.client(resting.servers[0].address).build_blocking()?, vec![0])?;
    let each_change =
        costs::measure(&mut publisher, changing.folder.path(), Some(&changing), changes)?;

    progress("a stream under load", 2, 3);
    Ok(StreamCosts {
        workload,
        first_lookup_bytes: first.bytes_up + first.bytes_down,
        each_change,
        on_ten_times_the_rows,
        load: load::measure(options, &mut publisher, changing, &resting)?,
    })
}

impl StreamCosts {
    pub fn targets(&self) -> Vec<Target> {
        let Self { each_change: each, on_ten_times_the_rows: tenfold, load, .. } = self;
        let allowed = BYTES_A_CHANGE * self.workload.changes as f64;
        let bytes_growth = tenfold.median_bytes / each.median_bytes;
        let cpu = tenfold.median_cpu_ms.zip(each.median_cpu_ms);
        let rate = load.rate_under_changes / load.rate_at_rest;
        let targets = [
            Some(Target::at_most(
                120.0,
                "stream: kB to an operator, the median change",
                each.median_bytes / 1e3,
            )),
            Some(Target::at_most(
                allowed / 1e6,
                "stream: MB to an operator in all",
                each.total_bytes as f64 / 1e6,
            )),
            Some(Target::at_most(
                2.0,
                "stream: those kB on ten times the rows, over these",
                bytes_growth,
            )),
            cpu.map(|(large, small)| {
                Target::at_most(2.0, "stream: the same for the publisher's CPU", large / small)
            }),
            Some(Target::at_most(
                3000.0,
                "stream: bytes of a lookup before any change",
                self.first_lookup_bytes as f64,
            )),
            each.worst_lookup_bytes.map(|bytes| {
                Target::at_most(6500.0, "stream: bytes of a lookup at worst", bytes as f64)
            }),
            Some(Target::at_least(0.8, "stream: lookups a second, over a table at rest", rate)),
            Some(Target::at_most(
                10.0,
                "stream: seconds until a change is visible",
                load.visible_seconds,
            )),
        ];
        targets.into_iter().flatten().collect()
    }
}

impl fmt::Display for StreamCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Workload { records, changes } = self.workload;
        let LoadCosts { rate_at_rest, rate_under_changes, .. } = self.load;
        writeln!(
            f,
            "\nA table of {records} records gets {changes} changes of 100 puts and 50 deletes."
        )?;
        if let Some(time) = self.each_change.median_cpu_ms {
            writeln!(f, "The median one takes its publisher {time:.0} ms of CPU.")?;
        }
        writeln!(
            f,
            "Under one each second a server answers {rate_under_changes:.0} lookups a second, and at rest {rate_at_rest:.0}.\n"
        )?;

        let head = "the most in|folder MB|files|publisher MiB|server MiB";
        let halves = ["the first half", "the second half"].into_iter().zip(self.each_change.peaks);
        let line = |(half, held): (&str, Held)| {
            let disk = held.disk_bytes as f64 / 1e6;
            let publisher = held.publisher_bytes >> 20;
            let server = held.server_bytes >> 20;
            format!("{half}|{disk:.1}|{}|{publisher}|{server}", held.files)
        };
        table::write_lines(f, head, halves.map(line), 1)
    }
}
