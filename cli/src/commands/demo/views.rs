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

use super::servers::{self, Received, Watched};
use crate::{
    commands::get::output::write_record,
    terminal::{count, printable, size},
};

const SHOWN_RECORDS: usize = 5;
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
    let code = built.manifest.code();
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
        let Some(received @ Received { body, .. }) = server.received() else { continue };
        // A dense query is padded to whole bytes, with zeros that are no coin flips.
        let total = match lookup.stats.queries {
            Queries::Dense => received.coefficients(lookup.manifest.rows(share)),
            _ => 8 * body.len(),
        };
        let bits = body.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
        let bits = bits.take(total.min(SHOWN_BITS)).collect_vec();
        let shown = bits.chunks(8).map(|byte| byte.iter().join("")).join(" ");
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
    let up = size(stats.bytes_up);
    let down = size(stats.bytes_down);
    writeln!(out, "\nCost     {up} of queries, {down} of answers, {:.1?}", stats.elapsed)
}

fn more(is_cut: bool) -> &'static str {
    if is_cut { " …" } else { "" }
}
