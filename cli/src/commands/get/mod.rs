//! `pirx get`.

pub mod output;

use std::{
    fs,
    io::{self, BufWriter, IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Context;
use indicatif::ProgressBar;
use pirx::{
    client::{Lookup, Stats, blocking},
    scheme::Queries,
    table::{Manifest, Match},
};

use crate::{
    reading,
    servers::ServerArgs,
    terminal::{count, note, progress_bar, size},
};

/// The absent keys that are named. The others are counted.
const KEYS_NAMED: usize = 5;

/// Look keys up, so that no server learns which.
#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 if every key has a record, 1 if some key has none, 2 on any error.

Example:
  pirx get Fe Au --server https://a.example --server https://b.example --server https://c.example"
)]
pub struct Args {
    /// The keys.
    #[arg(required_unless_present = "keys", allow_negative_numbers = true)]
    key: Vec<String>,
    /// Also read keys from this file, one a line; - is standard input.
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// The encoding of that file, such as utf-16le, cp1250 or gbk [default: told from it].
    #[arg(long, value_name = "NAME", requires = "keys")]
    encoding: Option<String>,
    /// Use the version in this manifest.json or fail, rather than what the servers agree on.
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// A scheme that `pirx plan` lists [default: the cheapest].
    #[arg(long, value_name = "NAME")]
    scheme: Option<String>,
    /// How to write the queries: auto, dense, point, grid or buckets.
    #[arg(long, value_name = "KIND", default_value_t)]
    queries: Queries,
    /// Print a line of JSON for each key: {"key": …, "records": […]}.
    #[arg(long)]
    json: bool,
    /// Show the scheme, its t, the kind of query, the bytes up and down, the rate and the time.
    #[arg(long)]
    stats: bool,
    /// Write only warnings and errors to standard error, and no key.
    #[arg(long, short)]
    quiet: bool,
    #[command(flatten)]
    servers: ServerArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let bar =
        if args.quiet { ProgressBar::hidden() } else { progress_bar().with_message("looking up") };
    let client = args.client(bar.clone())?;
    let mut keys = args.key;
    if let Some(path) = &args.keys {
        keys.extend(reading::keys(path, args.encoding.as_deref())?);
    }
    if keys.is_empty() {
        note("note: no key was asked, since --keys holds none");
    }
    let lookup = client.get(&keys);
    bar.finish_and_clear();
    let Lookup { records, malformed, manifest, newer, unmet_collude, faults, stats, .. } = lookup?;
    if let Some(own) = unmet_collude {
        note(format_args!(
            "warning: the table is shaped for t = {own}, but these servers and flags allow only t = {}: give more servers, or --collude {0} to accept that",
            stats.collude
        ));
    }
    for fault in faults {
        note(format_args!("warning: {fault}"));
    }
    if let Some(newer) = newer {
        note(format_args!(
            "warning: there is a newer version, {newer}, which too few of the servers hold"
        ));
    }
    if manifest.expires().is_some_and(|expiry| expiry.elapsed().is_ok()) {
        note(
            "warning: this version has expired, so the servers may be behind; --publisher refuses it",
        );
    }
    if !args.quiet {
        note(format_args!("{}, version {}", manifest.name(), manifest.version()));
    }

    let terminal = io::stdout().is_terminal();
    let mut out = BufWriter::new(io::stdout().lock());
    // Standard error often ends in a log.
    let mut named = 0;
    let most_named = if args.quiet { 0 } else { KEYS_NAMED };
    for (index, (key, records)) in keys.iter().zip(&records).enumerate() {
        let is_malformed = malformed.binary_search(&index).is_ok();
        if args.json {
            output::write_entry(&mut out, key, records, is_malformed)?;
        } else if !records.is_empty() {
            records
                .iter()
                .try_for_each(|record| output::write_record(&mut out, record, terminal))?;
        } else if named < most_named {
            named += 1;
            out.flush()?;
            match manifest.matching() {
                _ if is_malformed => note(format_args!(
                    "the key {key:?} is malformed: it is no {}",
                    expected_key(&manifest)
                )),
                Match::Exact => note(format_args!("no record has the key {key:?}")),
                _ => note(format_args!("no record covers the key {key:?}")),
            }
        }
    }
    out.flush()?;
    let absent = records.iter().filter(|records| records.is_empty()).count();
    if named > 0 && absent > named {
        note(format_args!(
            "and no record for {}: --json lists them",
            count(absent - named, "more key")
        ));
    }
    if !malformed.is_empty() && absent > named {
        let keys = count(malformed.len(), "malformed key");
        note(format_args!("warning: {keys}, being no {}", expected_key(&manifest)));
    }
    if args.stats {
        note(describe(&stats));
    }
    Ok(ExitCode::from(u8::from(absent > 0)))
}

/// What a key of this table must be.
fn expected_key(manifest: &Manifest) -> &'static str {
    if manifest.matching() == Match::Network { "IP address" } else { "host name or URL" }
}

impl Args {
    fn client(&self, bar: ProgressBar) -> anyhow::Result<blocking::Client> {
        let mut builder =
            self.servers.builder()?.queries(self.queries).progress(move |done, total| {
                // A lookup of one batch shows no bar.
                if done < total {
                    bar.set_length(total as u64);
                    bar.set_position(done as u64);
                }
            });
        if let Some(name) = &self.scheme {
            builder = builder.scheme(name);
        }
        if let Some(path) = &self.manifest {
            let context = || format!("cannot read {}", path.display());
            let json = fs::read(path).with_context(context)?;
            builder = builder.manifest(Manifest::from_json(json).with_context(context)?);
        }
        Ok(builder.build_blocking()?)
    }
}

fn describe(stats: &Stats) -> String {
    let Stats {
        scheme,
        collude,
        queries,
        rate: (block, download),
        bytes_up,
        bytes_down,
        elapsed,
        ..
    } = *stats;
    let bytes = |count: u64| match count {
        ..1024 => format!("{count} bytes"),
        _ => format!("{count} bytes ({})", size(count)),
    };
    let side = match stats.side_bytes {
        0 => String::new(),
        fetched => format!("\nside    {}", bytes(fetched)),
    };
    format!(
        "scheme  {scheme}\nt       {collude}\nqueries {queries}\nrate    {block}/{download}\nup      {}\ndown    {}{side}\ntime    {elapsed:.1?}",
        bytes(bytes_up),
        bytes(bytes_down)
    )
}
