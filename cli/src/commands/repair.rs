//! `pirx repair`: runs one [`Repair`], and says what it restored and how many bytes that moved.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::{Repair, Repaired};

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
    let mut repair = Repair::new(&args.share);
    let mut urls = Vec::new();
    for helper in &args.from {
        match helper.to_str() {
            Some(url) if url.contains("://") => urls.push(url),
            _ => repair = repair.folder(helper),
        }
    }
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
    Ok(summarize(&repaired)?)
}

fn summarize(repaired: &Repaired) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if repaired.files.is_empty() {
        return writeln!(out, "the share is whole: nothing to repair");
    }

    for file in &repaired.files {
        writeln!(out, "restored {}", terminal::printable(&file.to_string_lossy()))?;
    }
    if repaired.decoding_bytes > 0 {
        let bytes = |count| format!("{count} bytes ({})", terminal::size(count));
        let moved = bytes(repaired.moved_bytes);
        let decoding = bytes(repaired.decoding_bytes);
        writeln!(out, "moved {moved} from helpers; decoding everything would move {decoding}")?;
    }
    Ok(())
}
