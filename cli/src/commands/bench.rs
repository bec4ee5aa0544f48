//! `pirx bench`.

use std::{
    env,
    fmt::Display,
    fs,
    io::{self, Write},
    num::NonZeroUsize,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::ProgressBar;
use pirx::{
    engine::{Cpu, Device, Gpu, Tier},
    field::{Coefficients, Field},
};
use pirx_bench::{
    Progress, build, card, collusion, compress, engine, formats, load, lookup, stalls, targets,
    timing,
};
use serde::Serialize;

use crate::{terminal, values};

/// Time the GPU against the CPU against the reference, with every output compared.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    after_help = "Example:\n  pirx bench --field gf256,gf13 --queries 1,64 --mib 64 --chart rates.svg"
)]
pub struct Args {
    #[command(subcommand)]
    suite: Option<Suite>,
    #[command(flatten)]
    engine: Engine,
    /// Print the results as JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Suite {
    Card(Card),
    Targets(Targets),
    Load(Load),
    Lookup(Lookup),
    Build(Build),
    Compress(Compress),
    /// Measure grid keys against dense queries, on three and four replicas of which all but one collude.
    #[command(after_help = "Example:\n  pirx bench collusion --records 1000000")]
    Collusion {
        /// The table's size, in records of 100 bytes.
        #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1000..))]
        records: u64,
        #[command(flatten)]
        serving: Serving,
    },
    /// Time a build from each known line format, against one from as many CSV rows.
    #[command(after_help = "Example:\n  pirx bench formats --lines 1000000")]
    Formats {
        /// The lines of each file.
        #[arg(long, default_value_t = 5_000_000, value_parser = clap::value_parser!(u32).range(10..=100_000_000))]
        lines: u32,
    },
    /// Search the shapes of requests for the one that delays another client most.
    #[command(after_help = "Example:\n  pirx bench stalls --tries 300")]
    Stalls(Probe),
    /// Measure what a server can time of a lookup, for keys that it should not tell apart.
    #[command(after_help = "Example:\n  pirx bench timing --records 200000")]
    Timing(Probe),
    /// One of the processes that `targets` compares threads with.
    #[command(hide = true)]
    Worker,
}

#[derive(clap::Args)]
struct Engine {
    /// The fields [default: gf256,gf65536,gf251, and then the matrix products]
    #[arg(long, value_delimiter = ',')]
    field: Vec<Field>,
    /// Time the matrix products over extension fields, though --field is given.
    #[arg(long)]
    products: bool,
    /// End with the lookups a second on a table of this size, and what bounds them.
    #[arg(long, value_name = "BYTES", default_value = "1GB")]
    table: values::Size,
    /// The kinds of query. With both, bits run on the first field of characteristic 2.
    #[arg(long, value_delimiter = ',', default_value = "field,bits")]
    #[arg(value_parser = PossibleValuesParser::new(["field", "bits"]).map(coefficients))]
    coefficients: Vec<Coefficients>,
    /// The batch sizes.
    #[arg(long, value_delimiter = ',', default_value = "1,8,64,256")]
    queries: Vec<usize>,
    /// The share sizes, in MiB.
    #[arg(long, value_delimiter = ',', default_value = "4,256", value_parser = mib)]
    mib: Vec<usize>,
    /// The length of a row.
    #[arg(long, value_name = "BYTES", default_value_t = 4096)]
    row_bytes: usize,
    /// The CPU's threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The CPU's instruction set: avx512, avx2-gfni, avx2 or portable [default: the best it has]
    #[arg(long)]
    tier: Option<Tier>,
    #[command(flatten)]
    adapter: Adapter,
    /// The runs of each product.
    #[arg(long, value_name = "N", default_value_t = 3)]
    samples: usize,
    /// Leave out a product that would take the reference or the GPU longer than this.
    #[arg(long, value_name = "SECONDS", default_value_t = 3.0)]
    patience: f64,
    /// Also draw the results, as SVG.
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

#[derive(clap::Args)]
struct Adapter {
    /// The GPU adapter, by number or part of its name [default: the best, software included]
    #[arg(long)]
    adapter: Option<String>,
    /// Leave the GPU out.
    #[arg(long, conflicts_with = "adapter")]
    no_gpu: bool,
}

/// Check a card's kernels, measure a real server on it and on the CPU, and say what the bound is.
///
/// It takes under five minutes, 4 GB of the temporary folder and 3 GB of memory. It exits 2 if the card
/// gave any wrong result.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench card --json > card.json")]
struct Card {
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

/// Measure the kernels against their targets, and against ISA-L and M4RI if built with them.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench targets --no-gpu")]
struct Targets {
    /// The share's size, in MiB. One row takes eleven times as much memory.
    #[arg(long, default_value = "256", value_parser = mib)]
    mib: usize,
    /// The runs of each product.
    #[arg(long, value_name = "N", default_value_t = 7)]
    samples: usize,
    #[command(flatten)]
    adapter: Adapter,
}

/// Start a server on loopback, and drive it over HTTP from many connections.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench load --connections 512 --rate 2000")]
struct Load {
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
struct Lookup {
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

/// Time `pirx build` and `pirx update` on tables of records of about 100 bytes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench build --records 100000,1000000")]
struct Build {
    /// The tables' sizes. Each record takes 700 bytes of the temporary folder.
    #[arg(long, value_delimiter = ',', default_value = "1000000,10000000")]
    records: Vec<u64>,
    #[command(flatten)]
    serving: Serving,
    /// The length of each turn under load, before and after the update.
    #[arg(long, default_value = "2", value_parser = values::seconds)]
    seconds: Duration,
}

/// Measure what --compress and --fingerprints save, on rows and on hashes from a pipe.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench compress --records 0 --hashes 50000000,500000000")]
struct Compress {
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
struct Probe {
    /// The table's size, in records of 100 bytes.
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u64).range(1000..))]
    records: u64,
    /// The requests to try, or the lookups of each list of keys.
    #[arg(long, value_name = "N", default_value = "100")]
    tries: NonZeroUsize,
    #[command(flatten)]
    serving: Serving,
}

pub fn run(args: Args) -> Result<()> {
    let json = args.json;
    match args.suite {
        None => args.engine.run(json),
        Some(Suite::Targets(Targets { mib, samples, adapter })) => {
            let program = &env::current_exe()?;
            let options =
                targets::Options { program, share_bytes: mib, samples, gpu: adapter.open()? };
            report(json, |progress| targets::run(&options, progress)).map(drop)
        }
        Some(Suite::Card(card)) => card.run(json),
        Some(Suite::Load(load)) => load.run(json),
        Some(Suite::Lookup(lookup)) => lookup.run(json),
        Some(Suite::Build(build)) => build.run(json),
        Some(Suite::Stalls(probe)) => {
            report(json, |progress| stalls::run(&probe.options()?, probe.tries.get(), progress))
                .map(drop)
        }
        Some(Suite::Timing(probe)) => {
            report(json, |progress| timing::run(&probe.options()?, probe.tries.get(), progress))
                .map(drop)
        }
        Some(Suite::Compress(Compress { records, hashes, serving, seconds })) => {
            let options = serving.options(vec![records], &["replica:n=2"], seconds)?;
            report(json, |progress| compress::run(&options, &hashes, progress)).map(drop)
        }
        Some(Suite::Collusion { records, serving }) => {
            let options =
                serving.options(vec![records], &["replica:n=3"], Duration::from_secs(2))?;
            report(json, |progress| collusion::run(&options, progress)).map(drop)
        }
        Some(Suite::Formats { lines }) => {
            report(json, |progress| formats::run(lines, &env::temp_dir(), progress)).map(drop)
        }
        Some(Suite::Worker) => targets::worker(),
    }
}

impl Engine {
    fn run(self, json: bool) -> Result<()> {
        let cpu = self.threads.map_or_else(|| Ok(Cpu::default()), Cpu::new)?;
        let tier = self.tier.unwrap_or(cpu.tier());
        let options = engine::Options {
            products: self.products || self.field.is_empty(),
            fields: if self.field.is_empty() {
                [256, 65_536, 251].into_iter().map(Field::new).collect::<Result<_, _>>()?
            } else {
                self.field
            },
            table_bytes: self.table.0,
            coefficients: self.coefficients,
            share_bytes: self.mib,
            row_bytes: self.row_bytes,
            queries: self.queries,
            cpu: cpu.with_tier(tier)?,
            gpu: self.adapter.open()?,
            samples: self.samples,
            patience: self.patience,
        };
        let steps = Steps::new();
        let print = |lines: &str| if json { Ok(()) } else { steps.print(lines) };
        let results =
            engine::run(&options, &|step, done, all| steps.begin(step, done, all), &print)?;
        drop(steps);
        print_results(json, &results)?;
        self.chart.map_or(Ok(()), |path| save(&path, &results.chart()?))
    }
}

impl Card {
    fn run(self, json: bool) -> Result<()> {
        let gpu = Gpu::open(self.adapter.as_deref())?;
        let records = self.records.unwrap_or(if gpu.is_software() { 200_000 } else { 10_000_000 });
        // One core is left for HTTP and the clients.
        let threads = thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
        let serving = Serving { threads: Some(threads), adapter: None };
        let options = serving.options(vec![records], &["replica:n=2"], self.seconds)?;
        let results = report(json, |progress| card::run(&options, &gpu, progress))?;
        ensure!(results.is_sound(), "the card gave wrong results: please report this, with --json");
        Ok(())
    }
}

impl Load {
    fn run(self, json: bool) -> Result<()> {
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
        report(json, |progress| load::run(&options, progress)).map(drop)
    }
}

impl Lookup {
    fn run(self, json: bool) -> Result<()> {
        let options = self.serving.options(self.records, &self.code, self.seconds)?;
        let options = lookup::Options {
            keys: self.keys,
            rules: self.rules,
            delay: Duration::from_millis(self.delay),
            ..options
        };
        let results = report(json, |progress| lookup::run(&options, progress))?;
        self.chart.map_or(Ok(()), |path| save(&path, &results.chart()?))
    }
}

impl Build {
    fn run(self, json: bool) -> Result<()> {
        let options = self.serving.options(
            self.records,
            &[pirx::store::Build::DEFAULT_CODE],
            self.seconds,
        )?;
        let run = |progress: Progress| {
            build::run(&options.records, &options.folder, progress)?.with_update(&options)
        };
        report(json, run).map(drop)
    }
}

impl Probe {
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

impl Adapter {
    fn open(&self) -> Result<Option<Gpu>> {
        Ok(match self.adapter.as_deref() {
            _ if self.no_gpu => None,
            None => Gpu::open(None).inspect_err(|cause| terminal::note(cause)).ok(),
            named => Some(Gpu::open(named)?),
        })
    }
}

/// Shows a benchmark's steps on standard error: as a bar on a terminal, and elsewhere as a line for each.
struct Steps {
    bar: ProgressBar,
}

impl Steps {
    fn new() -> Self {
        Self { bar: terminal::progress_bar() }
    }

    fn begin(&self, step: &str, done: usize, all: usize) {
        if self.bar.is_hidden() && self.bar.message() != step {
            terminal::note(format_args!("[{:>3} s] {step}", self.bar.elapsed().as_secs()));
        }
        self.bar.set_length(all as u64);
        self.bar.set_position(done as u64);
        self.bar.set_message(step.to_owned());
    }

    /// Writes `lines` of results to standard output, clear of the bar.
    fn print(&self, lines: &str) -> io::Result<()> {
        self.bar.suspend(|| writeln!(io::stdout(), "{lines}"))
    }
}

/// Runs a benchmark, shows its steps, and prints its results.
fn report<T: Display + Serialize>(
    json: bool,
    run: impl FnOnce(Progress) -> Result<T>,
) -> Result<T> {
    let steps = Steps::new();
    let results = run(&|step, done, all| steps.begin(step, done, all))?;
    drop(steps);
    print_results(json, &results)?;
    Ok(results)
}

fn print_results(json: bool, results: &(impl Display + Serialize)) -> Result<()> {
    let text = if json { serde_json::to_string_pretty(results)? } else { results.to_string() };
    Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
}

fn save(path: &Path, chart: &str) -> Result<()> {
    fs::write(path, chart).with_context(|| format!("cannot write {}", path.display()))
}

fn coefficients(name: String) -> Coefficients {
    if name == "bits" { Coefficients::Bits } else { Coefficients::Field }
}

/// Parses `text` as a whole number of MiB, and returns that in bytes.
fn mib(text: &str) -> Result<usize, String> {
    let bytes = text.parse::<usize>().ok().and_then(|mib| mib.checked_mul(1 << 20));
    bytes.filter(|&bytes| bytes > 0).ok_or_else(|| "give a whole number of MiB, at least 1".into())
}
