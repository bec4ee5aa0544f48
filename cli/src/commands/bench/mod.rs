//! `pirx bench`: the flags of each benchmark, which the crate `pirx-bench` runs.

mod kernels;
mod output;
mod served;

use std::env;

use anyhow::Result;
use kernels::{EngineArgs, Targets};
use output::{Style, report};
use pirx_bench::{formats, targets};
use served::{BuildArgs, CardArgs, Collusion, Compress, Hidden, LoadArgs, LookupArgs, Probe};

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
    engine: EngineArgs,
    /// Print the results as JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Suite {
    Card(CardArgs),
    Targets(Targets),
    Load(LoadArgs),
    Lookup(LookupArgs),
    Build(BuildArgs),
    Compress(Compress),
    Collusion(Collusion),
    Hidden(Hidden),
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

pub fn run(args: Args) -> Result<()> {
    let style = if args.json { Style::Json } else { Style::Text };
    let Some(suite) = args.suite else { return args.engine.run(style) };
    match suite {
        Suite::Card(card) => card.run(style),
        Suite::Targets(targets) => targets.run(style),
        Suite::Load(load) => load.run(style),
        Suite::Lookup(lookup) => lookup.run(style),
        Suite::Build(build) => build.run(style),
        Suite::Compress(compress) => compress.run(style),
        Suite::Collusion(collusion) => collusion.run(style),
        Suite::Hidden(hidden) => hidden.run(style),
        Suite::Formats { lines } => {
            report(style, |progress| formats::run(lines, &env::temp_dir(), progress)).map(drop)
        }
        Suite::Stalls(probe) => probe.run_stalls(style),
        Suite::Timing(probe) => probe.run_timing(style),
        Suite::Worker => targets::worker(),
    }
}

/// Parses `text` as a whole number of MiB, and returns that in bytes.
fn mib(text: &str) -> Result<usize, String> {
    let bytes = text.parse::<usize>().ok().and_then(|mib| mib.checked_mul(1 << 20));
    bytes.filter(|&bytes| bytes > 0).ok_or_else(|| "give a whole number of MiB, at least 1".into())
}
