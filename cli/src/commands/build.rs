//! `pirx build`: turns its flags into a [`Build`], runs that, and says what came of it.

use std::path::PathBuf;

use pirx::store::Build;

use crate::{
    building::{self, StorageArgs},
    reading::{self, Reading},
    signing::SigningArgs,
    terminal,
};

/// Encode a table into a share for each server, or add a version to a database.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx build cities.csv --key name --compress --out db\n  pirx build hosts.txt allow.txt --match domain --out db"
)]
pub struct Args {
    /// A file, perhaps compressed; a folder of files; or - for standard input. Several lists, or with
    /// --match a folder of them, make one table.
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for manifest.json and the shares. A database there gets a new version.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    storage: StorageArgs,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let code = args.storage.code_or(Build::DEFAULT_CODE)?;
    let input = reading::open(&args.inputs, &args.reading.options())?;

    let mut build = args.storage.apply(Build::new(input, &args.out).code(code));
    if let Some(key) = args.signing.key()? {
        build = build.sign(key);
    }
    if let Some(lifetime) = args.signing.expires {
        build = build.expires(lifetime);
    }
    let built = build.progress(terminal::progress()).run()?;

    building::report(&built, &args.out, args.storage.collude.unwrap_or(1))?;
    terminal::note(
        "note: `pirx publish` chooses the best settings, signs the table, and keeps it up to date",
    );
    Ok(())
}
