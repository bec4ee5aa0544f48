//! `pirx recover`: runs one [`Recover`], for a publisher who has lost the database's folder.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::{Recover, Recovered};

use crate::terminal::{self, note};

/// Make a publisher's folder again from its operators' shares, so that its versions go on counting.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx recover db --from copy-of-share-1 --from copy-of-share-3")]
pub struct Args {
    /// The folder to write, which must be new or empty.
    dir: PathBuf,
    /// A copy of an operator's share. Give as many as the code needs, and the newest that there are.
    #[arg(long, required = true, value_name = "SHARE")]
    from: Vec<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let Recovered { manifest, warnings, .. } =
        Recover::new(args.dir, args.from).progress(terminal::progress()).run()?;

    terminal::warn_of(&warnings);
    note(
        "note: shares do not say how the input was read, so give updates the flags that the build had, such as --format",
    );
    writeln!(io::stdout(), "recovered {}, version {}", manifest.name(), manifest.version())?;
    Ok(crate::signing::summarize(&manifest)?)
}
