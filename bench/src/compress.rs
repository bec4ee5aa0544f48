//! What compression and fingerprints save on `replica:n=2`, up to very many hashes from a pipe.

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
    store::Build,
    table::{Layout, Manifest},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde::Serialize;

use crate::{
    Progress,
    lookup::{Deployment, Options, rates},
    machine::run_watched,
    sample,
    table::{self, Target},
};

/// Hashes are built with their keys only up to this many.
const MAX_KEYED: u64 = 5_000_000;

/// What the compression benchmark found: each table's figures, and the targets.
#[derive(Default, Serialize)]
pub struct Report {
    tables: Vec<Table>,
    targets: Vec<Target>,
}

#[derive(Serialize)]
struct Table {
    name: &'static str,
    records: u64,
    /// Of one share.
    bytes_a_record: f64,
    build_seconds: f64,
    /// Of a build in a process of its own, where the system tells.
    build_mib: Option<f64>,
    start_seconds: f64,
    lookup_bytes: u64,
    /// By one server, with 256 connections.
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
    for (done, &count) in (1..).zip(hashes).filter(|(_, count)| **count > 0) {
        progress(&format!("{count} hashes"), done, steps);
        if done == 1 && count <= MAX_KEYED {
            report.build_hashes(options, count, "hashes, compressed", &[], 31.0)?;
        }
        report.build_hashes(options, count, "hashes, fingerprints", &["--fingerprints"], 17.0)?;
    }
    Ok(report)
}

impl Report {
    fn compare_rows(&mut self, options: &Options) -> Result<()> {
        let folder = tempfile::tempdir_in(&options.folder)?;
        let records = options.records[0];
        let path = folder.path().join("table.csv");
        sample::write(&path, records)?;
        let build = |input, out: &Path, compress| {
            let build = Build::new(input, out).code(options.codes[0].clone());
            build.layout(Layout::Compact).compress(compress).run()
        };
        let start =
            |compress| {
                let input = Input::open(&path, &input::Options::default())?;
                Deployment::start_with(options, records, |out| {
                    Ok(build(input, out, compress)?.manifest)
                })
            };
        let both = [start(false)?, start(true)?];
        self.add(options, &both, &["rows, compact", "rows, compressed"], None)?;

        let mut raw = input::Options::default();
        let mut noise = vec![0u8; 10_000_000];
        raw.record_size = Some(100);
        SmallRng::seed_from_u64(6).fill(&mut noise[..]);
        let stored = |compress: bool| -> Result<f64> {
            let input = Input::from_reader("noise", Cursor::new(noise.clone()), &raw)?;
            Ok(build(input, &folder.path().join(compress.to_string()), compress)?.stored_bytes
                as f64)
        };
        let [plain, packed] = [&self.tables[0], &self.tables[1]];
        self.targets.extend([
            Target::at_least(
                1.5,
                "rows: lookups a second, over compact's",
                packed.lookups_per_second / plain.lookups_per_second,
            ),
            Target::at_most(2900.0, "rows: bytes of a lookup", packed.lookup_bytes as f64),
            Target::at_most(
                1.2,
                "rows: build time, over compact's",
                packed.build_seconds / plain.build_seconds,
            ),
            Target::at_most(1.02, "noise: storage, over compact's", stored(true)? / stored(false)?),
        ]);
        Ok(())
    }

    fn build_hashes(
        &mut self,
        options: &Options,
        count: u64,
        name: &'static str,
        flags: &[&str],
        most_bytes: f64,
    ) -> Result<()> {
        let mut mib = None;
        let mut deployment = Deployment::start_with(options, count, |out| {
            mib = pipe_hashes(&options.program, count, flags, out)?;
            Ok(Manifest::from_json(fs::read(out.join("manifest.json"))?)?)
        })?;
        deployment.row = |id| String::from_utf8_lossy(&hash_line(id, b',')).trim_end().into();
        let client = deployment.client(deployment.servers[0].address).build_blocking()?;
        deployment.compare(&client, vec![0, count - 1, count, 2 * count + 1])?;
        let each = deployment.share_bytes() / count as f64;
        self.targets.push(Target::at_most(
            most_bytes,
            &format!("{count} {name}: bytes a record"),
            each,
        ));
        self.targets.extend(
            mib.map(|mib| Target::at_most(1024.0, &format!("{count} {name}: MiB to build"), mib)),
        );
        self.add(options, &[deployment], &[name], mib)
    }

    fn add(
        &mut self,
        options: &Options,
        tables: &[Deployment],
        names: &[&'static str],
        build_mib: Option<f64>,
    ) -> Result<()> {
        let rates = rates(options, tables, &[Queries::Point; 2])?;
        for ((table, rate), &name) in tables.iter().zip(rates).zip(names) {
            let records = table.manifest.records();
            let cost = table.cost(1, Queries::Auto, 1, 0.0)?;
            self.tables.push(Table {
                name,
                records,
                bytes_a_record: table.share_bytes() / records as f64,
                build_seconds: table.build_seconds,
                build_mib,
                start_seconds: table.start_seconds,
                lookup_bytes: cost.bytes_up + cost.bytes_down,
                lookups_per_second: rate.lookups_per_second,
            });
        }
        Ok(())
    }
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
        let lines = self.tables.iter().map(|table| {
            let Table { name, records, bytes_a_record, build_seconds, start_seconds, lookup_bytes, .. } = table;
let mib = table.build_mib.map_or("?".into(), |mib| mib.to_string());
let rate = table.lookups_per_second;
            format!("{name}|{records}|{bytes_a_record:.1}|{build_seconds:.1}|{mib}|{start_seconds:.2}|{lookup_bytes}|{rate:.0}")
        });
        table::write_lines(
            f,
            "table|records|B a record|build s|build MiB|start s|lookup B|lookups/s",
            lines,
            1,
        )?;
        table::write_targets(f, &self.targets)
    }
}
