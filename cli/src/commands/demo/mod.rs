//! `pirx demo`.

mod servers;
mod serving;

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Context;
use itertools::Itertools;
use pirx::{
    client::{Client, Lookup},
    engine::Device,
    field::Coefficients,
    input::{Input, Options},
    scheme::Queries,
    store::{Build, Built},
    table::{Layout, Record},
};
use servers::Watched;

use super::get::output::write_record;
use crate::{
    reading::{self, MatchArgs},
    terminal::{note, printable, progress, size},
};

/// Weights are standard atomic weights, abridged. The f-block has no group.
const ELEMENTS: &[u8] = include_bytes!("elements.csv");
const SHOWN_RECORDS: usize = 5;
const SHOWN_BITS: usize = 48;

/// Build a table, serve it on this machine and look a key up, to see what the servers see.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx demo\n  pirx demo cities.csv --key name --lookup Lisbon\n  pirx demo --serve > servers.json"
)]
pub struct Args {
    /// A file or folder that `pirx build` reads [default: the chemical elements].
    input: Option<PathBuf>,
    /// The key's column [default: the first].
    #[arg(long, value_name = "COLUMN")]
    key: Option<String>,
    /// Cut the input into raw records of this length.
    #[arg(long, value_name = "BYTES", requires = "input")]
    record_size: Option<usize>,
    /// How to lay the table out: classic or compact.
    #[arg(long, default_value_t = Layout::Compact)]
    layout: Layout,
    /// Compress each record.
    #[arg(long)]
    compress: bool,
    /// Store 80 bits of each key's hash in its place.
    #[arg(long)]
    fingerprints: bool,
    /// The key to look up [default: one of the table's].
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    lookup: Option<String>,
    /// Print the servers' config and keep them running, open to any web page, until interrupted.
    #[arg(long, conflicts_with = "lookup")]
    serve: bool,
    /// Shape the served table for lookups that hide their keys from any T servers together.
    #[arg(long, value_name = "T", requires = "serve")]
    collude: Option<usize>,
    #[command(flatten)]
    matching: MatchArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let built = Build::new(args.input()?, folder.path())
        .layout(args.layout)
        .compress(args.compress)
        .fingerprints(args.fingerprints)
        .collude(args.collude.unwrap_or(1))
        .progress(progress())
        .run()?;
    built.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    reading::suggest_match(&built);
    if args.serve {
        return serving::run(folder, &built);
    }
    let gold = (args.input.is_none() && args.key.is_none()).then(|| "Au".into());
    let key = args.lookup.or(gold).or(built.first_keys.first().cloned());
    let key = key.context("no record has a key: choose another column with --key")?;

    let (device, runtime) = (Device::best(), tokio::runtime::Runtime::new()?);
    let shares =
        (0..built.manifest.code().servers()).map(|i| folder.path().join(format!("server-{i}")));
    let servers: Vec<_> =
        shares.map(|share| Watched::start(&share, &device, &runtime)).try_collect()?;
    let client = Client::builder(servers.iter().map(Watched::url)).scheme("star").build()?;
    let lookup = runtime.block_on(client.get([&key]))?;

    let out = &mut io::stdout().lock();
    show_table(out, &built, &device)?;
    show_records(out, &key, &lookup)?;
    show_views(out, &servers, &lookup)?;
    Ok(show_cost(out, &lookup)?)
}

impl Args {
    fn input(&self) -> pirx::Result<Input> {
        let mut options = Options::default();
        options.key.clone_from(&self.key);
        options.record_size = self.record_size;
        self.matching.apply(&mut options);
        options.ignore_case = self.input.is_none();
        match &self.input {
            Some(path) => Input::open(path, &options),
            None => Input::from_reader("elements.csv", ELEMENTS, &options),
        }
    }
}

fn show_table(out: &mut impl Write, built: &Built, device: &Device) -> io::Result<()> {
    let (manifest, code) = (&built.manifest, built.manifest.code());
    let (name, records, servers) = (manifest.name(), manifest.records(), code.servers());
    let (plural, share) =
        (if records == 1 { "" } else { "s" }, size(built.stored_bytes / servers as u64));
    writeln!(
        out,
        "Table    {name}: {records} record{plural} in {servers} shares of {share} ({code})"
    )?;
    writeln!(out, "Servers  {servers} on this machine, computing on {device}")
}

fn show_records(out: &mut impl Write, key: &str, lookup: &Lookup) -> io::Result<()> {
    let records = &lookup.records[0];
    writeln!(out, "\nLooked up \"{}\" over HTTP:", printable(key))?;
    for record in records.iter().take(SHOWN_RECORDS) {
        write!(out, "  ")?;
        match record {
            Record::Bytes(bytes) => {
                let start = bytes[..bytes.len().min(60)].escape_ascii();
                writeln!(out, "{}: {start}{}", size(bytes.len() as u64), more(bytes.len() > 60))?;
            }
            _ => write_record(out, record, true)?,
        }
    }
    match records.len() {
        0 if !lookup.malformed.is_empty() => {
            writeln!(out, "  this key is malformed: it is no name or address")
        }
        0 => writeln!(out, "  no record has this key, and no server can tell"),
        1..=SHOWN_RECORDS => Ok(()),
        count => writeln!(out, "  and {} more", count - SHOWN_RECORDS),
    }
}

fn show_views(out: &mut impl Write, servers: &[Watched], lookup: &Lookup) -> io::Result<()> {
    writeln!(out, "\nWhat each server saw of it:")?;
    for (share, server) in servers.iter().enumerate() {
        let (Some(body), manifest) = (server.seen(), &lookup.manifest) else { continue };
        // The default code takes one query, whose last byte may be padded if it is dense.
        let total = if lookup.stats.queries == Queries::Dense {
            manifest.rows(share)
        } else {
            8 * body.len()
        };
        let bits = Coefficients::Bits.decode(manifest.code().field(), &body[..body.len().min(8)]);
        let shown =
            bits[..total.min(SHOWN_BITS)].chunks(8).map(|byte| byte.iter().join("")).join(" ");
        writeln!(out, "  server {share}  {shown}{}", more(total > SHOWN_BITS))?;
    }
    writeln!(
        out,
        "Each alone saw fair coin flips, whatever the key. Only their differences tell,"
    )?;
    writeln!(
        out,
        "so the key is safe unless two compare notes (`pirx get --collude` hides it from more)."
    )
}

fn show_cost(out: &mut impl Write, lookup: &Lookup) -> io::Result<()> {
    let stats = &lookup.stats;
    let (up, down) = (size(stats.bytes_up), size(stats.bytes_down));
    writeln!(out, "\nCost     {up} of queries, {down} of answers, {:.1?}", stats.elapsed)
}

fn more(is_cut: bool) -> &'static str {
    if is_cut { " …" } else { "" }
}
