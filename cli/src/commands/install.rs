//! `pirx install`: runs one [`Install`], and warns if no publisher's key vouched for the share.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::{Install, Installed};

use crate::{
    network::NetworkArgs,
    signing,
    terminal::{self, note, size, warn_of},
};

/// Take a new version of a share: fetch what is missing, verify it, and swap it in at once.
///
/// Send the server SIGHUP afterwards. `pirx serve --follow` does both by itself.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pirx install https://example.org/db/server-0 /srv/pirx/share --publisher KEY"
)]
pub struct Args {
    /// The new share's folder, or the URL at which a web server shows it.
    from: PathBuf,
    /// The folder that the server reads, which need not exist.
    share: PathBuf,
    /// Take only a version that this public key has signed, and that is neither expired nor older.
    /// Repeat it to trust several keys.
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    publisher: Vec<String>,
    /// Take only a share of the database with this name.
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// Take only the share with this number, as in server-N.
    #[arg(long = "share", value_name = "N")]
    share_number: Option<usize>,
    #[command(flatten)]
    network: NetworkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut install = Install::new(args.from, args.share).network(args.network.network()?);
    if !args.publisher.is_empty() {
        install = install.publishers(signing::publishers(&args.publisher)?);
    }
    if let Some(name) = args.database {
        install = install.database(name);
    }
    if let Some(number) = args.share_number {
        install = install.share(number);
    }
    let Installed { manifest, copied_bytes, kept_bytes, warnings, .. } =
        install.progress(terminal::progress()).run()?;

    warn_of(&warnings);
    if args.publisher.is_empty() {
        let signed = match manifest.publisher() {
            Some(key) => format!("is signed by {key}"),
            None => "is not signed".into(),
        };
        note(format_args!(
            "warning: without --publisher, any share of this name is taken, and this one {signed}"
        ));
    }

    let name = manifest.name();
    let version = manifest.version();
    let copied = size(copied_bytes);
    let kept = size(kept_bytes);
    writeln!(io::stdout(), "installed {name}, version {version}: copied {copied} and kept {kept}")?;
    Ok(())
}
