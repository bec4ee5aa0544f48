//! Tables of networks and of domains on `replica:n=2`: what they cost to build, to store and to ask.

use std::{
    fmt,
    fs::File,
    io::{BufWriter, Write},
    net::Ipv4Addr,
    path::Path,
    time::Instant,
};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    client::Client,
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

#[derive(Serialize)]
pub struct Measured {
    kind: Match,
    rules: u64,
    /// Queries and answers, to and from both servers.
    lookup_bytes: u64,
    side_bytes: u64,
    /// All that passed in a new client's first lookup, with descriptions and headers.
    first_lookup_bytes: u64,
    /// One share and its side file, over the input.
    storage: f64,
    /// To build it, and a table of ten times the rules.
    build_seconds: [f64; 2],
    /// Of this process so far, where the system tells.
    peak_memory_bytes: Option<u64>,
}

/// Measures a table of `rules` domains, and one of two fifths as many address ranges.
pub fn measure(options: &Options, rules: u64) -> Result<Vec<Measured>> {
    let tables = [(Match::Network, rules * 2 / 5), (Match::Domain, rules)];
    let wanted = tables.into_iter().filter(|&(_, rules)| rules > 0);
    wanted.map(|(kind, rules)| measure_one(options, List { kind, rules })).collect()
}

fn measure_one(options: &Options, list: List) -> Result<Measured> {
    let (large, _) = List { rules: 10 * list.rules, ..list }
        .build(tempfile::tempdir_in(&options.folder)?.path())?;
    let folder = tempfile::tempdir_in(&options.folder)?;
    let (seconds, storage) = list.build(folder.path())?;
    let serve = |server| {
        let share = folder.path().join(format!("db/server-{server}"));
        Server::start(&options.program, &options.device, &share, &[])
    };
    let servers = [serve(0)?, serve(1)?];
    let taps = [Wiretap::start(servers[0].address)?, Wiretap::start(servers[1].address)?];
    let client = |addresses: [_; 2]| {
        Client::builder(addresses.map(|address| format!("http://{address}"))).build_blocking()
    };
    let first = client(taps.each_ref().map(|tap| tap.address))?.get([list.rule(0).1])?.stats;

    let ids = (0..KEYS).map(|step| step * (list.rules - 1) / (KEYS - 1));
    let (lines, keys): (Vec<_>, Vec<_>) = ids.map(|id| list.rule(id)).unzip();
    let found = client(servers.each_ref().map(|server| server.address))?.get(keys)?.records;
    for (line, records) in lines.iter().zip(found) {
        let text = serde_json::to_string(&records)?;
        ensure!(line.split(',').all(|cell| text.contains(cell)), "a lookup missed its rule");
    }
    Ok(Measured {
        kind: list.kind,
        rules: list.rules,
        lookup_bytes: first.bytes_up + first.bytes_down,
        side_bytes: first.side_bytes,
        first_lookup_bytes: taps.into_iter().map(Wiretap::bytes).sum::<Result<_>>()?,
        storage,
        build_seconds: [seconds, large],
        peak_memory_bytes: peak_memory(std::process::id()),
    })
}

/// Rules like those of published lists, any of which can be made again.
#[derive(Clone, Copy)]
struct List {
    kind: Match,
    rules: u64,
}

impl List {
    /// A line of the list, and a key that it covers.
    fn rule(self, id: u64) -> (String, String) {
        let rng = &mut SmallRng::seed_from_u64(id);
        let mut word = |letters: std::ops::Range<usize>| -> String {
            (0..rng.random_range(letters)).map(|_| rng.random_range('a'..='z')).collect()
        };
        if self.kind == Match::Network {
            let first = self.start(id);
            let last = self.start(id + 1) - 1;
            let line = format!("{first},{last},{}", word(2..3).to_uppercase());
            return (line, Ipv4Addr::from_bits(last).to_string());
        }
        let top = ["com", "com", "com", "net", "org", "ru", "info"][id as usize % 7];
        let name = match id % 10 {
            0 => format!("{}.pages.example.com", word(6..20)),
            1..4 => format!("{}.{}.{top}", word(2..8), word(6..15)),
            _ => format!("{}.{top}", word(6..15)),
        };
        (name.clone(), format!("www.{name}"))
    }

    /// Where a range starts: anywhere in the first half of its equal share of the unicast addresses.
    fn start(self, id: u64) -> u32 {
        let share = (222 << 24) / (self.rules + 1);
        ((1 << 24) + id * share + SmallRng::seed_from_u64(!id).random_range(0..=share / 2)) as u32
    }

    /// Builds it as `db` in `folder`, and returns the seconds and the storage.
    fn build(self, folder: &Path) -> Result<(f64, f64)> {
        let path = folder.join("rules.txt");
        let mut file = BufWriter::new(File::create(&path)?);
        (0..self.rules).try_for_each(|id| writeln!(file, "{}", self.rule(id).0))?;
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
        Ok((seconds, stored / path.metadata()?.len() as f64))
    }
}

impl Measured {
    pub fn targets(&self) -> Vec<Target> {
        let (later, first) = if self.kind == Match::Network { (6.0, 40.0) } else { (10.0, 64.0) };
        let [seconds, large] = self.build_seconds;
        let peak = self.peak_memory_bytes;
        let figures = [
            (later, "queries and answers, kB", Some(self.lookup_bytes as f64 / 1e3)),
            (first, "a first lookup, kB", Some(self.first_lookup_bytes as f64 / 1e3)),
            (1.2, "storage", Some(self.storage)),
            (12.0, "time to build ten times the rules", Some(large / seconds)),
            (512.0, "peak MiB", peak.map(|bytes| (bytes >> 20) as f64)),
        ];
        let target = |(most, what, figure): (_, _, Option<_>)| {
            Some(Target::at_most(most, &format!("{} rules: {what}", self.kind), figure?))
        };
        figures.into_iter().filter_map(target).collect_vec()
    }
}

pub fn write(f: &mut fmt::Formatter<'_>, tables: &[Measured]) -> fmt::Result {
    if tables.is_empty() {
        return Ok(());
    }
    let lines = tables.iter().map(|table| {
        let Measured { kind, rules, lookup_bytes, side_bytes, first_lookup_bytes, storage, .. } = table;
        let [seconds, large] = table.build_seconds;
        format!("{kind}|{rules}|{lookup_bytes}|{side_bytes}|{first_lookup_bytes}|{storage:.2}|{seconds:.2}|{large:.2}")
    });
    writeln!(f)?;
    let head = "match|rules|lookup B|side file B|first lookup B|storage|build s|ten times, s";
    table::write_lines(f, head, lines, 1)
}
