//! A `pirx publish --changes` process, and the changes that it is sent.
//!
//! The table keeps its size. Each change adds 50 rows, rewrites 50 and deletes 50, all in its upper half.
//! So the lower half stays as `sample` has it, and lookups can compare it.

use std::{
    io::{BufRead, BufReader, Write},
    ops::Range,
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result};
use itertools::Itertools;
use pirx::table::Manifest;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde_json::{Map, Value, json};
use tempfile::TempDir;

use crate::{lookup::Options, machine::run_watched, sample};

/// The rows that a change adds, that it rewrites, and that it deletes.
const STEP: u64 = 50;

/// What a publisher keeps outside the published folder.
pub struct Publisher {
    program: PathBuf,
    /// It holds the secret key.
    private: TempDir,
    /// The numbers of the rows that changes may touch.
    live: Range<u64>,
    rng: SmallRng,
}

/// A running stream, which is killed when dropped.
pub struct Stream<'a> {
    publisher: &'a mut Publisher,
    process: Child,
    replies: BufReader<ChildStdout>,
}

/// A change that is on the publisher's disk.
pub struct Applied {
    pub version: String,
    /// A key that it has added, and one that it has deleted.
    pub added: String,
    pub deleted: String,
}

impl Publisher {
    /// A publisher that has still to publish its table of this many `records`.
    pub fn new(options: &Options, records: u64) -> Result<Self> {
        let private = tempfile::tempdir_in(&options.folder)?;
        let rng = SmallRng::seed_from_u64(records);
        Ok(Self { program: options.program.clone(), private, live: records / 2..records, rng })
    }

    /// Publishes the table in the folder `out`, with no flag that shapes it.
    pub fn publish(&self, out: &Path) -> Result<Manifest> {
        let table = self.private.path().join("table.csv");
        sample::write(&table, self.live.end)?;
        run_watched(self.command(out).arg(&table), |_| Ok(()))?;
        std::fs::remove_file(table)?;
        Ok(Manifest::from_json(std::fs::read(out.join("manifest.json"))?)?)
    }

    /// Begins a stream of changes to the table in `out`, with these further `flags`.
    pub fn stream(&mut self, out: &Path, flags: &[&str]) -> Result<Stream<'_>> {
        let mut command = self.command(out);
        command.args(["--changes", "--log-level=warn"]).args(flags);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let replies = BufReader::new(process.stdout.take().context("it has no output")?);
        Ok(Stream { publisher: self, process, replies })
    }

    fn command(&self, out: &Path) -> Command {
        let mut command = Command::new(&self.program);
        command.args(["publish", "--out"]).arg(out);
        command.arg("--sign").arg(self.private.path().join("key"));
        command
    }

    fn next_change(&mut self) -> Value {
        let Range { start, end } = self.live;
        let staying = start + STEP..end;
        let random = std::iter::repeat_with(|| self.rng.random_range(staying.clone()));
        let rewritten = random.unique().take(STEP as usize).map(|id| sample::row(id) + "!");
        let put = (end..end + STEP).map(sample::row).chain(rewritten).map(record).collect_vec();
        let delete = (start..staying.start).map(sample::key).collect_vec();
        self.live = staying.start..end + STEP;
        json!({"put": put, "delete": delete})
    }
}

/// A `row` of the sample table, as a lookup returns it.
fn record(row: String) -> Map<String, Value> {
    let cells = sample::HEADER.split(',').zip(row.split(','));
    cells.map(|(column, cell)| (column.into(), cell.into())).collect()
}

impl Stream<'_> {
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Sends the next change, and waits for its reply.
    pub fn change(&mut self) -> Result<Applied> {
        let added = sample::key(self.publisher.live.end);
        let deleted = sample::key(self.publisher.live.start);
        let line = self.publisher.next_change().to_string() + "\n";
        self.process.stdin.as_ref().context("it has no input")?.write_all(line.as_bytes())?;

        let mut reply = String::new();
        self.replies.read_line(&mut reply)?;
        let parsed: Value = serde_json::from_str(&reply).context("the publisher has ended")?;
        let version =
            parsed["version"].as_str().with_context(|| format!("a change got {reply}"))?;
        Ok(Applied { version: version.into(), added, deleted })
    }
}

impl Drop for Stream<'_> {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
