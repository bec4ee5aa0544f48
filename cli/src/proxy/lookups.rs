//! What the lookups of all the proxy's databases share: the bounds on them, their metrics and their log.

use std::time::Duration;

use pirx::{
    internal::{ManifestExt, Timed},
    table::Manifest,
};
use pirx_server::{
    Limits,
    internal::{Admission, Problem, Ticket},
};
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::warnings::Warnings;

/// A lookup's blocks may be this many times the limit on a reply, since most of a block is other keys' records.
const BLOCKS_OVER_REPLY: usize = 8;

/// The bounds on the keys that wait and on their memory, and an account of how their lookups went.
pub struct Lookups {
    /// The most keys that may wait for their records.
    pub max_keys: u32,
    pub limits: Limits,
    /// The memory of all requests together.
    pub admission: Admission,
    pub warnings: Warnings,
    /// A permit for each key that may wait.
    room: Semaphore,
    /// Lookups, by how they ended.
    outcomes: Family<[(&'static str, &'static str); 1], Counter>,
    /// Faults that were tolerated, by server.
    faults: Family<[(&'static str, String); 1], Counter>,
    seconds: Histogram,
}

impl Lookups {
    pub fn new(max_keys: u32, limits: Limits) -> Self {
        Self {
            max_keys,
            admission: Admission::new(&limits),
            limits,
            warnings: Warnings::default(),
            room: Semaphore::new(max_keys as usize),
            outcomes: Family::default(),
            faults: Family::default(),
            seconds: Histogram::new(exponential_buckets(0.001, 2.0, 16)),
        }
    }

    /// Takes room for a number of `keys` of the table `manifest`, and charges `ticket` for their blocks.
    /// Whether there is room does not depend on which keys they are.
    pub fn admit(
        &self,
        keys: usize,
        manifest: &Manifest,
        ticket: &Ticket,
    ) -> Result<SemaphorePermit<'_>, Problem> {
        let admitted = self.take_room(keys, manifest.bytes_per_key(), ticket);
        admitted.inspect_err(|_| self.count("refused"))
    }

    fn take_room(
        &self,
        keys: usize,
        bytes_per_key: usize,
        ticket: &Ticket,
    ) -> Result<SemaphorePermit<'_>, Problem> {
        let reply_bytes = self.limits.reply_bytes;
        let most_keys = reply_bytes.saturating_mul(BLOCKS_OVER_REPLY) / bytes_per_key.max(1);
        if keys > most_keys {
            return Err(Problem::PastLimit(format!(
                "each key of this table fetches {bytes_per_key} bytes: \
                 ask for at most {most_keys} at a time, or raise --max-reply-bytes"
            )));
        }

        let permits = u32::try_from(keys.max(1)).unwrap_or(u32::MAX);
        let room = self.room.try_acquire_many(permits);
        let room = room.map_err(|_| Problem::Unavailable("too many keys are waiting".into()))?;
        ticket.enqueue(reply_bytes.min(keys * bytes_per_key))?;
        Ok(room)
    }

    /// Refuses further keys, and waits until those that were admitted have their outcomes.
    pub async fn close(&self) {
        let _all = self.room.acquire_many(self.max_keys).await;
        self.room.close();
    }

    /// Counts a lookup that has ended after `time`, and warns of whatever went wrong.
    pub fn record(&self, lookup: &Timed, time: Duration) {
        self.seconds.observe(time.as_secs_f64());
        self.count(if lookup.outcome.is_ok() { "answered" } else { "failed" });
        match &lookup.outcome {
            Ok(lookup) => {
                for fault in &lookup.faults {
                    self.faults.get_or_create(&[("server", fault.server().into())]).inc();
                    self.warnings.log(fault.to_string());
                }
            }
            // An error in the answers may quote a record from the key's block, so it is not logged.
            Err(cause) if lookup.answered.is_some() => self.warnings.log(format!(
                "a lookup failed, as {:?}: /readyz and pirx get may say why",
                cause.kind()
            )),
            Err(cause) => self.warnings.log(format!("a lookup failed: {cause}")),
        }
    }

    fn count(&self, outcome: &'static str) {
        self.outcomes.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub fn register(&self, all: &mut Registry) {
        let waiting = i64::from(self.max_keys) - self.room.available_permits() as i64;
        let waiting = ConstGauge::new(waiting);
        all.register("lookups", "Lookups, by how they ended", self.outcomes.clone());
        all.register("faults", "Lookups that did without a server", self.faults.clone());
        all.register("lookup_duration_seconds", "The time of each lookup", self.seconds.clone());
        all.register("waiting_keys", "The keys that wait for their records", waiting);
    }
}
