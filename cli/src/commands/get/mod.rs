//! `pirx get`: looks all the keys up at once, and prints their records in the order asked.
//!
//! Only records go to standard output. Warnings, absent keys and costs go to standard error.

pub mod output;

use std::{
    fs,
    io::{self, BufWriter, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Context;
use indicatif::ProgressBar;
use pirx::{
    client::{Lookup, Stats, blocking},
    scheme::Queries,
    table::{Manifest, Match, Record},
};
use serde::Serialize;

use self::output::Destination;
use crate::{
    reading,
    servers::ServerArgs,
    terminal::{count, note, progress_bar, size, warn_of},
};

/// The most absent keys that are named on standard error. The others are counted.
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
    let keys = args.all_keys()?;
    if keys.is_empty() {
        note("note: no key was asked, since --keys holds none");
    }
    let outcome = client.get(&keys);
    bar.finish_and_clear();
    let lookup = outcome?;

    warn_about(&lookup);
    if !args.quiet {
        note(format_args!("{}, version {}", lookup.manifest.name(), lookup.manifest.version()));
    }
    let named = args.print(&keys, &lookup)?;
    let absent = lookup.records.iter().filter(|records| records.is_empty()).count();
    if absent > named {
        count_unnamed(&lookup, named, absent);
    }
    if args.stats {
        note(describe(&lookup.stats));
    }
    Ok(ExitCode::from(u8::from(absent > 0)))
}

impl Args {
    /// The client that the flags describe, which shows its progress on `bar`.
    fn client(&self, bar: ProgressBar) -> anyhow::Result<blocking::Client> {
        let show_progress = move |done: usize, total: usize| {
            // A lookup of one batch shows no bar.
            if done < total {
                bar.set_length(total as u64);
                bar.set_position(done as u64);
            }
        };
        let mut builder = self.servers.builder()?.queries(self.queries).progress(show_progress);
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

    /// The keys on the command line, and then those in the file of `--keys`.
    fn all_keys(&self) -> pirx::Result<Vec<String>> {
        let mut keys = self.key.clone();
        if let Some(path) = &self.keys {
            keys.extend(reading::keys(path, self.encoding.as_deref())?);
        }
        Ok(keys)
    }

    /// Prints each key's records, and names the first few keys that have none. Returns how many it named.
    fn print(&self, keys: &[String], lookup: &Lookup) -> io::Result<usize> {
        let destination = Destination::of_stdout();
        let mut out = BufWriter::new(io::stdout().lock());
        // Standard error often ends in a log, so `--quiet` keeps every key out of it.
        let most_named = if self.quiet { 0 } else { KEYS_NAMED };
        let mut named = 0;

        for (index, (key, records)) in keys.iter().zip(&lookup.records).enumerate() {
            let malformed = lookup.malformed.binary_search(&index).is_ok();
            let found = KeyRecords { key, records, malformed };
            if self.json {
                output::write_json(&mut out, &found)?;
            } else if !records.is_empty() {
                for record in records {
                    output::write_record(&mut out, record, destination)?;
                }
            } else if named < most_named {
                named += 1;
                // The note must follow the records of the keys before it.
                out.flush()?;
                note(why_absent(&found, &lookup.manifest));
            }
        }
        out.flush()?;
        Ok(named)
    }
}

/// What one key found. It is a line of `--json`.
#[derive(Serialize)]
struct KeyRecords<'a> {
    key: &'a str,
    records: &'a [Record],
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    malformed: bool,
}

/// Warns if `lookup` was less private than its table allows, did without a server, or may be stale.
fn warn_about(lookup: &Lookup) {
    if let Some(shaped_for) = lookup.unmet_collude {
        let allowed = lookup.stats.collude;
        note(format_args!(
            "warning: the table is shaped for t = {shaped_for}, but these servers and flags allow only t = {allowed}: give more servers, or --collude {allowed} to accept that"
        ));
    }
    warn_of(&lookup.faults);
    if let Some(newer) = &lookup.newer {
        note(format_args!(
            "warning: there is a newer version, {newer}, which too few of the servers hold"
        ));
    }
    if lookup.manifest.expires().is_some_and(|expiry| expiry.elapsed().is_ok()) {
        note(
            "warning: this version has expired, so the servers may be behind; --publisher refuses it",
        );
    }
}

/// The note for a key that has no record.
fn why_absent(found: &KeyRecords, manifest: &Manifest) -> String {
    let key = found.key;
    if found.malformed {
        format!("the key {key:?} is malformed: it is no {}", expected_key(manifest))
    } else if manifest.matching() == Match::Exact {
        format!("no record has the key {key:?}")
    } else {
        format!("no record covers the key {key:?}")
    }
}

/// Sums up the `absent` keys, when only `named` of them have had a note of their own.
fn count_unnamed(lookup: &Lookup, named: usize, absent: usize) {
    if named > 0 {
        let keys = count(absent - named, "more key");
        note(format_args!("and no record for {keys}: --json lists them"));
    }
    if !lookup.malformed.is_empty() {
        let keys = count(lookup.malformed.len(), "malformed key");
        note(format_args!("warning: {keys}, being no {}", expected_key(&lookup.manifest)));
    }
}

/// What a key of this table of rules must be, if it is not to be malformed.
fn expected_key(manifest: &Manifest) -> &'static str {
    if manifest.matching() == Match::Network { "IP address" } else { "single host name or URL" }
}

/// The lines of `--stats`.
fn describe(stats: &Stats) -> String {
    let (block, download) = stats.rate;
    let mut lines = vec![
        format!("scheme  {}", stats.scheme),
        format!("t       {}", stats.collude),
        format!("queries {}", stats.queries),
        format!("rate    {block}/{download}"),
        format!("up      {}", exact_size(stats.bytes_up)),
        format!("down    {}", exact_size(stats.bytes_down)),
    ];
    if stats.side_bytes > 0 {
        lines.push(format!("side    {}", exact_size(stats.side_bytes)));
    }
    lines.push(format!("time    {:.1?}", stats.elapsed));
    lines.join("\n")
}

fn exact_size(bytes: u64) -> String {
    match bytes {
        ..1024 => format!("{bytes} bytes"),
        _ => format!("{bytes} bytes ({})", size(bytes)),
    }
}
