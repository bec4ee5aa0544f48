//! `pirx rotate`: the two ends of a change of the secret that hides tables.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::Secrets;

use crate::terminal::count;

/// Change the secret that hides a table, while lookups go on.
///
/// It adds a new secret to the file, and the gate answers for both. The next edition is hidden under
/// the new one. Once the operators serve that, --finish destroys the old.
#[derive(clap::Args)]
#[command(after_help = "Example:
  pirx rotate table.secret
  pirx publish threats.csv --hide table.secret --out db --sign publisher.key
  pirx rotate table.secret --finish")]
pub struct Args {
    /// The file that `pirx publish --hide` made.
    #[arg(value_name = "SECRETFILE")]
    file: PathBuf,
    /// Destroy every secret in the file but the newest.
    #[arg(long)]
    finish: bool,
    /// A published folder that must no longer need an old secret. Those that were published with this
    /// very file are checked anyway.
    #[arg(long, value_name = "DIR", requires = "finish")]
    table: Vec<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let summary = if args.finish {
        let destroyed = count(Secrets::finish_rotation(&args.file, &args.table)?, "old secret");
        format!("destroyed {destroyed}: now replace every copy of the file, the gate's too")
    } else {
        Secrets::rotate(&args.file)?;
        "added a new secret: once the gate has this file, publish an edition".into()
    };
    Ok(writeln!(io::stdout(), "{summary}")?)
}
