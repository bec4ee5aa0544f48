//! What compression and fingerprints save on `replica:n=2`.
//!
//! The sample rows are built with and without compression, and so is random noise, which must not
//! grow. Lists of hashes, which may be too long for the disk, are piped to `pirx build`.

use std::{
    fmt, fs,
    io::{Cursor, Write},
    path::Path,
    process::Command,
};

use anyhow::Result;
use pirx::{
    input::{self, Input},
    scheme::Queries,
    store::{Build, Built},
    table::{Layout, Manifest},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde::Serialize;

use crate::{
    Progress,
    lookup::{
        Deployment, Options,
        rates::{Contender, rates},
    },
    machine::run_watched,
    sample,
    table::{self, Target},
};

/// Hashes are built with their keys only up to this many.
const MAX_KEYED: u64 = 5_000_000;

/// A way to build a list of hashes.
struct HashStorage {
    name: &'static str,
    /// The flags of `pirx build`, besides `--compress`.
    flags: &'static [&'static str],
    /// The target for a record's bytes in a share.
    most_bytes: f64,
}

const WITH_KEYS: HashStorage =
    HashStorage { name: "hashes, compressed", flags: &[], most_bytes: 31.0 };
const WITH_FINGERPRINTS: HashStorage =
    HashStorage { name: "hashes, fingerprints", flags: &["--fingerprints"], most_bytes: 17.0 };

#[derive(Clone, Copy, PartialEq)]
enum Compression {
    Off,
    On,
}

/// What the compression benchmark found: each table's figures, and the targets.
#[derive(Default, Serialize)]
pub struct Report {
    tables: Vec<StorageCosts>,
    targets: Vec<Target>,
}

/// What one table costs to build, to store and to ask.
#[derive(Serialize)]
struct StorageCosts {
    name: &'static str,
    records: u64,
    /// The bytes that a record takes in one share.
    bytes_a_record: f64,
    build_seconds: f64,
    /// The peak memory of a build that had a process of its own, where the system tells.
    build_mib: Option<f64>,
    start_seconds: f64,
    lookup_bytes: u64,
    /// One server's rate, with 256 connections.
    lookups_per_second: f64,
}

/// Compares the first table of `options` with its compressed form, unless it has no records, and builds
/// each number of `hashes`.
pub fn run(options: &Options, hashes: &[u64], progress: Progress) -> Result<Report> {
    let mut report = Report::default();
    let steps = 1 + hashes.len();
    if options.records[0] > 0 {
        progress("rows", 0, steps);
        report.compare_rows(options)?;
    }

    for (index, &count) in hashes.iter().enumerate() {
        if count == 0 {
            continue;
        }
        progress(&format!("{count} hashes"), 1 + index, steps);
        if index == 0 && count <= MAX_KEYED {
            report.build_hashes(options, count, &WITH_KEYS)?;
        }
        report.build_hashes(options, count, &WITH_FINGERPRINTS)?;
    }
    Ok(report)
}

impl Report {
    /// Adds the sample rows with and without compression, and the targets that compare the two.
    fn compare_rows(&mut self, options: &Options) -> Result<()> {
        let folder = tempfile::tempdir_in(&options.folder)?;
        let path = folder.path().join("table.csv");
        sample::write(&path, options.records[0])?;
        let plain = serve_rows(options, &path, Compression::Off)?;
        let packed = serve_rows(options, &path, Compression::On)?;

        let [plain_rate, packed_rate] = rates(options, [by_points(&plain), by_points(&packed)])?;
        let plain = StorageCosts::of("rows, compact", &plain, plain_rate.lookups_per_second)?;
        let packed = StorageCosts::of("rows, compressed", &packed, packed_rate.lookups_per_second)?;

        let rate = packed.lookups_per_second / plain.lookups_per_second;
        let build_time = packed.build_seconds / plain.build_seconds;
        let noise = noise_growth(options, folder.path())?;
        self.targets.extend([
            Target::at_least(1.5, "rows: lookups a second, over compact's", rate),
            Target::at_most(2900.0, "rows: bytes of a lookup", packed.lookup_bytes as f64),
            Target::at_most(1.2, "rows: build time, over compact's", build_time),
            Target::at_most(1.02, "noise: storage, over compact's", noise),
        ]);
        self.tables.extend([plain, packed]);
        Ok(())
    }

    /// Adds a table of `count` hashes, once it has found two that are there and missed two that are not.
    fn build_hashes(&mut self, options: &Options, count: u64, storage: &HashStorage) -> Result<()> {
        let mut build_mib = None;
        let mut table = Deployment::start_with(options, count, |out| {
            build_mib = pipe_hashes(&options.program, count, storage.flags, out)?;
            Ok(Manifest::from_json(fs::read(out.join("manifest.json"))?)?)
        })?;
        table.row = |id| String::from_utf8_lossy(&hash_line(id, b',')).trim_end().into();
        let client = table.client(table.servers[0].address).build_blocking()?;
        table.compare(&client, vec![0, count - 1, count, 2 * count + 1])?;

        let what = |what: &str| format!("{count} {}: {what}", storage.name);
        let each = table.share_bytes() / count as f64;
        self.targets.push(Target::at_most(storage.most_bytes, &what("bytes a record"), each));
        if let Some(mib) = build_mib {
            self.targets.push(Target::at_most(1024.0, &what("MiB to build"), mib));
        }

        let [rate] = rates(options, [by_points(&table)])?;
        let costs = StorageCosts::of(storage.name, &table, rate.lookups_per_second)?;
        self.tables.push(StorageCosts { build_mib, ..costs });
        Ok(())
    }
}

impl StorageCosts {
    /// Makes a lookup in `table`, and gathers its figures.
    fn of(name: &'static str, table: &Deployment, lookups_per_second: f64) -> Result<Self> {
        let records = table.manifest.records();
        let cost = table.cost(1, Queries::Auto, 1, 0.0)?;
        Ok(Self {
            name,
            records,
            bytes_a_record: table.share_bytes() / records as f64,
            build_seconds: table.build_seconds,
            build_mib: None,
            start_seconds: table.start_seconds,
            lookup_bytes: cost.bytes_up + cost.bytes_down,
            lookups_per_second,
        })
    }

    fn line(&self) -> String {
        let Self { name, records, bytes_a_record, build_seconds, start_seconds, .. } = self;
        let mib = self.build_mib.map_or("?".into(), |mib| mib.to_string());
        format!(
            "{name}|{records}|{bytes_a_record:.1}|{build_seconds:.1}|{mib}|{start_seconds:.2}|{}|{:.0}",
            self.lookup_bytes, self.lookups_per_second
        )
    }
}

fn by_points(table: &Deployment) -> Contender<'_> {
    Contender { table, queries: Queries::Point }
}

/// Builds a compact table of `input` in `out`, on the first code of `options`.
fn build(options: &Options, input: Input, out: &Path, compression: Compression) -> Result<Built> {
    let build = Build::new(input, out).code(options.codes[0].clone()).layout(Layout::Compact);
    Ok(build.compress(compression == Compression::On).run()?)
}

fn serve_rows(options: &Options, path: &Path, compression: Compression) -> Result<Deployment> {
    let input = Input::open(path, &input::Options::default())?;
    Deployment::start_with(options, options.records[0], |out| {
        Ok(build(options, input, out, compression)?.manifest)
    })
}

/// The size of the shares of random records with compression, over that without. They go in `folder`.
fn noise_growth(options: &Options, folder: &Path) -> Result<f64> {
    let mut noise = vec![0u8; 10_000_000];
    SmallRng::seed_from_u64(6).fill(&mut noise[..]);
    let mut raw = input::Options::default();
    raw.record_size = Some(100);

    let stored_bytes = |out: &str, compression| -> Result<f64> {
        let input = Input::from_reader("noise", Cursor::new(noise.clone()), &raw)?;
        Ok(build(options, input, &folder.join(out), compression)?.stored_bytes as f64)
    };
    Ok(stored_bytes("packed", Compression::On)? / stored_bytes("plain", Compression::Off)?)
}

/// A line like those of a list of breached passwords: 40 digits, `mark`, and a count that is mostly small.
fn hash_line(id: u64, mark: u8) -> Vec<u8> {
    let mut line = Vec::with_capacity(64);
    let rng = &mut SmallRng::seed_from_u64(id);
    for word in rng.random::<[u32; 5]>() {
        line.extend((0..8).map(|digit| b"0123456789ABCDEF"[(word >> (4 * digit) & 15) as usize]));
    }
    line.push(mark);
    writeln!(line, "{}", u32::MAX / rng.random::<u32>().max(1)).expect("memory takes any write");
    line
}

/// Runs `pirx build` on `count` lines from a pipe, and returns the most MiB that it was seen to hold.
fn pipe_hashes(program: &Path, count: u64, flags: &[&str], out: &Path) -> Result<Option<f64>> {
    let mut command = Command::new(program);
    command.args(["build", "-", "--compress", "--code=replica:n=2", "--out"]).arg(out).args(flags);
    run_watched(&mut command, |pipe| {
        (0..count).try_for_each(|id| pipe.write_all(&hash_line(id, b':')))
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let head = "table|records|B a record|build s|build MiB|start s|lookup B|lookups/s";
        table::write_lines(f, head, self.tables.iter().map(StorageCosts::line), 1)?;
        table::write_targets(f, &self.targets)
    }
}
