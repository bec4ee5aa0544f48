//! `pirx publish --every`: keeps a table equal to its sources, and its signature fresh.
//!
//! The two are independent. A source that fails leaves the records as they were, and they are still
//! signed again, so that lookups go on. Jobs block this thread, so a signal never ends one half way.

use std::{
    io,
    net::SocketAddr,
    pin::pin,
    time::{Duration, SystemTime},
};

use pirx::{internal::ManifestExt, store::Updated, table::Manifest};
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    metrics::Metrics,
    sources::Sources,
    table::{Outcome, Table},
};
use crate::{signals, wording::explain};

/// The longest that the signature goes unchecked. Timers stand still while a machine sleeps, and
/// another job may have signed the table with a shorter lifetime.
const LONGEST_REST: Duration = Duration::from_secs(60);
/// The pause after a renewal has failed.
const RETRY: Duration = Duration::from_secs(5);

/// Publishes `sources` in `table` once each `period`, until a signal stops it.
pub async fn run(
    sources: Sources,
    table: Table,
    period: Duration,
    metrics_address: Option<SocketAddr>,
) -> anyhow::Result<()> {
    let shutdown = tokio::spawn(signals::shutdown()?);
    let metrics = Metrics::start(metrics_address).await?;
    for warning in sources.warnings() {
        tracing::warn!("{warning}");
    }
    tokio::select! {
        biased;
        _ = shutdown => Ok(()),
        ended = Watcher { table, metrics }.repeat(sources, period) => ended,
    }
}

struct Watcher {
    table: Table,
    metrics: Metrics,
}

impl Watcher {
    /// Runs round after round. It ends only if a first build fails, since the flags are then at fault.
    async fn repeat(mut self, mut sources: Sources, period: Duration) -> anyhow::Result<()> {
        loop {
            let began = Instant::now();
            let outcome = match self.while_renewing(sources.fetch(&self.table)).await {
                Ok(edition) => match sources
                    .publish(edition, &mut self.table, |reading| tracing::debug!("{reading}"))
                {
                    Err(cause) if !self.table.is_built() => return Err(cause),
                    outcome => outcome,
                },
                Err(cause) => Err(cause),
            };
            match outcome {
                Ok(outcome) => {
                    self.log(&outcome);
                    self.metrics.succeed();
                }
                Err(cause) => {
                    self.metrics.fail();
                    tracing::warn!(cause = explain(&cause), "the table stays as it was");
                }
            }

            let next = (began + period).max(Instant::now() + sources.asked_wait());
            self.while_renewing(sleep_until(next)).await;
        }
    }

    /// Awaits `work`, and meanwhile renews the signature whenever that is due.
    async fn while_renewing<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            let rest = self.renew().unwrap_or_else(|cause| {
                self.metrics.fail();
                tracing::warn!(cause = explain(&cause), "cannot renew the signature");
                RETRY
            });
            tokio::select! {
                done = &mut work => return done,
                () = sleep(rest) => {}
            }
        }
    }

    /// Renews the signature if that is due, and returns how long it can then be left alone.
    fn renew(&self) -> anyhow::Result<Duration> {
        let Some(mut manifest) = self.table.manifest()? else { return Ok(LONGEST_REST) };
        if until_renewal(&manifest) == Some(Duration::ZERO)
            && let Outcome::Updated(renewed) = self.table.renew()?
        {
            manifest = renewed.manifest;
            tracing::info!(version = manifest.version(), "renewed the signature");
        }
        self.metrics.show(&manifest);
        Ok(until_renewal(&manifest).unwrap_or(LONGEST_REST).min(LONGEST_REST))
    }

    fn log(&self, outcome: &Outcome) {
        match outcome {
            Outcome::Built(built) => {
                log_version(&built.manifest, &built.accounts, &built.warnings);
                // Nobody need be reading.
                self.table.write_commands(&mut io::stdout(), built).ok();
            }
            Outcome::Unchanged(_) | Outcome::Updated(Updated { unchanged: true, .. }) => {
                tracing::debug!("nothing differs");
            }
            Outcome::Updated(updated) => {
                log_version(&updated.manifest, &updated.accounts, &updated.warnings)
            }
        }
    }
}

fn log_version(manifest: &Manifest, accounts: &[String], warnings: &[String]) {
    for account in accounts {
        tracing::info!(account, "read a source");
    }
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    tracing::info!(
        database = manifest.name(),
        version = manifest.version(),
        records = manifest.records(),
        "published"
    );
}

/// The time until half the lifetime of the signature of `manifest` is past, if it expires.
pub fn until_renewal(manifest: &Manifest) -> Option<Duration> {
    let half_way = manifest.expires()? - manifest.lifetime()? / 2;
    Some(half_way.duration_since(SystemTime::now()).unwrap_or_default())
}
