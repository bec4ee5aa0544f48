//! `pirx serve --follow`: keeps a share in step with its publisher's.
//!
//! A thread polls the publisher, installs each new version, and has the service reload. While that
//! fails, the service goes on with what it holds and the thread asks less often.

use std::{
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use pirx::{
    client::Connector,
    store::{Install, Installed},
    table::PublicKey,
};
use pirx_server::Service;

use crate::{network::NetworkArgs, signing};

/// After failures the pause doubles, up to this many times `--every`.
const MOST_BACK_OFF: u32 = 16;

#[derive(clap::Args)]
#[group(id = "following")]
#[command(
    next_help_heading = "Following a publisher",
    mut_arg("ca", |flag| flag.env("PIRX_CA")),
    mut_arg("token_file", |flag| flag.env("PIRX_TOKEN_FILE")),
    mut_arg("timeout", |flag| flag.env("PIRX_TIMEOUT")),
    mut_arg("allow_http", |flag| flag.env("PIRX_ALLOW_HTTP").value_parser(BoolishValueParser::new()))
)]
pub struct Args {
    /// Take each new version from this share's folder, or from the URL that shows it.
    #[arg(long, env = "PIRX_FOLLOW", value_name = "FROM", requires = "publisher")]
    follow: Option<PathBuf>,
    /// Take only versions that this public key has signed, and that are neither expired nor older.
    #[arg(long, env = "PIRX_PUBLISHER", value_name = "KEY", requires = "follow")]
    publisher: Option<String>,
    /// About how often to ask, such as 30s or 5m.
    #[arg(long, env = "PIRX_EVERY", value_name = "DURATION", default_value = "1m", value_parser = period)]
    every: Duration,
    #[command(flatten)]
    network: NetworkArgs,
}

/// Where new versions of one share come from, and how often to ask.
pub struct Follower {
    from: PathBuf,
    share: PathBuf,
    publisher: PublicKey,
    network: Connector,
    every: Duration,
}

impl Args {
    /// The follower of the one share among `shares`, if `--follow` is given.
    pub fn follower(&self, shares: &[PathBuf]) -> anyhow::Result<Option<Follower>> {
        let Some(from) = self.follow.clone() else { return Ok(None) };
        let Some(key) = &self.publisher else { return Ok(None) };
        let [share] = shares else {
            anyhow::bail!("--follow keeps one share in step, and {} are named", shares.len())
        };
        let publisher = signing::publisher(key)?;
        let network = self.network.network()?;
        Ok(Some(Follower { from, share: share.clone(), publisher, network, every: self.every }))
    }
}

impl Follower {
    fn install(&self) -> Install<'_> {
        Install::new(&self.from, &self.share)
            .publisher(self.publisher)
            .network(self.network.clone())
    }

    /// Installs the publisher's share before the server starts, if the share's folder is missing or empty.
    pub fn prepare(&self) -> anyhow::Result<()> {
        if is_vacant(&self.share) {
            let context = || format!("cannot take the share for {}", self.share.display());
            if let Some(installed) = self.install().run_if_new().with_context(context)? {
                log(&installed);
            }
        }
        Ok(())
    }

    /// Polls for as long as the process lives, and has `service` switch to each new version.
    pub fn run(self, service: &Service) -> ! {
        let mut failures = 0u32;
        let mut is_unloaded = false;
        loop {
            // A version that could not be loaded is installed afresh, which mends any damaged file.
            let outcome = if is_unloaded {
                self.install().run().map(Some)
            } else {
                self.install().run_if_new()
            };
            match &outcome {
                Ok(Some(installed)) => {
                    log(installed);
                    // The service logs its own failures.
                    is_unloaded = service.reload().is_err();
                }
                Ok(None) => {}
                Err(cause) => tracing::warn!(
                    cause = cause.to_string(),
                    "cannot follow the publisher: serving what is held"
                ),
            }

            if outcome.is_err() || is_unloaded {
                failures = failures.saturating_add(1);
            } else if failures > 0 {
                tracing::info!("following the publisher again");
                failures = 0;
            }
            service.set_follow_failures(failures);
            thread::sleep(self.pause(failures));
        }
    }

    /// The time until the next poll, after `failures` in a row. It varies by a quarter either way,
    /// so that operators who started together do not all ask at once.
    fn pause(&self, failures: u32) -> Duration {
        let back_off = 2u32.saturating_pow(failures.saturating_sub(1)).min(MOST_BACK_OFF);
        (self.every * back_off).mul_f64(rand::random_range(0.75..=1.25))
    }
}

/// Whether the folder `share` is missing or empty.
fn is_vacant(share: &Path) -> bool {
    match share.read_dir() {
        Ok(mut names) => names.next().is_none(),
        Err(_) => !share.exists(),
    }
}

fn log(Installed { manifest, copied_bytes, warnings, .. }: &Installed) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    tracing::info!(
        database = manifest.name(),
        version = manifest.version(),
        copied_bytes,
        "installed"
    );
}

fn period(text: &str) -> Result<Duration, String> {
    let period = humantime::parse_duration(text).map_err(|cause| cause.to_string())?;
    let allowed = Duration::from_millis(10)..=Duration::from_secs(7 * 24 * 3600);
    if !allowed.contains(&period) {
        return Err("it must be from 10ms to 7d".into());
    }
    Ok(period)
}
