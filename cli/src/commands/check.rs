//! `pirx check`: prints a verdict on each share, and then fails with the faults of them all.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use itertools::Itertools;
use pirx::{
    internal::ManifestExt,
    store::{self, Checked},
};

use crate::terminal;

/// Verify shares against their manifests, and name each missing or damaged file.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx check db/server-*")]
pub struct Args {
    /// A share's folder, or one shard's.
    #[arg(required = true, value_name = "SHARE")]
    shares: Vec<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut faults = Vec::new();
    for share in &args.shares {
        let verdict = match store::check(share, terminal::progress()) {
            Ok(checked) if checked.faults.is_empty() => {
                terminal::warn_of(checked.parts[0].manifest().expiry_warning());
                summary(&checked)
            }
            Ok(checked) => {
                faults.extend(checked.faults);
                "damaged".into()
            }
            Err(cause) => {
                faults.push(cause);
                "unusable".into()
            }
        };
        let line = terminal::printable(&format!("{}: {verdict}", share.display()));
        // A failed write is ignored, since the exit status must tell of damage even after `| head`.
        writeln!(io::stdout(), "{line}").ok();
    }

    let lines = faults.iter().map(|fault| terminal::printable(&fault.to_string())).join("\n  ");
    anyhow::ensure!(faults.is_empty(), "the check failed; see pirx repair --help\n  {lines}");
    Ok(())
}

/// The verdict on a share that has no fault.
fn summary(checked: &Checked) -> String {
    let first = &checked.parts[0];
    format!(
        "ok, server {} of {:?}, version {}, {}",
        first.server(),
        first.manifest().name(),
        checked.parts.iter().map(|part| part.manifest().version()).dedup().join(" and "),
        terminal::size(checked.bytes)
    )
}
