//! `pirx install`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::{Install, Installed};

use crate::{
    network::NetworkArgs,
    signing,
    terminal::{self, note, size},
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
    #[arg(long, value_name = "KEY")]
    publisher: Option<String>,
    #[command(flatten)]
    network: NetworkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let install = Install::new(args.from, args.share).network(args.network.network()?);
    let publisher = args.publisher.as_deref().map(signing::publisher).transpose()?;
    let install = publisher.into_iter().fold(install, Install::publisher);
    let Installed { manifest, copied_bytes, kept_bytes, warnings, .. } =
        install.progress(terminal::progress()).run()?;
    warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    if publisher.is_none() {
        let signer = manifest
            .publisher()
            .map_or("is not signed".into(), |key| format!("is signed by {key}"));
        note(format_args!(
            "warning: without --publisher, any share of this name is taken, and this one {signer}"
        ));
    }
    let name = manifest.name();
    let version = manifest.version();
    let copied = size(copied_bytes);
    let kept = size(kept_bytes);
    Ok(writeln!(
        io::stdout(),
        "installed {name}, version {version}: copied {copied} and kept {kept}"
    )?)
}
