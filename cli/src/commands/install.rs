//! `pirx install`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::{self, Installed};

use crate::terminal::{self, note, size};

/// Take a new version of a share: verify it, copy what is missing, and swap it in at once.
///
/// Send the server SIGHUP afterwards.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx install incoming/server-0 /srv/pirx/share")]
pub struct Args {
    /// The new share.
    from: PathBuf,
    /// The folder that the server reads, which need not exist.
    share: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let Installed { manifest, replaced, copied_bytes, kept_bytes, .. } =
        store::install(&args.from, &args.share, terminal::progress())?;
    if let Some(newer) = replaced.filter(|old| old.sequence() > manifest.sequence()) {
        note(format_args!("warning: this goes back from version {}", newer.version()));
    }
    let (name, version) = (manifest.name(), manifest.version());
    let (copied, kept) = (size(copied_bytes), size(kept_bytes));
    Ok(writeln!(
        io::stdout(),
        "installed {name}, version {version}: copied {copied} and kept {kept}"
    )?)
}
