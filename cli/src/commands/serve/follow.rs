//! `pirx serve --follow`: keeps a share in step with its publisher's.
//!
//! A thread polls the publisher, installs each new version, and has the service reload. While that
//! fails, the service goes on with what it holds and the thread asks less often. A server that has
//! nothing to serve, because its share is new or damaged, first waits for the publisher.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use pirx::{
    client::Connector,
    internal::{InstallExt, ManifestExt, ShareExt, Subscription, asked_wait},
    store::{self, Install, Installed, Share},
    table::PublicKey,
};
use pirx_server::{Service, Settings};

use crate::{network::NetworkArgs, signing, values};

/// After failures the pause doubles, up to this many periods.
const MOST_BACK_OFF: u32 = 16;
/// With nothing to serve, the pause begins at this and doubles up to `--every`, or [`UNSCHEDULED_PERIOD`].
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The bounds on the period that a table's pace sets. A publisher's rounds are not in step with ours,
/// so even a slow table is asked about each minute.
const SHORTEST_PERIOD: Duration = Duration::from_millis(100);
const LONGEST_PERIOD: Duration = Duration::from_secs(60);
/// The period for a table that is published by hand. It may change, or turn into a stream, at any moment.
const UNSCHEDULED_PERIOD: Duration = Duration::from_secs(5);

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
    /// About how often to ask, such as 30s or 5m [default: as often as the table changes, and at least each minute].
    #[arg(long, env = "PIRX_EVERY", value_name = "DURATION", value_parser = values::period)]
    every: Option<Duration>,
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
    every: Option<Duration>,
    /// The pace of the newest version held, if it has one.
    pace: Option<Duration>,
    /// It is made by the first poll, since a server can start though that fails.
    subscription: Option<Subscription>,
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
            pace: Share::salvage(share).ok().and_then(|held| held.share.manifest().pace()),
            subscription: None,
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
        &mut self,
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
    fn await_share(&mut self) -> anyhow::Result<()> {
        let context = format!("cannot take the share for {}", self.share.display());
        let longest = self.every.unwrap_or(UNSCHEDULED_PERIOD);
        let mut period = FIRST_PAUSE.min(longest);
        loop {
            self.install().check_settings().with_context(|| context.clone())?;
            let Err(cause) = self.poll(Condition::Damaged) else { return Ok(()) };
            tracing::warn!(
                cause = cause.to_string(),
                "nothing to serve: waiting for the publisher"
            );
            pause(period, Some(&cause));
            period = longest.min(2 * period);
        }
    }

    /// Polls for as long as the process lives, and has `service` switch to each new version.
    pub fn run(mut self, service: &Service) -> ! {
        let mut failures = 0u32;
        // The service has verified only what it serves, and says nothing of what it could do without.
        let mut condition = self.inspect();
        loop {
            if service.is_behind() {
                condition = Condition::Damaged;
            }
            let began = Instant::now();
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
            let spent = if failures == 0 { began.elapsed() } else { Duration::ZERO };
            pause((self.period() * back_off).saturating_sub(spent), outcome.as_ref().err());
        }
    }

    /// The time from one poll to the next.
    fn period(&self) -> Duration {
        match (self.every, self.pace) {
            (Some(every), _) => every,
            (None, Some(values::NO_SCHEDULE)) => UNSCHEDULED_PERIOD,
            (None, Some(pace)) => pace.clamp(SHORTEST_PERIOD, LONGEST_PERIOD),
            (None, None) => LONGEST_PERIOD,
        }
    }

    /// Installs the publisher's newest version, if it is new or the share's `condition` calls for it.
    fn poll(&mut self, condition: Condition) -> pirx::Result<Option<Installed>> {
        let subscription = match self.subscription.take() {
            Some(subscription) => subscription,
            None => self.install().subscribe()?,
        };
        let subscription = self.subscription.insert(subscription);
        let installed = match condition {
            Condition::Whole => subscription.take_new()?,
            Condition::Damaged => Some(subscription.mend()?),
        };
        if let Some(installed) = &installed {
            self.pace = installed.manifest.pace();
            log(installed);
        }
        Ok(installed)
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
    let database = manifest.name();
    let version = manifest.version();
    if manifest.changes_often() {
        tracing::debug!(database, version, copied_bytes, "installed");
    } else {
        tracing::info!(database, version, copied_bytes, "installed");
    }
}
