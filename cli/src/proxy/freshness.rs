//! Which version the proxy reads, and how far that is behind.
//!
//! Lookups show this only while they are being made, so the proxy also asks the servers what they hold,
//! by a timer that no key has any bearing on. Without that, an idle proxy would begin to count its lag
//! only at its next lookup.

use std::{
    sync::{Mutex, MutexGuard, PoisonError, atomic::AtomicU64},
    time::{Duration, SystemTime},
};

use pirx::{
    Error, ErrorKind,
    client::Client,
    internal::{AsyncClientExt, Lag, ManifestExt},
    table::Manifest,
};
use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};
use serde::Serialize;
use tokio::sync::watch;

use super::recent::Recent;

/// The shortest time between two polls of the servers.
pub const SHORTEST_PERIOD: Duration = Duration::from_secs(1);
/// The time between polls, unless `--max-lag` calls for less.
const LONGEST_PERIOD: Duration = Duration::from_secs(10);
/// How far behind it is no news to be, in a table that changes more often than once a minute.
const USUAL_LAG: Duration = Duration::from_secs(10);

/// What the proxy knows of the version that it reads.
pub struct Freshness {
    client: watch::Receiver<Client>,
    /// The lag from which lookups fail.
    max_lag: Option<Duration>,
    /// The version of the latest lookup or poll that found one.
    version: Mutex<Option<Manifest>>,
    /// The latest asking of the servers what they hold.
    poll: Recent,
}

/// What `/readyz` says of one database.
#[derive(Serialize)]
pub struct Readiness {
    /// Why a lookup would fail, if it would.
    pub problem: Option<String>,
    database: Option<String>,
    version: Option<String>,
    newer: Option<String>,
    lag_seconds: f64,
    expires: Option<String>,
}

impl Freshness {
    pub fn new(client: watch::Receiver<Client>, max_lag: Option<Duration>) -> Self {
        Self { client, max_lag, version: Mutex::default(), poll: Recent::default() }
    }

    /// The time between polls.
    pub fn period(&self) -> Duration {
        let half = self.max_lag.map_or(LONGEST_PERIOD, |lag| lag / 2);
        half.clamp(SHORTEST_PERIOD, LONGEST_PERIOD)
    }

    /// Asks the servers which version a lookup would read, unless a poll has ended within `max_age`.
    /// Fails if that poll did.
    pub async fn poll(&self, max_age: Duration) -> Result<(), Error> {
        let poll = async {
            let client = self.client.borrow().clone();
            client.current().await.map(|manifest| self.note(&manifest))
        };
        self.poll.or_run(max_age, poll).await
    }

    /// Has the next poll ask the servers, however recent the last.
    pub fn forget_poll(&self) {
        self.poll.forget();
    }

    pub fn forget_version(&self) {
        *self.version() = None;
    }

    /// The version that the proxy reads, if it knows of one.
    pub fn known(&self) -> Option<Manifest> {
        self.version().clone()
    }

    /// The version that the proxy reads, or if it knows of none, the one that a poll finds.
    pub async fn known_or_polled(&self) -> Result<Manifest, Error> {
        loop {
            if let Some(manifest) = self.known() {
                return Ok(manifest);
            }
            self.poll(Duration::ZERO).await?;
        }
    }

    /// Takes `manifest` as the version that the proxy reads.
    pub fn note(&self, manifest: &Manifest) {
        let mut version = self.version();
        if version.as_ref() != Some(manifest) {
            let database = manifest.name();
            if version.is_some() && manifest.changes_often() {
                tracing::debug!(database, version = manifest.version(), "now reading");
            } else {
                tracing::info!(database, version = manifest.version(), "now reading");
            }
            *version = Some(manifest.clone());
        }
    }

    fn version(&self) -> MutexGuard<'_, Option<Manifest>> {
        self.version.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lag(&self, manifest: &Manifest) -> Option<Lag> {
        self.client.borrow().lag(manifest)
    }

    /// Fails if `manifest` is further behind than `--max-lag` allows.
    pub fn check(&self, manifest: &Manifest) -> Result<(), Error> {
        let Some(max_lag) = self.max_lag else { return Ok(()) };
        let Some(lag) = self.lag(manifest).filter(|lag| lag.time >= max_lag) else {
            return Ok(());
        };
        let behind = behind(manifest, &lag.newest);
        Err(Error::new(ErrorKind::Server, format!("{behind}, and that has outlasted --max-lag")))
    }

    /// Fails if the version that the proxy reads is further behind than `--max-lag` allows.
    pub fn check_current(&self) -> Result<(), Error> {
        let current = self.max_lag.and_then(|_| self.known());
        current.map_or(Ok(()), |manifest| self.check(&manifest))
    }

    /// The warning for reading `manifest` though there is the version `newer`, unless that is usual.
    pub fn lag_warning(&self, manifest: &Manifest, newer: &str) -> Option<String> {
        let is_usual =
            manifest.changes_often() && self.lag(manifest).is_none_or(|lag| lag.time < USUAL_LAG);
        (!is_usual).then(|| behind(manifest, newer))
    }

    /// Each way in which the version that the proxy reads is known to be out of date.
    pub fn warnings(&self) -> Vec<String> {
        let Some(manifest) = self.known() else { return Vec::new() };
        let mut warnings = Vec::new();
        if let Some(lag) = self.lag(&manifest) {
            warnings.extend(self.lag_warning(&manifest, &lag.newest));
        }
        if manifest.expires().is_some_and(|expiry| expiry.elapsed().is_ok()) {
            warnings.push(format!("version {} has expired", manifest.version()));
        }
        warnings
    }

    /// The version that the proxy reads, beside the `outcome` of a test of its readiness.
    pub fn readiness(&self, outcome: Result<(), Error>) -> Readiness {
        let manifest = self.known();
        let manifest = manifest.as_ref();
        let lag = manifest.and_then(|manifest| self.lag(manifest));
        let expires = manifest.and_then(Manifest::expires);
        Readiness {
            problem: outcome.err().map(|cause| cause.to_string()),
            database: manifest.map(|manifest| manifest.name().into()),
            version: manifest.map(|manifest| manifest.version().into()),
            lag_seconds: seconds(lag.as_ref()),
            newer: lag.map(|lag| lag.newest),
            expires: expires.map(|time| humantime::format_rfc3339_seconds(time).to_string()),
        }
    }

    /// Adds the version, its lag and its expiry to `metrics` under `labels`, once there is a version.
    pub fn measure(&self, metrics: &VersionMetrics, mut labels: Labels) {
        let Some(manifest) = self.known() else { return };
        metrics.lag.get_or_create(&labels).set(seconds(self.lag(&manifest).as_ref()));

        let expiry = manifest.expires().map(|time| time.duration_since(SystemTime::UNIX_EPOCH));
        if let Some(Ok(expiry)) = expiry {
            metrics.expiry.get_or_create(&labels).set(expiry.as_secs() as i64);
        }

        labels.push(("version", manifest.version().into()));
        metrics.info.get_or_create(&labels).set(1);
    }
}

type Labels = Vec<(&'static str, String)>;

/// The versions of all the databases, at one moment.
#[derive(Default)]
pub struct VersionMetrics {
    info: Family<Labels, Gauge>,
    lag: Family<Labels, Gauge<f64, AtomicU64>>,
    expiry: Family<Labels, Gauge>,
}

impl VersionMetrics {
    pub fn register(self, all: &mut Registry) {
        all.register("version_info", "The version that lookups read", self.info);
        all.register("lag_seconds", "For how long a newer version has been known", self.lag);
        all.register("manifest_expiry_timestamp_seconds", "When it expires", self.expiry);
    }
}

/// The words for reading `manifest` though there is the version `newer`.
fn behind(manifest: &Manifest, newer: &str) -> String {
    let version = manifest.version();
    format!("the proxy is behind: it reads version {version}, since too few servers hold {newer}")
}

fn seconds(lag: Option<&Lag>) -> f64 {
    lag.map_or(0.0, |lag| lag.time.as_secs_f64())
}
