//! The private client that the proxy's HTTP and DNS share, with a bound on the keys that wait for it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use pirx::{
    ErrorKind,
    client::{Client, Lookup},
};
use prometheus_client::{
    encoding::prometheus_text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::sync::Semaphore;

use super::freshness::{self, Freshness, SHORTEST_PERIOD};

/// The time before the same warning is logged again.
const QUIET: Duration = Duration::from_secs(60);
/// The most different warnings that are logged within [`QUIET`].
const MAX_WARNINGS: usize = 100;

/// A client, with the metrics and the warnings of its lookups.
pub struct SharedClient {
    client: Client,
    pub freshness: Freshness,
    /// The most keys that may wait for their records.
    pub max_keys: u32,
    /// A permit for each key that may wait.
    room: Semaphore,
    /// Lookups, by how they ended.
    outcomes: Family<[(&'static str, &'static str); 1], Counter>,
    /// Faults that were tolerated, by server.
    faults: Family<[(&'static str, String); 1], Counter>,
    seconds: Histogram,
    /// When each recent warning was logged.
    warned: Mutex<HashMap<String, Instant>>,
}

/// Why the proxy could not look keys up. Neither cause may pass for "not listed".
pub enum Refusal {
    /// Too many keys are waiting.
    Busy,
    /// The lookup was made, and failed.
    Failed(pirx::Error),
}

impl SharedClient {
    pub fn new(client: Client, max_keys: u32, max_lag: Option<Duration>) -> Self {
        Self {
            freshness: Freshness::new(client.clone(), max_lag),
            client,
            max_keys,
            room: Semaphore::new(max_keys as usize),
            outcomes: Family::default(),
            faults: Family::default(),
            seconds: Histogram::new(exponential_buckets(0.001, 2.0, 16)),
            warned: Mutex::default(),
        }
    }

    /// Looks `keys` up, or refuses if too many keys are waiting. An exchange goes on though its
    /// caller has left, so the keys hold their room until it ends.
    pub async fn get(self: &Arc<Self>, keys: Vec<String>) -> Result<Lookup, Refusal> {
        let this = self.clone();
        tokio::spawn(async move { this.admit(keys).await }).await.unwrap_or(Err(Refusal::Busy))
    }

    /// Polls the servers for as long as the proxy runs, and warns while it is behind.
    pub async fn watch(self: Arc<Self>) {
        loop {
            let polled = self.freshness.poll(SHORTEST_PERIOD).await;
            if let Err(cause) = polled.and_then(|()| self.freshness.check_current()) {
                self.warn(format!("a lookup would fail: {cause}"));
            }
            self.freshness.warnings().into_iter().for_each(|warning| self.warn(warning));
            tokio::time::sleep(self.freshness.period()).await;
        }
    }

    async fn admit(&self, keys: Vec<String>) -> Result<Lookup, Refusal> {
        let permits = u32::try_from(keys.len().max(1)).unwrap_or(u32::MAX);
        let Ok(_room) = self.room.try_acquire_many(permits) else {
            self.count("refused");
            return Err(Refusal::Busy);
        };

        let start = Instant::now();
        let outcome = self.client.get(keys).await;
        self.seconds.observe(start.elapsed().as_secs_f64());
        let outcome = outcome.and_then(|lookup| self.if_fresh(lookup));

        match &outcome {
            Ok(lookup) => self.record_answer(lookup),
            Err(cause) => self.record_failure(cause),
        }
        outcome.map_err(Refusal::Failed)
    }

    /// `lookup`, unless its version is too far behind. That does not depend on what it found.
    fn if_fresh(&self, lookup: Lookup) -> pirx::Result<Lookup> {
        self.freshness.note(&lookup.manifest);
        if let Some(newer) = &lookup.newer {
            self.warn(freshness::behind(&lookup.manifest, newer));
        }
        self.freshness.check(&lookup.manifest)?;
        Ok(lookup)
    }

    fn record_answer(&self, lookup: &Lookup) {
        self.count("answered");
        for fault in &lookup.faults {
            self.faults.get_or_create(&[("server", fault.server().into())]).inc();
            self.warn(fault.to_string());
        }
    }

    fn record_failure(&self, cause: &pirx::Error) {
        self.count("failed");
        self.warn(match cause.kind() {
            ErrorKind::Server | ErrorKind::Io => format!("a lookup failed: {cause}"),
            // An error of another kind may quote a record from the key's block, so it is not logged.
            kind => format!("a lookup failed, as {kind:?}: pirx status and pirx get may say why"),
        });
    }

    fn count(&self, outcome: &'static str) {
        self.outcomes.get_or_create(&[("outcome", outcome)]).inc();
    }

    /// Logs `warning`, unless it or too many others were logged within [`QUIET`].
    pub fn warn(&self, warning: String) {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        warned.retain(|_, since| since.elapsed() < QUIET);
        if warned.len() < MAX_WARNINGS && !warned.contains_key(&warning) {
            tracing::warn!("{warning}");
            warned.insert(warning, Instant::now());
        }
    }

    /// The metrics, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        let waiting = i64::from(self.max_keys) - self.room.available_permits() as i64;
        let mut all = Registry::with_prefix("pirx_proxy");
        all.register("lookups", "Lookups, by how they ended", self.outcomes.clone());
        all.register("faults", "Lookups that did without a server", self.faults.clone());
        all.register("lookup_duration_seconds", "The time of each lookup", self.seconds.clone());
        all.register(
            "waiting_keys",
            "The keys that wait for their records",
            ConstGauge::new(waiting),
        );
        self.freshness.register(&mut all);

        let mut text = String::new();
        encode(&mut text, &all).expect("text can be written to memory");
        text
    }
}
