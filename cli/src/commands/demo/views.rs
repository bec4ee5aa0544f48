//! The first act: one lookup, and what each server saw of it.

use std::{
    io::{self, Write},
    path::Path,
};

use itertools::Itertools;
use pirx::{
    client::{Client, Lookup},
    engine::Device,
    scheme::Queries,
    store::Built,
    table::Record,
};
use pirx_server::Settings;
use tokio::runtime::Runtime;

use super::servers::{self, Watched};
use crate::{
    commands::get::output::{Destination, write_record},
    terminal::{count, printable, size},
};

const SHOWN_RECORDS: usize = 5;
/// The most that is shown of a record that is not text.
const SHOWN_BYTES: usize = 60;
/// The most that is shown of each server's query.
const SHOWN_BITS: usize = 48;

/// Serves the table that was `built` in `folder`, and looks `key` up.
pub fn run(folder: &Path, built: &Built, key: &str, device: &Device) -> anyhow::Result<()> {
    let runtime = Runtime::new()?;
    let services = servers::open(folder, built, device, &Settings::default())?;
    let servers: Vec<_> =
        services.iter().map(|service| Watched::start(service, &runtime)).try_collect()?;
    let client =
        Client::builder(servers.iter().map(|server| &server.url)).scheme("star").build()?;
    let lookup = runtime.block_on(client.get([key]))?;

    let out = &mut io::stdout().lock();
    show_table(out, built)?;
    writeln!(out, "Servers  {} on this machine, computing on {device}", servers.len())?;
    show_records(out, key, &lookup)?;
    show_views(out, &servers, &lookup)?;
    Ok(show_cost(out, &lookup)?)
}

fn show_table(out: &mut impl Write, built: &Built) -> io::Result<()> {
    let manifest = &built.manifest;
    let code = manifest.code();
    let name = manifest.name();
    let servers = code.servers();
    let records = count(manifest.records(), "record");
    let share = size(built.stored_bytes / servers as u64);
    writeln!(out, "Table    {name}: {records} in {servers} shares of {share} ({code})")
}

fn show_records(out: &mut impl Write, key: &str, lookup: &Lookup) -> io::Result<()> {
    let records = &lookup.records[0];
    writeln!(out, "\nLooked up \"{}\" over HTTP:", printable(key))?;
    for record in records.iter().take(SHOWN_RECORDS) {
        write!(out, "  ")?;
        match record {
            Record::Bytes(bytes) => {
                let length = size(bytes.len() as u64);
                let start = bytes[..bytes.len().min(SHOWN_BYTES)].escape_ascii();
                writeln!(out, "{length}: {start}{}", ellipsis(bytes.len(), SHOWN_BYTES))?;
            }
            _ => write_record(out, record, Destination::Terminal)?,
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
        let Some(received) = server.received() else { continue };
        // A dense query is padded to whole bytes, with zeros that are no coin flips.
        let total = match lookup.stats.queries {
            Queries::Dense => received.coefficients(lookup.manifest.rows(share)),
            _ => 8 * received.body.len(),
        };
        let shown = first_bits(&received.body, total.min(SHOWN_BITS));
        writeln!(out, "  server {share}  {shown}{}", ellipsis(total, SHOWN_BITS))?;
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
    let up = size(stats.bytes_up);
    let down = size(stats.bytes_down);
    writeln!(out, "\nCost     {up} of queries, {down} of answers, {:.1?}", stats.elapsed)
}

/// The first `count` bits of `bytes`, each byte's lowest first, in groups of eight.
fn first_bits(bytes: &[u8], count: usize) -> String {
    let bits = bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
    let bits = bits.take(count).collect_vec();
    bits.chunks(8).map(|group| group.iter().join("")).join(" ")
}

/// The mark that follows something of `length`, if only `shown` of it was printed.
fn ellipsis(length: usize, shown: usize) -> &'static str {
    if length > shown { " …" } else { "" }
}
