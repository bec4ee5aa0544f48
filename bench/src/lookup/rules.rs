//! Tables of networks and of domains on `replica:n=2`: what they cost to build, to store and to ask.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    net::{Ipv4Addr, SocketAddr},
    ops::Range,
    path::Path,
    time::Instant,
};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    client::{Client, blocking},
    code::Code,
    input::{self, Input},
    internal::ManifestExt,
    store::Build,
    table::Match,
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde::Serialize;

use super::Options;
use crate::{
    http::{Server, Wiretap},
    machine::peak_memory,
    table::{self, Target},
};

/// The keys that are looked up in each table, and compared.
const KEYS: u64 = 200;

/// What one table of rules costs.
#[derive(Serialize)]
pub struct RuleCosts {
    kind: Match,
    rules: u64,
    /// Queries and answers, to and from both servers.
    lookup_bytes: u64,
    side_bytes: u64,
    /// All that passed in a new client's first lookup, with descriptions and headers.
    first_lookup_bytes: u64,
    /// The size of one share and its side file, over the input's.
    storage: f64,
    /// The time to build this table, and one of ten times the rules.
    build_seconds: [f64; 2],
    /// The most that this process has held so far, where the system tells.
    peak_memory_bytes: Option<u64>,
}

/// Measures a table of `rules` domains, and one of two fifths as many address ranges.
pub fn measure(options: &Options, rules: u64) -> Result<Vec<RuleCosts>> {
    let networks = RuleList { kind: Match::Network, rules: rules * 2 / 5 };
    let domains = RuleList { kind: Match::Domain, rules };
    let wanted = [networks, domains].into_iter().filter(|list| list.rules > 0);
    wanted.map(|list| measure_one(options, list)).collect()
}

fn measure_one(options: &Options, list: RuleList) -> Result<RuleCosts> {
    let tenfold = RuleList { rules: 10 * list.rules, ..list };
    let large = tenfold.build(tempfile::tempdir_in(&options.folder)?.path())?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let built = list.build(folder.path())?;

    let serve = |server| {
        let share = folder.path().join(format!("db/server-{server}"));
        Server::start(&options.program, &options.device, &share, &[])
    };
    let servers = [serve(0)?, serve(1)?];
    let taps = [Wiretap::start(servers[0].address)?, Wiretap::start(servers[1].address)?];
    let first = client([taps[0].address, taps[1].address])?.get([list.rule(0).covered])?.stats;
    list.compare(&client([servers[0].address, servers[1].address])?)?;

    Ok(RuleCosts {
        kind: list.kind,
        rules: list.rules,
        lookup_bytes: first.bytes_up + first.bytes_down,
        side_bytes: first.side_bytes,
        first_lookup_bytes: taps.into_iter().map(Wiretap::bytes).sum::<Result<_>>()?,
        storage: built.storage,
        build_seconds: [built.seconds, large.seconds],
        peak_memory_bytes: peak_memory(std::process::id()),
    })
}

fn client(servers: [SocketAddr; 2]) -> pirx::Result<blocking::Client> {
    Client::builder(servers.map(|address| format!("http://{address}"))).build_blocking()
}

/// Rules like those of published lists. Each follows from its number, so a lookup can be compared.
#[derive(Clone, Copy)]
struct RuleList {
    kind: Match,
    rules: u64,
}

struct SampleRule {
    /// The rule, as the list writes it.
    line: String,
    /// A key that it covers.
    covered: String,
}

struct BuiltList {
    seconds: f64,
    /// The size of one share and its side file, over the input's.
    storage: f64,
}

impl RuleList {
    fn rule(self, id: u64) -> SampleRule {
        if self.kind == Match::Network { self.address_range(id) } else { domain(id) }
    }

    /// A range of addresses with a country's code. It ends just before the next one starts.
    fn address_range(self, id: u64) -> SampleRule {
        let first = self.range_start(id);
        let last = self.range_start(id + 1) - 1;
        let country = word(&mut SmallRng::seed_from_u64(id), 2..3).to_uppercase();
        SampleRule {
            line: format!("{first},{last},{country}"),
            covered: Ipv4Addr::from_bits(last).to_string(),
        }
    }

    /// Where a range starts: anywhere in the first half of its equal share of the unicast addresses.
    fn range_start(self, id: u64) -> u32 {
        let share = (222 << 24) / (self.rules + 1);
        let offset = SmallRng::seed_from_u64(!id).random_range(0..=share / 2);
        ((1 << 24) + id * share + offset) as u32
    }

    /// Writes the list in `folder`, and builds it there as `db`.
    fn build(self, folder: &Path) -> Result<BuiltList> {
        let path = folder.join("rules.txt");
        let mut file = BufWriter::new(File::create(&path)?);
        for id in 0..self.rules {
            writeln!(file, "{}", self.rule(id).line)?;
        }
        file.into_inner()?.sync_all()?;

        let mut options = input::Options::default();
        options.matching = Some(self.kind);
        options.last = (self.kind == Match::Network).then(|| "2".into());
        let code = Code::new("replica:n=2", &Default::default())?;
        let start = Instant::now();
        let built =
            Build::new(Input::open(&path, &options)?, folder.join("db")).code(code).run()?;
        let seconds = start.elapsed().as_secs_f64();

        ensure!(built.manifest.records() == self.rules, "the build lost rules");
        let stored = built.stored_bytes as f64 / 2.0 + built.manifest.side_bytes() as f64;
        Ok(BuiltList { seconds, storage: stored / path.metadata()?.len() as f64 })
    }

    /// Has `client` look up keys from all over the list, and fails unless each finds its rule.
    fn compare(self, client: &blocking::Client) -> Result<()> {
        let ids = (0..KEYS).map(|step| step * (self.rules - 1) / (KEYS - 1));
        let rules = ids.map(|id| self.rule(id)).collect_vec();
        let found = client.get(rules.iter().map(|rule| &rule.covered))?.records;
        for (rule, records) in rules.iter().zip(found) {
            let text = serde_json::to_string(&records)?;
            let has_every_cell = rule.line.split(',').all(|cell| text.contains(cell));
            ensure!(has_every_cell, "a lookup missed its rule");
        }
        Ok(())
    }
}

/// A domain. A tenth of them are under one shared host, and three tenths have three labels.
fn domain(id: u64) -> SampleRule {
    let rng = &mut SmallRng::seed_from_u64(id);
    let top = ["com", "com", "com", "net", "org", "ru", "info"][id as usize % 7];
    let name = match id % 10 {
        0 => format!("{}.pages.example.com", word(rng, 6..20)),
        1..4 => format!("{}.{}.{top}", word(rng, 2..8), word(rng, 6..15)),
        _ => format!("{}.{top}", word(rng, 6..15)),
    };
    SampleRule { covered: format!("www.{name}"), line: name }
}

fn word(rng: &mut SmallRng, lengths: Range<usize>) -> String {
    let length = rng.random_range(lengths);
    (0..length).map(|_| rng.random_range('a'..='z')).collect()
}

impl RuleCosts {
    pub fn targets(&self) -> Vec<Target> {
        let at_most = |bound, what: &str, figure| {
            Target::at_most(bound, &format!("{} rules: {what}", self.kind), figure)
        };
        let lookup_kb = if self.kind == Match::Network { 6.0 } else { 10.0 };
        let first_lookup_kb = if self.kind == Match::Network { 40.0 } else { 64.0 };
        let [seconds, tenfold_seconds] = self.build_seconds;

        let mut targets = vec![
            at_most(lookup_kb, "queries and answers, kB", self.lookup_bytes as f64 / 1e3),
            at_most(first_lookup_kb, "a first lookup, kB", self.first_lookup_bytes as f64 / 1e3),
            at_most(1.2, "storage", self.storage),
            at_most(12.0, "time to build ten times the rules", tenfold_seconds / seconds),
        ];
        if let Some(bytes) = self.peak_memory_bytes {
            targets.push(at_most(512.0, "peak MiB", (bytes >> 20) as f64));
        }
        targets
    }

    fn line(&self) -> String {
        let Self { kind, rules, lookup_bytes, side_bytes, first_lookup_bytes, storage, .. } = self;
        let [seconds, tenfold_seconds] = self.build_seconds;
        format!(
            "{kind}|{rules}|{lookup_bytes}|{side_bytes}|{first_lookup_bytes}|{storage:.2}|{seconds:.2}|{tenfold_seconds:.2}"
        )
    }
}

/// Writes a line for each of `tables`, if there are any.
pub fn write(f: &mut fmt::Formatter<'_>, tables: &[RuleCosts]) -> fmt::Result {
    if tables.is_empty() {
        return Ok(());
    }
    writeln!(f)?;
    let head = "match|rules|lookup B|side file B|first lookup B|storage|build s|ten times, s";
    table::write_lines(f, head, tables.iter().map(RuleCosts::line), 1)
}
