//! The second act: a large table, and many users at once. Every figure is measured as it runs.

use std::{
    io::{self, Write},
    path::Path,
    time::{Duration, Instant},
};

use anyhow::ensure;
use indicatif::HumanCount;
use pirx::{
    client::{Client, Stats},
    engine::Device,
    input::Options,
    store::{Build, Built},
    table::Record,
};
use pirx_server::Settings;
use tokio::{runtime::Runtime, task::JoinSet};

use super::{
    blocklist::{self, Blocklist},
    servers,
};
use crate::terminal::{progress, size};

const IS_DEBUG: bool = cfg!(debug_assertions);
const ROWS: usize = if IS_DEBUG { 20_000 } else { 1_000_000 };
const USERS: usize = if IS_DEBUG { 32 } else { 256 };
/// A slow machine gets the rows that it can make in this time. Building them takes several times longer.
const GENERATING: Duration = Duration::from_millis(800);
/// A slow machine gets the users that it could serve in this time, one after another.
const SERVING: Duration = Duration::from_secs(3);
/// The users all ask again until a rate has been measured for this long.
const MEASURING: Duration = Duration::from_millis(if IS_DEBUG { 0 } else { 500 });

/// Builds a large table in `folder`, and has many users ask it.
pub fn run(folder: &Path, device: &Device) -> anyhow::Result<()> {
    let out = &mut io::stdout();
    writeln!(out, "\nNow a large table, and many users at once.\n")?;
    crate::process::allow_many_files();
    let (built, table_bytes) = build(out, folder)?;

    let mut merging = Crowd::start(folder, &built, device, Batching::Merged)?;
    let first = merging.look_up(1)?;
    show_cost(out, &first, table_bytes)?;

    let affordable = SERVING.div_duration_f64(merging.look_up(1)?.elapsed);
    let users = (affordable as usize).clamp(2, USERS);
    let servers = built.manifest.code().servers();
    writeln!(out, "Users    {users} at once, each with its own key and connections")?;
    writeln!(out, "Servers  {servers} on the same machine as the users, computing on {device}")?;

    let merged = merging.measure(users)?;
    let alone = Crowd::start(folder, &built, device, Batching::Alone)?.measure(users)?;
    Ok(show_rates(out, &alone, &merged)?)
}

/// Builds the blocklist in `folder`. Returns the build's result, and the bytes of the list as CSV.
fn build(out: &mut impl Write, folder: &Path) -> anyhow::Result<(Built, u64)> {
    let start = Instant::now();
    let list = Blocklist::generate(ROWS, GENERATING);
    let rows = HumanCount(list.rows as u64);
    let table_bytes = list.csv.len() as u64;
    let input = list.into_input(Options::default())?;
    let built = Build::new(input, folder).progress(progress()).run()?;

    let table = size(table_bytes);
    let time = start.elapsed();
    writeln!(out, "Table    {rows} made-up domains, {table} of CSV, built in {time:.1?}")?;
    Ok((built, table_bytes))
}

/// Shows what a client's `first` lookup moved, beside the size of the whole table.
fn show_cost(out: &mut impl Write, first: &Stats, table_bytes: u64) -> io::Result<()> {
    let moved = first.bytes_up + first.bytes_down;
    let index = size(first.side_bytes);
    let times = HumanCount(table_bytes / moved);
    let moved = size(moved);
    writeln!(out, "Lookup   {moved} up and down, 1/{times} of the table")?;
    writeln!(out, "         (a client first fetches an index of {index}, once)")
}

fn show_rates(out: &mut impl Write, alone: &Throughput, merged: &Throughput) -> io::Result<()> {
    let gain = merged.rate / alone.rate;
    writeln!(out, "\n  One query at a time  {:>6.0} lookups a second", alone.rate)?;
    writeln!(out, "  Queries merged       {:>6.0} lookups a second, {gain:.1}×", merged.rate)?;
    writeln!(
        out,
        "A server reads its whole share for each product, so merged queries share one pass."
    )?;

    let lookups = HumanCount((merged.checked + alone.checked) as u64);
    writeln!(
        out,
        "\nChecked  every answer by its server, and all {lookups} records against the table"
    )?;
    if IS_DEBUG {
        writeln!(out, "\nA debug build has a table too small for merging to pay: use --release.")?;
    }
    Ok(())
}

/// Whether a server merges the queries that are waiting into one product.
#[derive(Clone, Copy, PartialEq)]
enum Batching {
    Merged,
    Alone,
}

/// What a crowd got from its servers.
struct Throughput {
    /// Lookups a second.
    rate: f64,
    /// The lookups that gave the right record, those before the timing included.
    checked: usize,
}

/// The servers of the blocklist, and the client through which many users ask them.
struct Crowd {
    client: Client,
    runtime: Runtime,
    rows: usize,
    /// The lookups that have given the right record.
    checked: usize,
}

impl Crowd {
    fn start(
        folder: &Path,
        built: &Built,
        device: &Device,
        batching: Batching,
    ) -> anyhow::Result<Self> {
        let runtime = Runtime::new()?;
        let mut settings = Settings::default();
        // A user who was told to come back later would make the rate look lower than it is.
        settings.limits.wait = Duration::from_secs(60);
        if batching == Batching::Alone {
            settings.limits.batch_queries = 1;
        }
        let urls = servers::start(servers::open(folder, built, device, &settings)?, &runtime)?;
        let client = Client::builder(urls).build()?;
        Ok(Self { client, runtime, rows: built.manifest.records() as usize, checked: 0 })
    }

    /// Has `users` ask at once, again and again for [`MEASURING`], and then stops the servers.
    fn measure(mut self, users: usize) -> anyhow::Result<Throughput> {
        // A first lookup also fetches the manifest and the index.
        self.look_up(1)?;
        let start = Instant::now();
        let before = self.checked;
        while self.checked == before || start.elapsed() < MEASURING {
            self.look_up(users)?;
        }
        let rate = (self.checked - before) as f64 / start.elapsed().as_secs_f64();
        Ok(Throughput { rate, checked: self.checked })
    }

    /// Looks up a random row for each of `users` at once, and gives one lookup's cost.
    fn look_up(&mut self, users: usize) -> anyhow::Result<Stats> {
        let _context = self.runtime.enter();
        let mut lookups = JoinSet::new();
        for _ in 0..users {
            lookups.spawn(check_row(self.client.clone(), rand::random_range(..self.rows)));
        }

        let outcomes = self.runtime.block_on(lookups.join_all());
        let mut costs = outcomes.into_iter().collect::<Result<Vec<_>, _>>()?;
        self.checked += costs.len();
        Ok(costs.swap_remove(0))
    }
}

/// Looks up the key of row `number`, and fails unless that gives just that row.
async fn check_row(client: Client, number: usize) -> anyhow::Result<Stats> {
    let row = blocklist::row(number);
    let lookup = client.get([&row[0]]).await?;
    let found = &lookup.records[0][..];
    ensure!(
        matches!(found, [Record::Row(cells)] if cells.iter().map(|(_, value)| value).eq(&row)),
        "the lookup of {} gave {found:?}, and the table has {row:?}",
        row[0]
    );
    Ok(lookup.stats)
}
