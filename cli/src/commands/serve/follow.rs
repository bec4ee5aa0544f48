//! `pirx serve --follow`: keeps a share in step with its publisher's.
//!
//! A thread polls the publisher, installs each new version, and has the service reload. While that
//! fails, the service goes on with what it holds and the thread asks less often. A server that has
//! nothing to serve, because its share is new or damaged, first waits for the publisher.

use std::{path::PathBuf, thread, time::Duration};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use pirx::{
    client::Connector,
    internal::{InstallExt, ShareExt, asked_wait},
    store::{self, Install, Installed, Share},
    table::PublicKey,
};
use pirx_server::{Service, Settings};

use crate::{network::NetworkArgs, signing, values};

/// After failures the pause doubles, up to this many times `--every`.
const MOST_BACK_OFF: u32 = 16;
/// With nothing to serve, the pause begins at this and doubles up to `--every`.
const FIRST_PAUSE: Duration = Duration::from_secs(1);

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
    /// Repeat it to trust several keys.
    #[arg(long, env = "PIRX_PUBLISHER", value_name = "KEY", requires = "follow")]
    #[arg(value_delimiter = ',')]
    publisher: Vec<String>,
    /// Take only a share of the database with this name.
    #[arg(long, env = "PIRX_DATABASE", value_name = "NAME", requires = "follow")]
    database: Option<String>,
    /// Take only the share with this number, as in server-N.
    #[arg(long = "share", env = "PIRX_SHARE", value_name = "N", requires = "follow")]
    share_number: Option<usize>,
    /// About how often to ask, such as 30s or 5m.
    #[arg(long, env = "PIRX_EVERY", value_name = "DURATION", default_value = "1m", value_parser = values::period)]
    every: Duration,
    #[command(flatten)]
    network: NetworkArgs,
}

/// Where new versions of one share come from, and how often to ask.
pub struct Follower {
    from: PathBuf,
    share: PathBuf,
    publishers: Vec<PublicKey>,
    database: Option<String>,
    share_number: Option<usize>,
    network: Connector,
    every: Duration,
}

impl Args {
    /// The follower of the one share among `shares`, if `--follow` is given.
    pub fn follower(&self, shares: &[PathBuf]) -> anyhow::Result<Option<Follower>> {
        let Some(from) = self.follow.clone() else { return Ok(None) };
        let [share] = shares else {
            anyhow::bail!("--follow keeps one share in step, and {} are named", shares.len())
        };
        Ok(Some(Follower {
            from,
            share: share.clone(),
            publishers: signing::publishers(&self.publisher)?,
            database: self.database.clone(),
            share_number: self.share_number,
            network: self.network.network()?,
            every: self.every,
        }))
    }
}

/// What is known of the share's files.
#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Whole,
    /// Some are missing or damaged, so even the version that is held must be installed again.
    Damaged,
}

impl Follower {
    /// Starts the service with `open`, which uses `settings`. If the share is missing, or too damaged
    /// to serve, this first installs it, however long the publisher takes.
    pub fn open(
        &self,
        settings: &Settings,
        open: impl Fn() -> anyhow::Result<Service>,
    ) -> anyhow::Result<Service> {
        Service::check_settings(settings)?;
        self.install().check_held()?;
        if Share::salvage(&self.share).is_ok() {
            match open() {
                Err(_) if self.inspect() == Condition::Damaged => {}
                outcome => return outcome,
            }
        }
        self.await_share()?;
        open()
    }

    /// Tries to install the share until that succeeds, or until a fault proves to be the operator's own.
    fn await_share(&self) -> anyhow::Result<()> {
        let context = || format!("cannot take the share for {}", self.share.display());
        let mut period = FIRST_PAUSE.min(self.every);
        loop {
            self.install().check_settings().with_context(context)?;
            let Err(cause) = self.poll(Condition::Damaged) else { return Ok(()) };
            tracing::warn!(
                cause = cause.to_string(),
                "nothing to serve: waiting for the publisher"
            );
            pause(period, Some(&cause));
            period = self.every.min(2 * period);
        }
    }

    /// Polls for as long as the process lives, and has `service` switch to each new version.
    pub fn run(self, service: &Service) -> ! {
        let mut failures = 0u32;
        // The service has verified only what it serves, and says nothing of what it could do without.
        let mut condition = self.inspect();
        loop {
            if service.is_behind() {
                condition = Condition::Damaged;
            }
            let outcome = self.poll(condition);
            match &outcome {
                Ok(Some(_)) => {
                    condition = Condition::Whole;
                    // The service logs its own failures.
                    service.reload().ok();
                }
                Ok(None) => {}
                Err(cause) => tracing::warn!(
                    cause = cause.to_string(),
                    "cannot follow the publisher: serving what is held"
                ),
            }

            if outcome.is_err() || service.is_behind() {
                failures = failures.saturating_add(1);
            } else if failures > 0 {
                tracing::info!("following the publisher again");
                failures = 0;
            }
            service.set_follow_failures(failures);
            let back_off = 2u32.saturating_pow(failures.saturating_sub(1)).min(MOST_BACK_OFF);
            pause(self.every * back_off, outcome.as_ref().err());
        }
    }

    /// Installs the publisher's newest version, if it is new or the share's `condition` calls for it.
    fn poll(&self, condition: Condition) -> pirx::Result<Option<Installed>> {
        let mut installed = self.install().run_if_new()?;
        if installed.is_none() && condition == Condition::Damaged {
            installed = Some(self.install().run()?);
        }
        Ok(installed.inspect(log))
    }

    /// Reads every file of the share, and logs each that is missing or damaged.
    fn inspect(&self) -> Condition {
        let faults = match store::check(&self.share, drop) {
            Ok(checked) => checked.faults,
            Err(cause) => vec![cause],
        };
        for cause in &faults {
            tracing::warn!(cause = cause.to_string(), "the share is damaged: fetching it again");
        }
        if faults.is_empty() { Condition::Whole } else { Condition::Damaged }
    }

    fn install(&self) -> Install<'_> {
        let mut install = Install::new(&self.from, &self.share)
            .publishers(self.publishers.iter().copied())
            .network(self.network.clone());
        if let Some(name) = &self.database {
            install = install.database(name);
        }
        if let Some(number) = self.share_number {
            install = install.share(number);
        }
        install
    }
}

/// Sleeps for about `period`, and at least as long as a host asked with its last `failure`. The period
/// varies by a quarter either way, so that operators who started together do not all ask at once.
fn pause(period: Duration, failure: Option<&pirx::Error>) {
    let asked = failure.and_then(asked_wait).unwrap_or_default();
    thread::sleep(period.mul_f64(rand::random_range(0.75..=1.25)).max(asked));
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
