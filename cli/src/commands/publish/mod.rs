//! `pirx publish`: all that a publisher does, in one command.
//!
//! `sources` fetches an edition, and `table` builds from it or updates to it. `watch` does both again
//! and again, and `changes` takes a program's stream in their place. After a build, `handout` tells operators and clients what they need.

mod changes;
mod handout;
mod key;
mod lines;
mod metrics;
mod sources;
mod table;
mod watch;

use std::{
    fs::File,
    io::{self, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, ensure};
use sources::{FetchArgs, Sources};
use table::{Outcome, Table, TableArgs};

use super::update;
use crate::{building, logging, reading, signing, terminal, values};

/// Publish a signed table with the best settings, and keep it equal to its sources.
///
/// The first run builds the table, and says what to hand to its operators and clients. Later runs
/// write only what has changed, and need none of the flags that shaped it.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:
  pirx publish cities.csv --key name --out db --sign publisher.key
  pirx publish https://example.org/hosts --match domain --out db --sign publisher.key --every 1h
  producer | pirx publish --changes --key id --out db --sign publisher.key",
    group = clap::ArgGroup::new("running").args(["every", "changes"]).multiple(true),
    mut_arg("code", |flag| flag.help("The storage code, in place of the planner's best for --servers")),
    mut_arg("compress", |flag| flag.help("Compress each record, even if that saves under a third")),
    mut_arg("layout", |flag| flag.hide(true))
)]
pub struct Args {
    /// A file, perhaps compressed; its URL; a folder; or - for standard input.
    #[arg(required_unless_present = "changes", value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Read a line of JSON for each change from standard input: {"put": [RECORD, …], "delete": [KEY, …]}.
    /// Each gets a line in reply, with its version once that is on disk, or with an error.
    #[arg(long, conflicts_with_all = ["sources", "rebuild", "allow_shrink"])]
    changes: bool,
    /// Keep running: read the sources this often, such as 15m, and renew the signature in time. With
    /// --changes, lines that arrive within this time share a version [default there: 1s].
    #[arg(long, value_name = "DURATION", value_parser = values::period)]
    every: Option<Duration>,
    #[command(flatten)]
    table: TableArgs,
    #[command(flatten)]
    fetching: FetchArgs,
    /// While it keeps running, serve /metrics here.
    #[arg(long, value_name = "ADDR", requires = "running", value_parser = values::address)]
    #[arg(help_heading = "Watching it run")]
    metrics_listen: Option<SocketAddr>,
    #[command(flatten, next_help_heading = "Watching it run")]
    logging: logging::Args,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    ensure!(
        args.every.is_none() || args.sources.iter().all(|source| source != "-"),
        "standard input can be read only once, so it does not go with --every"
    );
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    args.logging.start();
    if args.changes {
        let pace = args.every.unwrap_or(changes::DEFAULT_PACE);
        let table = Table::open(args.table, Some(pace))?;
        return runtime.block_on(changes::run(table, pace, args.metrics_listen));
    }

    let mut table = Table::open(args.table, args.every)?;
    let mut sources = Sources::new(&args.sources, &args.fetching, &table)?;

    let Some(period) = args.every else {
        terminal::warn_of(sources.warnings());
        let edition = runtime.block_on(sources.fetch(&table))?;
        let outcome = sources.publish(edition, &mut table, terminal::note)?;
        return report(&outcome, &table);
    };
    runtime.block_on(watch::run(sources, table, period, args.metrics_listen))
}

/// Prints what one run has made of the `table`.
fn report(outcome: &Outcome, table: &Table) -> anyhow::Result<()> {
    match outcome {
        Outcome::Built(built) => {
            building::report(built, table.folder(), table.collude())?;
            table.write_commands(&mut io::stdout(), built)?;
        }
        Outcome::Updated(updated) => {
            reading::account(&updated.accounts, &updated.warnings);
            update::summarize(updated)?;
            signing::summarize(&updated.manifest)?;
        }
        Outcome::Unchanged(manifest) => {
            let name = manifest.name();
            let version = manifest.version();
            writeln!(io::stdout(), "no source has changed: {name} stays at version {version}")?;
        }
    }
    Ok(())
}

/// Makes `content` that of the file at `path`. Neither a reader nor a crash finds it half written.
fn replace_file(path: &Path, content: &[u8]) -> anyhow::Result<()> {
    let unfinished = path.with_added_extension("new");
    let replace = || {
        let mut file = File::create(&unfinished)?;
        file.write_all(content)?;
        file.sync_all()?;
        std::fs::rename(&unfinished, path)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}
