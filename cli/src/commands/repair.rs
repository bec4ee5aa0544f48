//! `pirx repair`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use itertools::{Either, Itertools};
use pirx::store::Repair;

use crate::{network::NetworkArgs, terminal};

/// Restore a damaged or vanished share, byte for byte.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx repair db/server-0 --from db/server-1 --from db/server-2")]
pub struct Args {
    /// The share's folder, or one shard's. It need not exist.
    share: PathBuf,
    /// A helper: another share's folder, or a server started with --allow-repair. With none, nodes
    /// are restored from their own local group.
    #[arg(long, value_name = "SHARE|URL")]
    from: Vec<PathBuf>,
    /// The number of a vanished share whose folder is not called server-N.
    #[arg(long, value_name = "N")]
    server: Option<usize>,
    /// The database of a vanished share, when the helpers serve several.
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    #[command(flatten)]
    network: NetworkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (urls, folders): (Vec<_>, Vec<_>) = args.from.iter().partition_map(|helper| {
        helper
            .to_str()
            .filter(|text| text.contains("://"))
            .map_or(Either::Right(helper), Either::Left)
    });
    let mut repair = folders.into_iter().fold(Repair::new(&args.share), Repair::folder);
    if !urls.is_empty() {
        repair = repair.urls(&urls, &args.network.network()?)?;
    }
    if let Some(server) = args.server {
        repair = repair.server(server);
    }
    if let Some(database) = args.database {
        repair = repair.database(database);
    }
    let repaired = repair.progress(terminal::progress()).run()?;

    for warning in &repaired.warnings {
        terminal::note(format_args!("warning: left out: {warning}"));
    }
    let mut out = io::stdout().lock();
    for file in &repaired.files {
        writeln!(out, "restored {}", terminal::printable(&file.to_string_lossy()))?;
    }
    let bytes = |count| format!("{count} bytes ({})", terminal::size(count));
    match repaired.decoding_bytes {
        _ if repaired.files.is_empty() => writeln!(out, "the share is whole: nothing to repair")?,
        0 => {}
        decoding => writeln!(
            out,
            "moved {} from helpers; decoding everything would move {}",
            bytes(repaired.moved_bytes),
            bytes(decoding)
        )?,
    }
    Ok(())
}
