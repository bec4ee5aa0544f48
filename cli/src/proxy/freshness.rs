//! Which version the proxy reads, and how far that is behind.
//!
//! Lookups show this only while they are being made, so the proxy also asks the servers what they hold,
//! by a timer that no key has any bearing on. Without that, an idle proxy would begin to count its lag
//! only at its next lookup.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use pirx::{
    Error, ErrorKind,
    client::Client,
    internal::{AsyncClientExt, Lag},
    table::Manifest,
};
use prometheus_client::{
    metrics::{
        family::Family,
        gauge::{ConstGauge, Gauge},
    },
    registry::Registry,
};
use serde::Serialize;

/// The shortest time between two polls of the servers.
pub const SHORTEST_PERIOD: Duration = Duration::from_secs(1);
/// The time between polls, unless `--max-lag` calls for less.
const LONGEST_PERIOD: Duration = Duration::from_secs(10);

/// What the proxy knows of the version that it reads.
pub struct Freshness {
    client: Client,
    /// The lag from which lookups fail.
    max_lag: Option<Duration>,
    /// The version of the latest lookup or poll that found one.
    version: Mutex<Option<Manifest>>,
    /// The latest poll. The lock is held during one, so that two never overlap.
    poll: tokio::sync::Mutex<Option<Poll>>,
}

/// One asking of the servers what they hold.
struct Poll {
    ended: Instant,
    failure: Option<Error>,
}

/// The body of `/readyz`.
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
    pub fn new(client: Client, max_lag: Option<Duration>) -> Self {
        Self { client, max_lag, version: Mutex::default(), poll: Default::default() }
    }

    /// The time between polls.
    pub fn period(&self) -> Duration {
        let half = self.max_lag.map_or(LONGEST_PERIOD, |lag| lag / 2);
        half.clamp(SHORTEST_PERIOD, LONGEST_PERIOD)
    }

    /// Asks the servers which version a lookup would read, unless a poll has ended within `max_age`.
    /// Fails if that poll did.
    pub async fn poll(&self, max_age: Duration) -> Result<(), Error> {
        let mut latest = self.poll.lock().await;
        let poll = match latest.take().filter(|poll| poll.ended.elapsed() < max_age) {
            Some(recent) => recent,
            None => {
                let outcome = self.client.current().await;
                let failure = outcome.map(|manifest| self.note(&manifest)).err();
                Poll { ended: Instant::now(), failure }
            }
        };
        latest.insert(poll).failure.clone().map_or(Ok(()), Err)
    }

    /// Takes `manifest` as the version that the proxy reads.
    pub fn note(&self, manifest: &Manifest) {
        let mut version = self.version();
        if version.as_ref() != Some(manifest) {
            tracing::info!(database = manifest.name(), version = manifest.version(), "now reading");
            *version = Some(manifest.clone());
        }
    }

    fn version(&self) -> MutexGuard<'_, Option<Manifest>> {
        self.version.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if `manifest` is further behind than `--max-lag` allows.
    pub fn check(&self, manifest: &Manifest) -> Result<(), Error> {
        let Some(max_lag) = self.max_lag else { return Ok(()) };
        let Some(lag) = self.client.lag(manifest).filter(|lag| lag.time >= max_lag) else {
            return Ok(());
        };
        let behind = behind(manifest, &lag.newest);
        Err(Error::new(ErrorKind::Server, format!("{behind}, and that has outlasted --max-lag")))
    }

    /// Fails if the version that the proxy reads is further behind than `--max-lag` allows.
    pub fn check_current(&self) -> Result<(), Error> {
        let current = self.version().clone();
        current.map_or(Ok(()), |manifest| self.check(&manifest))
    }

    /// Each way in which the version that the proxy reads is known to be out of date.
    pub fn warnings(&self) -> Vec<String> {
        let Some(manifest) = self.version().clone() else { return Vec::new() };
        let mut warnings = Vec::new();
        if let Some(lag) = self.client.lag(&manifest) {
            warnings.push(behind(&manifest, &lag.newest));
        }
        if manifest.expires().is_some_and(|expiry| expiry.elapsed().is_ok()) {
            warnings.push(format!("version {} has expired", manifest.version()));
        }
        warnings
    }

    /// Whether a lookup could be answered now, and from which version.
    pub async fn readiness(&self) -> Readiness {
        let outcome = self.poll(SHORTEST_PERIOD).await.and_then(|()| self.check_current());
        let manifest = self.version().clone();
        let manifest = manifest.as_ref();
        let lag = manifest.and_then(|manifest| self.client.lag(manifest));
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

    /// Adds the version, its lag and its expiry to `metrics`, once there is a version.
    pub fn register(&self, metrics: &mut Registry) {
        let Some(manifest) = self.version().clone() else { return };
        let info = Family::<[(&str, String); 1], Gauge>::default();
        info.get_or_create(&[("version", manifest.version().into())]).set(1);
        metrics.register("version_info", "The version that lookups read", info);

        let lag = ConstGauge::new(seconds(self.client.lag(&manifest).as_ref()));
        metrics.register("lag_seconds", "For how long a newer version has been known", lag);

        let expiry = manifest.expires().map(|time| time.duration_since(SystemTime::UNIX_EPOCH));
        if let Some(Ok(expiry)) = expiry {
            let expiry = ConstGauge::new(expiry.as_secs());
            metrics.register("manifest_expiry_timestamp_seconds", "When it expires", expiry);
        }
    }
}

/// The words for reading `manifest` though there is the version `newer`.
pub fn behind(manifest: &Manifest, newer: &str) -> String {
    let version = manifest.version();
    format!("the proxy is behind: it reads version {version}, since too few servers hold {newer}")
}

fn seconds(lag: Option<&Lag>) -> f64 {
    lag.map_or(0.0, |lag| lag.time.as_secs_f64())
}
