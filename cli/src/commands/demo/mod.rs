//! `pirx demo`: builds a table in a temporary folder, and runs the real servers on loopback.
//!
//! The first act, `views`, shows one lookup and what each server saw. The second, `crowd`, measures
//! many users at once. With `--serve`, `serving` keeps the servers running in place of both.

mod blocklist;
mod crowd;
mod scratch;
mod servers;
mod serving;
mod views;

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use blocklist::Blocklist;
use pirx::{
    engine::Device,
    input::{Input, Options},
    store::Build,
    table::Layout,
};

use scratch::Scratch;

use crate::{
    reading::{self, Reading},
    terminal::{progress, warn_of},
};

/// The default table. Its weights are standard atomic weights, abridged. The f-block has no group.
const ELEMENTS: &[u8] = include_bytes!("elements.csv");
/// The length of `--sample blocklist`.
const SAMPLE_ROWS: usize = 100_000;

/// Build a table, serve it on this machine and look a key up, to see what the servers see.
///
/// With no table or key chosen, it goes on to a million rows and hundreds of users at once.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx demo\n  pirx demo cities.csv --key name --lookup Lisbon\n  pirx demo --serve > servers.json"
)]
pub struct Args {
    /// A file or folder that `pirx build` reads [default: the sample].
    input: Option<PathBuf>,
    /// The table to use if there is no input [default: elements].
    #[arg(long, value_name = "NAME", overrides_with = "sample")]
    sample: Option<Sample>,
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
    /// After the config, print a line of JSON with some keys to try.
    #[arg(long, requires = "serve")]
    examples: bool,
    /// Shape the served table for lookups that hide their keys from any T servers together.
    #[arg(long, value_name = "T", requires = "serve")]
    collude: Option<usize>,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Sample {
    /// The chemical elements.
    Elements,
    /// 100,000 made-up domains.
    Blocklist,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let options = args.reading.options();
    let is_keyed_by_symbol =
        args.input.is_none() && options.key.is_none() && args.sample != Some(Sample::Blocklist);
    let has_second_act = is_keyed_by_symbol && args.sample.is_none() && args.lookup.is_none();

    let input = match (&args.input, args.sample) {
        (Some(path), _) => Input::open(path, &options)?,
        (None, Some(Sample::Blocklist)) => {
            Blocklist::generate(SAMPLE_ROWS, Duration::MAX).into_input(options)?
        }
        (None, _) => elements(options)?,
    };
    let scratch = Scratch::new()?;
    let folder = scratch.path().join("table");
    let built = Build::new(input, &folder)
        .layout(args.layout)
        .compress(args.compress)
        .fingerprints(args.fingerprints)
        .collude(args.collude.unwrap_or(1))
        .progress(progress())
        .run()?;
    warn_of(&built.warnings);
    reading::suggest_match(&built);

    if args.serve {
        let examples = args.examples.then_some(built.first_keys.as_slice());
        return serving::run(scratch, &folder, &built, examples);
    }

    let gold = is_keyed_by_symbol.then(|| "Au".into());
    let key = args.lookup.or(gold).or(built.first_keys.first().cloned());
    let key = key.context("no record has a key: choose another column with --key")?;

    let device = Device::best();
    views::run(&folder, &built, &key, &device)?;
    if has_second_act { crowd::run(&scratch.path().join("large"), &device) } else { Ok(()) }
}

fn elements(mut options: Options) -> pirx::Result<Input> {
    options.ignore_case = true;
    Input::from_reader("elements.csv", ELEMENTS, &options)
}
