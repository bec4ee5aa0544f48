//! What an update of a thousand records costs the publisher, an operator, a server and a lookup.

use std::{fmt, fs, io::Cursor, path::Path, time::Instant};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use pirx::{
    input::Input,
    scheme::Queries,
    store::{self, Update},
    table::{Layout, Manifest},
};
use serde::Serialize;

use crate::{
    http::Server,
    lookup::{
        CONNECTIONS, Deployment, Options,
        rates::{Replay, median, replay_in_turns},
    },
    machine::resident_memory,
    sample,
    table::Target,
};

/// The records that change.
pub const CHANGES: u64 = 1000;

#[derive(Serialize)]
pub struct UpdateCosts {
    records: u64,
    code: String,
    build_seconds: f64,
    update_seconds: f64,
    changed_bytes: u64,
    /// What an operator copies into one share, its headers included.
    new_bytes: u64,
    start_seconds: f64,
    reload_seconds: f64,
    /// What a server's memory grows by when it reloads, where the system tells.
    more_memory_mib: Option<f64>,
    lookup_bytes: u64,
    /// The rate on the old version and on the new, of one server that holds both.
    lookups_per_second: [f64; 2],
}

/// What it cost a server to load a new version.
struct ReloadCosts {
    seconds: f64,
    more_memory_mib: Option<f64>,
}

/// Serves the largest table of `options` on its first code, and measures an update of it.
///
/// Each row is put as it was, so that lookups can still compare it. That costs what any change does.
pub fn measure(options: &Options) -> Result<UpdateCosts> {
    let records = *options.records.iter().max().context("there is no table")?;
    let code = options.codes.first().context("there is no table")?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let table = folder.path().join("table.csv");
    sample::write(&table, records)?;
    let deployment = Deployment::start(options, &table, records, code, Layout::Compact)?;
    let server = &deployment.servers[0];

    // An operator's copy of the share shows what must be copied after the update.
    let share = deployment.folder.path().join("server-0");
    let copy = folder.path().join("share");
    store::install(&share, &copy, drop)?;
    let old = Replay { server, requests: deployment.record(CONNECTIONS, Queries::Point)? };

    let rows = (0..CHANGES).map(|i| sample::row(i * records / CHANGES) + "\n").dedup().join("");
    let start = Instant::now();
    let manifest = put(deployment.folder.path(), &rows)?;
    let update_seconds = start.elapsed().as_secs_f64();
    ensure!(manifest.records() == records, "the update lost records");
    let headers = 2 * fs::metadata(share.join("share.json"))?.len();
    let new_bytes = store::install(&share, &copy, drop)?.copied_bytes + headers;

    let reloaded = reload(server, manifest.version())?;
    for other in &deployment.servers[1..] {
        reload(other, manifest.version())?;
    }

    let cost = deployment.cost(1, Queries::Auto, 1, 0.0)?;
    let new = Replay { server, requests: deployment.record(CONNECTIONS, Queries::Point)? };
    let turns = replay_in_turns(options, &[old, new])?;
    let old_rate = median(&turns[0], |turn| turn.queries_per_second);
    let new_rate = median(&turns[1], |turn| turn.queries_per_second);
    Ok(UpdateCosts {
        records,
        code: code.to_string(),
        build_seconds: deployment.build_seconds,
        update_seconds,
        changed_bytes: rows.len() as u64,
        new_bytes,
        start_seconds: deployment.start_seconds,
        reload_seconds: reloaded.seconds,
        more_memory_mib: reloaded.more_memory_mib,
        lookup_bytes: cost.bytes_up + cost.bytes_down,
        lookups_per_second: [old_rate, new_rate],
    })
}

/// Puts the CSV `rows` in the database in `folder`, and returns its new version.
fn put(folder: &Path, rows: &str) -> Result<Manifest> {
    let update = Update::open(folder)?;
    let text = Cursor::new(format!("{}\n{rows}", sample::HEADER));
    let changes = Input::from_reader("changes.csv", text, &update.options())?;
    Ok(update.put(changes).run()?.manifest)
}

/// Has `server` reload, and waits until it serves `version`.
fn reload(server: &Server, version: &str) -> Result<ReloadCosts> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let before = resident_memory(server.id());
    let start = Instant::now();
    runtime.block_on(server.reload(version))?;
    let seconds = start.elapsed().as_secs_f64();

    let after = resident_memory(server.id());
    let more_bytes = after.zip(before).map(|(after, before)| after.saturating_sub(before));
    Ok(ReloadCosts { seconds, more_memory_mib: more_bytes.map(|bytes| bytes as f64 / 1_048_576.0) })
}

impl UpdateCosts {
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
        if let Some(mib) = self.more_memory_mib {
            targets.push(Target::at_most(16.0, "update: more MiB in a server", mib));
        }
        targets
    }
}

impl fmt::Display for UpdateCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { records, code, build_seconds, start_seconds, .. } = self;
        let [before, after] = self.lookups_per_second;
        let update = 1e3 * self.update_seconds;
        let reload = 1e3 * self.reload_seconds;
        writeln!(
            f,
            "\nAn update of {CHANGES} records of {records}, on {code}, takes {update:.0} ms, and the build {build_seconds:.1} s.\n\
             A server reloads in {reload:.0} ms, and starts in {start_seconds:.2} s.\n\
             It answers {after:.0} lookups a second on the new version, and {before:.0} on the old."
        )
    }
}
