//! What a new edition of a whole input costs its publisher, and an operator who follows over HTTP.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    net::SocketAddr,
    path::Path,
    process::Command,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use pirx::store::{self, Install};
use serde::Serialize;

use super::site::serve_folder;
use crate::{http::Wiretap, lookup::Options, machine::run_watched, sample, table::Target};

/// The rows that differ in the new edition.
const CHANGES: u64 = 1000;

#[derive(Serialize)]
pub struct EditionCosts {
    records: u64,
    build_seconds: f64,
    /// The time of `pirx update --from`.
    seconds: f64,
    /// The most memory that it held, where the system tells.
    peak_mib: Option<f64>,
    changed_bytes: u64,
    /// All that passed while a follower took the new version, with requests and headers.
    fetched_bytes: u64,
    /// The requests of a poll that finds nothing new.
    idle_requests: usize,
}

/// What a process took.
struct ProcessCosts {
    seconds: f64,
    peak_mib: Option<f64>,
}

/// What a follower's poll should find.
#[derive(PartialEq)]
enum Finds {
    NewVersion,
    Nothing,
}

/// Times a build and an `update --from` on the largest table of `options`, each in a process of its
/// own, and counts what a follower then fetches.
pub fn measure(options: &Options) -> Result<EditionCosts> {
    let records = *options.records.iter().max().context("there is no table")?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let table = folder.path().join("table.csv");
    let db = folder.path().join("db");
    let share = folder.path().join("share");
    let pirx = || Command::new(&options.program);

    sample::write(&table, records)?;
    let build = time(pirx().args(["build", "--layout=compact", "--out"]).args([&db, &table]))?;
    store::install(db.join("server-0"), &share, drop)?;

    let changed_bytes = write_edition(&table, records)?;
    let update = time(pirx().args(["update", "--from"]).args([&table, &db]))?;

    let site = serve_folder(db)?;
    let fetched_bytes = poll(site, &share, Finds::NewVersion)?.bytes()?;
    let idle_requests = poll(site, &share, Finds::Nothing)?.calls()?.len();
    Ok(EditionCosts {
        records,
        build_seconds: build.seconds,
        seconds: update.seconds,
        peak_mib: update.peak_mib,
        changed_bytes,
        fetched_bytes,
        idle_requests,
    })
}

fn time(command: &mut Command) -> Result<ProcessCosts> {
    let start = Instant::now();
    let peak_mib = run_watched(command, |_| Ok(()))?;
    Ok(ProcessCosts { seconds: start.elapsed().as_secs_f64(), peak_mib })
}

/// Writes the sample table to `path` with about [`CHANGES`] rows changed, and returns their bytes.
fn write_edition(path: &Path, records: u64) -> Result<u64> {
    let mut file = BufWriter::new(File::create(path)?);
    let mut changed_bytes = 0;
    writeln!(file, "{}", sample::HEADER)?;
    for id in 0..records {
        let mut row = sample::row(id);
        if id.is_multiple_of(records.div_ceil(CHANGES)) {
            row.push('!');
            changed_bytes += row.len() as u64 + 1;
        }
        writeln!(file, "{row}")?;
    }
    file.into_inner()?.sync_all()?;
    Ok(changed_bytes)
}

/// Polls `site` once as a follower with this `share` would, and returns the tap that it went through.
fn poll(site: SocketAddr, share: &Path, expected: Finds) -> Result<Wiretap> {
    let tap = Wiretap::start(site)?;
    let installed = Install::new(format!("http://{}/server-0", tap.address), share).run_if_new()?;
    let found = if installed.is_some() { Finds::NewVersion } else { Finds::Nothing };
    ensure!(found == expected, "the follower is out of step");
    Ok(tap)
}

impl EditionCosts {
    pub fn targets(&self) -> Vec<Target> {
        let allowed = (2 * self.changed_bytes + (16 << 10)) as f64 / 1e3;
        let mut targets = vec![
            Target::at_most(0.5, "--from: time, over a build's", self.seconds / self.build_seconds),
            Target::at_most(
                allowed,
                "--from: kB that a follower fetches",
                self.fetched_bytes as f64 / 1e3,
            ),
            Target::at_most(1.0, "a poll that finds nothing: requests", self.idle_requests as f64),
        ];
        if let Some(mib) = self.peak_mib {
            targets.push(Target::at_most(512.0, "--from: peak MiB", mib));
        }
        targets
    }
}

impl fmt::Display for EditionCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seconds, build_seconds, .. } = self;
        writeln!(
            f,
            "\nFinding {CHANGES} changed rows in a whole new edition takes {seconds:.1} s, and the build {build_seconds:.1} s."
        )
    }
}
