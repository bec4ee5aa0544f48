//! `pirx check`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use itertools::Itertools;
use pirx::internal::ManifestExt;
use pirx::store::{self, Checked};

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
        let (verdict, found) = match store::check(share, terminal::progress()) {
            Ok(checked) if checked.faults.is_empty() => {
                let expired = checked.parts[0].manifest().expiry_warning();
                expired
                    .iter()
                    .for_each(|warning| terminal::note(format_args!("warning: {warning}")));
                (summary(&checked), Vec::new())
            }
            Ok(checked) => ("damaged".into(), checked.faults),
            Err(cause) => ("unusable".into(), vec![cause]),
        };
        faults.extend(found);
        let line = terminal::printable(&format!("{}: {verdict}", share.display()));
        // The exit status must tell of damage even when nobody reads this.
        writeln!(io::stdout(), "{line}").ok();
    }
    let lines = faults.iter().map(|fault| terminal::printable(&fault.to_string())).join("\n  ");
    anyhow::ensure!(faults.is_empty(), "the check failed; see pirx repair --help\n  {lines}");
    Ok(())
}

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
