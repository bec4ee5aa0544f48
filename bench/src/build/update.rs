//! What an update of a thousand records costs the publisher, an operator, a server and a lookup.

use std::{fmt, fs, io::Cursor, time::Instant};

use anyhow::{Context, Result, ensure};
use itertools::{Itertools, iproduct};
use pirx::{
    input::Input,
    scheme::Queries,
    store::{self, Update},
    table::Layout,
};
use serde::Serialize;

use crate::{
    http::{Traffic, drive},
    lookup::{CONNECTIONS, Deployment, Options, TURNS},
    machine::resident_memory,
    measure::Timing,
    sample,
    table::Target,
};

pub const CHANGES: u64 = 1000;

#[derive(Serialize)]
pub struct Measured {
    records: u64,
    code: String,
    build_seconds: f64,
    update_seconds: f64,
    changed_bytes: u64,
    /// Of one share, headers included.
    new_bytes: u64,
    start_seconds: f64,
    reload_seconds: f64,
    /// Where the system tells.
    more_memory_mib: Option<f64>,
    lookup_bytes: u64,
    /// Before and after, by one server that holds both versions.
    lookups_per_second: [f64; 2],
}

/// Serves the largest table of `options` on its first code, and measures an update of it.
///
/// Each row is put as it was, so that lookups can still compare it. That costs what any change does.
pub fn measure(options: &Options) -> Result<Measured> {
    let (records, code) =
        options.records.iter().max().zip(options.codes.first()).context("there is no table")?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let table = folder.path().join("table.csv");
    let copy = folder.path().join("share");
    sample::write(&table, *records)?;
    let deployment = Deployment::start(options, &table, *records, code, Layout::Compact)?;
    let out = deployment.folder.path();
    let server = &deployment.servers[0];
    store::install(out.join("server-0"), &copy, drop)?;
    let before = deployment.record(CONNECTIONS, Queries::Point)?;

    let rows = (0..CHANGES).map(|i| sample::row(i * records / CHANGES) + "\n").dedup().join("");
    let start = Instant::now();
    let update = Update::open(out)?;
    let text = Cursor::new(format!("{}\n{rows}", sample::HEADER));
    let changes = Input::from_reader("changes.csv", text, &update.options())?;
    let manifest = update.put(changes).run()?.manifest;
    let update_seconds = start.elapsed().as_secs_f64();
    ensure!(manifest.records() == *records, "the update lost records");
    let headers = 2 * fs::metadata(out.join("server-0/share.json"))?.len();
    let new_bytes = store::install(out.join("server-0"), &copy, drop)?.copied_bytes + headers;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let memory = resident_memory(server.id());
    let start = Instant::now();
    runtime.block_on(server.reload(manifest.version()))?;
    let reload_seconds = start.elapsed().as_secs_f64();
    let more_memory =
        resident_memory(server.id()).zip(memory).map(|(now, was)| now.saturating_sub(was));
    deployment.servers[1..]
        .iter()
        .try_for_each(|other| runtime.block_on(other.reload(manifest.version())))?;

    let cost = deployment.cost(1, Queries::Auto, 1, 0.0)?;
    let recorded = [before, deployment.record(CONNECTIONS, Queries::Point)?];
    let mut rates = [vec![], vec![]];
    for (_, side) in iproduct!(0..TURNS, 0..2) {
        let case =
            drive("", server, &recorded[side], Traffic::flat_out(CONNECTIONS), options.duration);
        rates[side].push(runtime.block_on(tokio::task::unconstrained(case))?.queries_per_second);
    }
    Ok(Measured {
        records: *records,
        code: code.to_string(),
        build_seconds: deployment.build_seconds,
        update_seconds,
        changed_bytes: rows.len() as u64,
        new_bytes,
        start_seconds: deployment.start_seconds,
        reload_seconds,
        more_memory_mib: more_memory.map(|bytes| bytes as f64 / 1_048_576.0),
        lookup_bytes: cost.bytes_up + cost.bytes_down,
        lookups_per_second: rates.map(|rates| Timing::of(rates).median),
    })
}

impl Measured {
    pub fn targets(&self) -> Vec<Target> {
        let [before, after] = self.lookups_per_second;
        let allowed = (4 * self.changed_bytes + (64 << 10)) as f64 / 1e3;
        let mut targets = vec![
            Target::at_least(
                20.0,
                "update: the build's time over its own",
                self.build_seconds / self.update_seconds,
            ),
            Target::at_most(allowed, "update: new kB in a share", self.new_bytes as f64 / 1e3),
            Target::at_least(
                20.0,
                "update: a server's start over its reload",
                self.start_seconds / self.reload_seconds,
            ),
            Target::at_most(10_000.0, "update: bytes of a lookup", self.lookup_bytes as f64),
            Target::at_least(0.9, "update: lookups a second, over before", after / before),
        ];
        targets.extend(
            self.more_memory_mib
                .map(|more| Target::at_most(16.0, "update: more MiB in a server", more)),
        );
        targets
    }
}

impl fmt::Display for Measured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            records,
            code,
            build_seconds,
            start_seconds,
            lookups_per_second: [before, after],
            ..
        } = self;
        let [update, reload] =
            [self.update_seconds, self.reload_seconds].map(|seconds| 1e3 * seconds);
        writeln!(
            f,
            "\nAn update of {CHANGES} records of {records}, on {code}, takes {update:.0} ms, and the build {build_seconds:.1} s.\n\
             A server reloads in {reload:.0} ms, and starts in {start_seconds:.2} s.\n\
             It answers {after:.0} lookups a second on the new version, and {before:.0} on the old."
        )
    }
}
