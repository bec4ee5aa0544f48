//! `pirx export`: decodes the records from shares, and prints the command that builds them again.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use itertools::Itertools;
use pirx::{input::Options, store};

use crate::terminal::{self, quote};

/// Write out the stored records, in a form that `pirx build` reads again.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pirx export --from db/server-1 --from db/server-3 --out cities.csv"
)]
pub struct Args {
    /// A share's folder, or one shard's. Give as many as the code needs.
    #[arg(long, required = true, value_name = "SHARE")]
    from: Vec<PathBuf>,
    /// A new file, gzipped if its name ends in .gz, or a new folder for a table of files.
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let exported = store::export(&args.from, &args.out, terminal::progress())?;
    for warning in &exported.warnings {
        terminal::note(format_args!("warning: left out: {warning}"));
    }
    terminal::warn_of(&exported.cautions);

    let manifest = &exported.manifest;
    let records = terminal::count(manifest.records(), "record");
    let summary =
        format!("exported {records} of {:?}, version {}", manifest.name(), manifest.version());
    let advice = format!(
        "to read them again: pirx build {} {} --name={} --out DIR",
        quote(&args.out.to_string_lossy()),
        flags(&exported.options),
        quote(manifest.name())
    );
    writeln!(io::stdout(), "{}\n{}", terminal::printable(&summary), terminal::printable(&advice))?;
    Ok(())
}

/// The flags of `pirx build` that stand for `options`.
fn flags(options: &Options) -> String {
    let flags = [
        options.format.map(|format| format!("--format={format}")),
        options.key.as_ref().map(|key| format!("--key={}", quote(key))),
        options.matching.map(|kind| format!("--match={kind}")),
        options.last.as_ref().map(|last| format!("--last={}", quote(last))),
        options.length.as_ref().map(|length| format!("--length={}", quote(length))),
        options.count.as_ref().map(|count| format!("--count={}", quote(count))),
        options.record_size.map(|bytes| format!("--record-size={bytes}")),
        options.ignore_case.then(|| "--ignore-case".into()),
        options.delimiter.as_ref().map(|mark| format!("--delimiter={}", quote(mark))),
        options.header.map(|header| if header { "--header" } else { "--no-header" }.into()),
        options.skip_lines.map(|lines| format!("--skip-lines={lines}")),
    ];
    flags.into_iter().flatten().join(" ")
}
