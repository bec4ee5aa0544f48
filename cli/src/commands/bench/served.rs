//! The benchmarks that start real servers on loopback, and drive them over HTTP.

use std::{env, num::NonZeroUsize, path::PathBuf, thread, time::Duration};

use anyhow::{Result, ensure};
use pirx::engine::{Cpu, Device, Gpu};
use pirx_bench::{
    Progress, build, card, collusion, compress, hidden, load, lookup, stalls, timing,
};

use super::{
    mib,
    output::{Style, report, save},
};
use crate::values;

/// Check a card's kernels, measure a real server on it and on the CPU, and say what the bound is.
///
/// It takes under five minutes, 4 GB of the temporary folder and 3 GB of memory. It exits 2 if the card
/// gave any wrong result.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench card --json > card.json")]
pub struct CardArgs {
    /// The GPU adapter, by number or part of its name [default: the best, software included]
    #[arg(long)]
    adapter: Option<String>,
    /// The table's size, in records of 100 bytes [default: 10 million, or 200,000 on a software adapter]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1000..))]
    records: Option<u64>,
    /// The length of each run under load.
    #[arg(long, default_value = "3", value_parser = values::seconds)]
    seconds: Duration,
}

/// Start a server on loopback, and drive it over HTTP from many connections.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench load --connections 512 --rate 2000")]
pub struct LoadArgs {
    /// The share's size, in MiB.
    #[arg(long, default_value = "256", value_parser = mib)]
    mib: usize,
    #[command(flatten)]
    serving: Serving,
    /// The length of each case.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// The length of the case that offers three times the capacity.
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=3600))]
    overload_seconds: u64,
    /// Run one case only, with this many connections of one bit query each.
    #[arg(long, value_name = "N")]
    connections: Option<usize>,
    /// The queries a second that they offer [default: flat out]
    #[arg(long, requires = "connections")]
    rate: Option<f64>,
}

#[derive(clap::Args)]
struct Serving {
    /// A server's threads [default: half of the cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Serve from this GPU adapter, by number or part of its name.
    #[arg(long, conflicts_with = "threads")]
    adapter: Option<String>,
}

/// Measure whole lookups over HTTP, in both layouts: bytes, latency, and lookups a second.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench lookup --records 100000,1000000 --code replica:n=2")]
pub struct LookupArgs {
    /// The tables' sizes, in records of 100 bytes. Each takes 1 kB of the temporary folder, and
    /// 500 bytes of memory.
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000")]
    records: Vec<u64>,
    /// The codes.
    #[arg(long, default_values = ["replica:n=2", "rs:n=4,k=2"])]
    code: Vec<String>,
    /// The numbers of keys to look up together, in the largest table on the first code.
    #[arg(long, value_delimiter = ',', default_value = "1,10,100,1000,10000")]
    keys: Vec<usize>,
    /// Also draw what those cost, as SVG.
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The domains in a table of rules, or 0 for none. Another has two fifths as many ranges, and
    /// each is also built ten times as large.
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(..=10_000_000))]
    rules: u64,
    /// Also look up over TLS with this round trip, or 0 for not, in the largest table of up to a million rows.
    #[arg(long, value_name = "MS", default_value_t = 100, value_parser = clap::value_parser!(u64).range(..=1000))]
    delay: u64,
    #[command(flatten)]
    serving: Serving,
    /// The length of each turn under load.
    #[arg(long, default_value = "2", value_parser = values::seconds)]
    seconds: Duration,
}

/// Time `pirx build`, a new edition and a stream of changes, on tables of records of about 100 bytes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench build --records 100000,1000000")]
pub struct BuildArgs {
    /// The tables' sizes. Each record takes 700 bytes of the temporary folder.
    #[arg(long, value_delimiter = ',', default_value = "1000000,10000000")]
    records: Vec<u64>,
    /// The size of the table that gets the stream [default: a twentieth of the largest, and at least
    /// 2000]. Another has ten times as many.
    #[arg(long, value_name = "N")]
    stream_records: Option<u64>,
    /// The changes in the stream, each of 100 puts and 50 deletes.
    #[arg(long, value_name = "N", default_value_t = 300)]
    changes: usize,
    #[command(flatten)]
    serving: Serving,
    /// The length of each turn under load, at rest and under changes.
    #[arg(long, default_value = "5", value_parser = values::seconds)]
    seconds: Duration,
}

/// Measure what --compress and --fingerprints save, on rows and on hashes from a pipe.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench compress --records 0 --hashes 50000000,500000000")]
pub struct Compress {
    /// The rows of 100 bytes to compare on, or 0 for none.
    #[arg(long, default_value_t = 10_000_000)]
    records: u64,
    /// The sizes of the tables of hashes. Each hash takes 70 bytes of the temporary folder, and 32 of memory.
    #[arg(long, value_delimiter = ',', default_value = "5000000")]
    hashes: Vec<u64>,
    #[command(flatten)]
    serving: Serving,
    /// The length of each turn under load.
    #[arg(long, default_value = "2", value_parser = values::seconds)]
    seconds: Duration,
}

#[derive(clap::Args)]
pub struct Probe {
    /// The table's size, in records of 100 bytes.
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u64).range(1000..))]
    records: u64,
    /// The requests to try, or the lookups of each list of keys.
    #[arg(long, value_name = "N", default_value = "100")]
    tries: NonZeroUsize,
    #[command(flatten)]
    serving: Serving,
}

/// Measure grid keys against dense queries, on three and four replicas of which all but one collude.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench collusion --records 1000000")]
pub struct Collusion {
    /// The table's size, in records of 100 bytes.
    #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1000..))]
    records: u64,
    #[command(flatten)]
    serving: Serving,
    /// The length of each turn under load.
    #[arg(long, default_value = "2", value_parser = values::seconds)]
    seconds: Duration,
}

/// Measure what hiding a table costs its lookups, its publisher and its gate.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench hidden --records 100000")]
pub struct Hidden {
    /// The table's size, in records of 100 bytes. Each takes 1 kB of the temporary folder.
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(100..))]
    records: u64,
    /// The round trip to the servers and the gate.
    #[arg(long, value_name = "MS", default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..=1000))]
    delay: u64,
    /// The threads of each server and of the gate [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// The length of each turn of the gate under load.
    #[arg(long, default_value = "3", value_parser = values::seconds)]
    seconds: Duration,
}

impl CardArgs {
    pub fn run(self, style: Style) -> Result<()> {
        let gpu = Gpu::open(self.adapter.as_deref())?;
        let records = self.records.unwrap_or(if gpu.is_software() { 200_000 } else { 10_000_000 });
        // One core is left for HTTP and the clients.
        let threads = thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
        let serving = Serving { threads: Some(threads), adapter: None };
        let options = serving.options(vec![records], &["replica:n=2"], self.seconds)?;
        let results = report(style, |progress| card::run(&options, &gpu, progress))?;
        ensure!(results.is_sound(), "the card gave wrong results: please report this, with --json");
        Ok(())
    }
}

impl LoadArgs {
    pub fn run(self, style: Style) -> Result<()> {
        crate::process::allow_many_files();
        let options = load::Options {
            program: env::current_exe()?,
            folder: env::temp_dir(),
            share_bytes: self.mib,
            device: self.serving.device()?,
            duration: Duration::from_secs(self.seconds),
            overload: Duration::from_secs(self.overload_seconds),
            traffic: self
                .connections
                .map(|connections| load::Traffic { connections, rate: self.rate }),
        };
        report(style, |progress| load::run(&options, progress)).map(drop)
    }
}

impl LookupArgs {
    pub fn run(self, style: Style) -> Result<()> {
        let options = self.serving.options(self.records, &self.code, self.seconds)?;
        let options = lookup::Options {
            keys: self.keys,
            rules: self.rules,
            delay: Duration::from_millis(self.delay),
            ..options
        };
        let results = report(style, |progress| lookup::run(&options, progress))?;
        if let Some(path) = self.chart {
            save(&path, &results.chart()?)?;
        }
        Ok(())
    }
}

impl BuildArgs {
    pub fn run(self, style: Style) -> Result<()> {
        let largest = self.records.iter().copied().max().unwrap_or(0);
        let records = self.stream_records.unwrap_or((largest / 20).max(2000));
        let workload = build::Workload { records, changes: self.changes };
        let options = self.serving.options(
            self.records,
            &[pirx::store::Build::DEFAULT_CODE],
            self.seconds,
        )?;
        let run = |progress: Progress| {
            build::run(&options.records, &options.folder, progress)?
                .with_changes(&options, workload, progress)
        };
        report(style, run).map(drop)
    }
}

impl Compress {
    pub fn run(self, style: Style) -> Result<()> {
        let options = self.serving.options(vec![self.records], &["replica:n=2"], self.seconds)?;
        report(style, |progress| compress::run(&options, &self.hashes, progress)).map(drop)
    }
}

impl Collusion {
    pub fn run(self, style: Style) -> Result<()> {
        let options = self.serving.options(vec![self.records], &["replica:n=3"], self.seconds)?;
        report(style, |progress| collusion::run(&options, progress)).map(drop)
    }
}

impl Hidden {
    pub fn run(self, style: Style) -> Result<()> {
        let threads = self.threads.map_or_else(thread::available_parallelism, Ok)?.get();
        let serving = Serving { threads: Some(threads), adapter: None };
        let options = serving.options(vec![self.records], &["replica:n=2"], self.seconds)?;
        let options = lookup::Options { delay: Duration::from_millis(self.delay), ..options };
        report(style, |progress| hidden::run(&options, threads, progress)).map(drop)
    }
}

impl Probe {
    pub fn run_stalls(self, style: Style) -> Result<()> {
        report(style, |progress| stalls::run(&self.options()?, self.tries.get(), progress))
            .map(drop)
    }

    pub fn run_timing(self, style: Style) -> Result<()> {
        report(style, |progress| timing::run(&self.options()?, self.tries.get(), progress))
            .map(drop)
    }

    fn options(&self) -> Result<lookup::Options> {
        self.serving.options(vec![self.records], &["replica:n=2"], Duration::from_millis(700))
    }
}

impl Serving {
    /// Tables of each number of `records` on each code, with no lists of keys and no rules.
    fn options(
        &self,
        records: Vec<u64>,
        codes: &[impl AsRef<str>],
        duration: Duration,
    ) -> Result<lookup::Options> {
        crate::process::allow_many_files();
        let codes = codes.iter().map(|code| values::read_code(code.as_ref(), None));
        Ok(lookup::Options {
            program: env::current_exe()?,
            folder: env::temp_dir(),
            records,
            codes: codes.collect::<Result<_>>()?,
            keys: Vec::new(),
            rules: 0,
            delay: Duration::ZERO,
            device: self.device()?,
            duration,
        })
    }

    fn device(&self) -> Result<Device> {
        let half = thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1));
        Ok(match &self.adapter {
            Some(adapter) => Device::Gpu(Gpu::open(Some(adapter))?),
            None => Device::Cpu(Cpu::new(self.threads.unwrap_or(half))?),
        })
    }
}
