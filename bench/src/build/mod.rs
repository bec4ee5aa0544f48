//! The speed and the memory of `pirx build`, on tables of records of about 100 bytes.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    path::Path,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use pirx::{
    input::{Input, Options},
    store::Build,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde::Serialize;

/// A build of each size, with the default code.
#[derive(Serialize)]
pub struct Report {
    builds: Vec<Measured>,
}

#[derive(Serialize)]
struct Measured {
    records: u64,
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

/// Builds a table of each number of `records` under `folder`, which needs 400 bytes a record.
pub fn run(
    records: &[u64],
    folder: &Path,
    progress: &dyn Fn(&str, usize, usize),
) -> Result<Report> {
    // Smallest first, since the peak of memory never falls.
    let mut sizes = records.to_vec();
    sizes.sort_unstable();
    let builds = sizes.iter().enumerate().map(|(done, &records)| {
        progress(&format!("building {records} records"), done, sizes.len());
        measure(records, folder)
    });
    Ok(Report { builds: builds.collect::<Result<_>>()? })
}

fn measure(records: u64, folder: &Path) -> Result<Measured> {
    let folder = tempfile::tempdir_in(folder)?;
    let table = folder.path().join("table.csv");
    let input_bytes = write_table(&table, records).context("cannot write the table to build")?;

    let start = Instant::now();
    let input = Input::open(&table, &Options::default())?;
    let built = Build::new(input, folder.path().join("out")).run()?;
    let seconds = start.elapsed().as_secs_f64();

    ensure!(built.manifest.records() == records, "the build lost records");
    Ok(Measured {
        records,
        input_bytes,
        seconds,
        peak_memory_bytes: crate::machine::peak_memory(std::process::id()),
        // The default code stores everything twice.
        storage: built.stored_bytes as f64 / 2.0 / input_bytes as f64,
        manifest_bytes: built.manifest.to_json().len(),
        lookup_bytes: built.bytes_up + built.bytes_down,
    })
}

/// Returns its length. It is synced, so that writing it out does not slow the build.
fn write_table(path: &Path, records: u64) -> Result<u64> {
    let (mut file, mut rng) = (BufWriter::new(File::create(path)?), StdRng::seed_from_u64(0));
    writeln!(file, "id,account,balance,token,note")?;
    for id in 0..records {
        let (account, cents, token): (u64, u32, u128) = rng.random();
        let note = &"pack my box with five dozen liquor jugs and more"[..rng.random_range(10..=48)];
        writeln!(file, "user{id:08},{account:016x},{},{token:032x},{note}", cents >> 8)?;
    }
    let file = file.into_inner()?;
    file.sync_all()?;
    Ok(file.metadata()?.len())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "  records  input MB  seconds   MB/s  peak MiB  storage  manifest B  lookup B"
        )?;
        self.builds.iter().try_for_each(|build| {
            let Measured { records, seconds, storage, manifest_bytes, lookup_bytes, .. } = build;
            let input = build.input_bytes as f64 / 1e6;
            let peak = build.peak_memory_bytes.map_or("?".into(), |bytes| (bytes >> 20).to_string());
            writeln!(
                f,
                "{records:>9}  {input:>8.1}  {seconds:>7.2}  {:>5.0}  {peak:>8}  {storage:>7.2}  {manifest_bytes:>10}  {lookup_bytes:>8}",
                input / seconds
            )
        })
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
