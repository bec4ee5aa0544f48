//! The speed and the memory of `pirx build`, on tables of records of about 100 bytes.

mod edition;
mod update;

use std::{fmt, fs, path::Path, time::Instant};

use anyhow::{Result, ensure};
use pirx::{
    input::{Input, Options},
    store::Build,
    table::Layout,
};
use serde::Serialize;

use crate::{
    sample,
    table::{self, Target},
};

/// A build of each size in each layout, with the default code.
#[derive(Serialize)]
pub struct Report {
    builds: Vec<Measured>,
    update: Option<update::Measured>,
    edition: Option<edition::Measured>,
    targets: Vec<Target>,
}

#[derive(Serialize)]
struct Measured {
    records: u64,
    layout: String,
    input_bytes: u64,
    /// From opening the input until the shares are synced to disk.
    seconds: f64,
    /// Of this process so far, where the system tells.
    peak_memory_bytes: Option<u64>,
    /// The shares over the input, without the code's own overhead.
    storage: f64,
    manifest_bytes: usize,
    lookup_bytes: u64,
}

/// Builds a table of each number of `records` under `folder`, which needs 500 bytes a record.
pub fn run(
    records: &[u64],
    folder: &Path,
    progress: &dyn Fn(&str, usize, usize),
) -> Result<Report> {
    // Smallest first, since the peak of memory never falls.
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
        targets = compact.targets(&classic);
        builds.extend([classic, compact]);
    }
    Ok(Report { builds, update: None, edition: None, targets })
}

impl Report {
    /// Adds the costs of an update and of a new edition, on the largest table of `options`.
    pub fn with_update(mut self, options: &crate::lookup::Options) -> Result<Self> {
        let update = update::measure(options)?;
        self.targets.extend(update.targets());
        let edition = edition::measure(options)?;
        self.targets.extend(edition.targets());
        Ok(Self { update: Some(update), edition: Some(edition), ..self })
    }
}

impl Measured {
    fn targets(&self, classic: &Self) -> Vec<Target> {
        let mut targets = vec![
            Target::at_most(2.0, "compact: time over classic", self.seconds / classic.seconds),
            Target::at_most(1.3, "compact: storage", self.storage),
            Target::at_most(2000.0, "compact: manifest bytes", self.manifest_bytes as f64),
        ];
        let peak = self.peak_memory_bytes.map(|bytes| (bytes >> 20) as f64);
        targets.extend(peak.map(|peak| Target::at_most(512.0, "compact: peak MiB", peak)));
        targets
    }
}

fn measure(table: &Path, records: u64, layout: Layout, out: &Path) -> Result<Measured> {
    let input_bytes = fs::metadata(table)?.len();
    let start = Instant::now();
    let built = Build::new(Input::open(table, &Options::default())?, out).layout(layout).run()?;
    let seconds = start.elapsed().as_secs_f64();

    ensure!(built.manifest.records() == records, "the build lost records");
    Ok(Measured {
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
        let builds = self.builds.iter().map(|build| {
            let Measured { records, layout, seconds, storage, manifest_bytes, lookup_bytes, .. } = build;
            let input = build.input_bytes as f64 / 1e6;
            let peak = build.peak_memory_bytes.map_or("?".into(), |bytes| (bytes >> 20).to_string());
            format!(
                "{layout}|{records}|{input:.1}|{seconds:.2}|{:.0}|{peak}|{storage:.2}|{manifest_bytes}|{lookup_bytes}",
                input / seconds
            )
        });
        table::write_lines(
            f,
            "layout|records|input MB|seconds|MB/s|peak MiB|storage|manifest B|lookup B",
            builds,
            1,
        )?;
        self.update.iter().try_for_each(|update| update.fmt(f))?;
        self.edition.iter().try_for_each(|edition| edition.fmt(f))?;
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
