//! The speed and the memory of `pirx build`, on tables of records of about 100 bytes.
//!
//! Each size is built in both layouts. `edition` then measures a new edition of the largest table,
//! and `stream` a table that changes all the time.

mod edition;
mod site;
mod stream;

use std::{fmt, fs, path::Path, time::Instant};

use anyhow::{Result, ensure};
use pirx::{
    input::{Input, Options},
    store::Build,
    table::Layout,
};
use serde::Serialize;
pub use stream::Workload;

use crate::{
    Progress, sample,
    table::{self, Target},
};

/// A build of each size in each layout, with the default code.
#[derive(Serialize)]
pub struct Report {
    builds: Vec<BuildCosts>,
    edition: Option<edition::EditionCosts>,
    stream: Option<stream::StreamCosts>,
    targets: Vec<Target>,
}

/// What one build cost, and what it made.
#[derive(Serialize)]
struct BuildCosts {
    records: u64,
    layout: String,
    input_bytes: u64,
    /// From opening the input until the shares are synced to disk.
    seconds: f64,
    /// The most that this process has held so far, where the system tells.
    peak_memory_bytes: Option<u64>,
    /// The shares over the input, without the code's own overhead.
    storage: f64,
    manifest_bytes: usize,
    lookup_bytes: u64,
}

/// Builds a table of each number of `records` under `folder`, which needs 500 bytes a record.
pub fn run(records: &[u64], folder: &Path, progress: Progress) -> Result<Report> {
    // The smallest goes first, since the peak of memory never falls.
    let mut sizes = records.to_vec();
    sizes.sort_unstable();
    let mut builds = Vec::new();
    let mut targets = Vec::new();
    for (done, &records) in sizes.iter().enumerate() {
        progress(&format!("building {records} records"), done, sizes.len());
        let folder = tempfile::tempdir_in(folder)?;
        let table = folder.path().join("table.csv");
        let out = folder.path().join("out");
        sample::write(&table, records)?;

        let classic = measure(&table, records, Layout::Classic, &out)?;
        fs::remove_dir_all(&out)?;
        let compact = measure(&table, records, Layout::Compact, &out)?;
        // Only the last and largest table is held to the targets.
        targets = compact.targets(&classic);
        builds.extend([classic, compact]);
    }
    Ok(Report { builds, edition: None, stream: None, targets })
}

impl Report {
    /// Adds the costs of a new edition of the largest table of `options`, and of the stream `workload`.
    pub fn with_changes(
        mut self,
        options: &crate::lookup::Options,
        workload: Workload,
        progress: Progress,
    ) -> Result<Self> {
        let edition = edition::measure(options)?;
        self.targets.extend(edition.targets());
        let stream = stream::measure(options, workload, progress)?;
        self.targets.extend(stream.targets());
        Ok(Self { edition: Some(edition), stream: Some(stream), ..self })
    }
}

impl BuildCosts {
    fn targets(&self, classic: &Self) -> Vec<Target> {
        let mut targets = vec![
            Target::at_most(2.0, "compact: time over classic", self.seconds / classic.seconds),
            Target::at_most(1.3, "compact: storage", self.storage),
            Target::at_most(2000.0, "compact: manifest bytes", self.manifest_bytes as f64),
        ];
        if let Some(bytes) = self.peak_memory_bytes {
            targets.push(Target::at_most(512.0, "compact: peak MiB", (bytes >> 20) as f64));
        }
        targets
    }

    fn line(&self) -> String {
        let Self { records, layout, seconds, storage, manifest_bytes, lookup_bytes, .. } = self;
        let input = self.input_bytes as f64 / 1e6;
        let speed = input / seconds;
        let peak = self.peak_memory_bytes.map_or("?".into(), |bytes| (bytes >> 20).to_string());
        format!(
            "{layout}|{records}|{input:.1}|{seconds:.2}|{speed:.0}|{peak}|{storage:.2}|{manifest_bytes}|{lookup_bytes}"
        )
    }
}

/// Builds the CSV file `table` in `out`, and fails unless that stores all of its `records`.
fn measure(table: &Path, records: u64, layout: Layout, out: &Path) -> Result<BuildCosts> {
    let input_bytes = fs::metadata(table)?.len();
    let start = Instant::now();
    let built = Build::new(Input::open(table, &Options::default())?, out).layout(layout).run()?;
    let seconds = start.elapsed().as_secs_f64();

    ensure!(built.manifest.records() == records, "the build lost records");
    Ok(BuildCosts {
        records,
        layout: layout.to_string(),
        input_bytes,
        seconds,
        peak_memory_bytes: crate::machine::peak_memory(std::process::id()),
        // The default code stores everything twice.
        storage: built.stored_bytes as f64 / 2.0 / input_bytes as f64,
        manifest_bytes: built.manifest.to_json().len(),
        lookup_bytes: built.bytes_up + built.bytes_down,
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let head = "layout|records|input MB|seconds|MB/s|peak MiB|storage|manifest B|lookup B";
        table::write_lines(f, head, self.builds.iter().map(BuildCosts::line), 1)?;
        if let Some(edition) = &self.edition {
            write!(f, "{edition}")?;
        }
        if let Some(stream) = &self.stream {
            write!(f, "{stream}")?;
        }
        table::write_targets(f, &self.targets)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_builds_records_of_about_a_hundred_bytes_and_clears_up() {
        let folder = tempfile::tempdir().unwrap();
        let report = run(&[2000], folder.path(), &|_, _, _| ()).unwrap();
        assert!((190_000..210_000).contains(&report.builds[0].input_bytes));
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
