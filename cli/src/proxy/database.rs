//! One database that the proxy reads: its client, its lookups, and whether they can be made.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use pirx::{
    Error, ErrorKind,
    client::{Client, Lookup},
    internal::{AsyncClientExt, Timed},
    table::Manifest,
};
use pirx_server::internal::{Problem, Ticket};
use tokio::{sync::watch, time};

use super::{
    Lookups,
    freshness::{Freshness, Readiness, SHORTEST_PERIOD},
    recent::Recent,
};

/// How long a client that has been replaced is kept. If its last lookup dropped it, its connections
/// would close just as that had been decoded, and the servers could time the decoding.
const RETIREMENT: Duration = Duration::from_secs(300);
/// The key of the lookup that tests readiness. Any would do.
const TRIAL_KEY: &str = "invalid";

/// A client of one database, within the proxy's limits.
pub struct Database {
    /// The name that a zone has given it. The database of the proxy's own flags and config has none.
    pub name: Option<String>,
    pub lookups: Arc<Lookups>,
    pub freshness: Freshness,
    client: watch::Sender<Client>,
    /// The latest lookup that tested readiness.
    trial: Recent,
    /// How often the config has changed.
    generation: AtomicUsize,
}

/// How a lookup ended.
pub struct Outcome {
    /// What it found. A problem may never pass for "not listed".
    pub found: Result<Lookup, Problem>,
    /// When the servers' answers had all arrived. If they never did, the problem is the same for any keys.
    pub answered: Option<Instant>,
}

impl From<Problem> for Outcome {
    fn from(problem: Problem) -> Self {
        Self { found: Err(problem), answered: None }
    }
}

impl Database {
    pub fn new(
        name: Option<String>,
        client: Client,
        lookups: Arc<Lookups>,
        max_lag: Option<Duration>,
    ) -> Self {
        let client = watch::Sender::new(client);
        let freshness = Freshness::new(client.subscribe(), max_lag);
        Self {
            name,
            lookups,
            freshness,
            client,
            trial: Recent::default(),
            generation: AtomicUsize::new(0),
        }
    }

    pub fn client(&self) -> Client {
        self.client.borrow().clone()
    }

    /// Makes all further lookups with `client`.
    pub fn replace_client(&self, client: Client) {
        let retired = self.client.send_replace(client);
        tokio::spawn(async move {
            time::sleep(RETIREMENT).await;
            drop(retired);
        });
        self.freshness.forget_poll();
        self.trial.forget();
    }

    /// Forgets the version, and outdates every result so far, since the config may now name another table.
    pub fn begin_generation(&self) {
        self.freshness.forget_version();
        self.generation.fetch_add(1, Relaxed);
    }

    /// A number that must be the same as when a result was asked for, if that is still to be used.
    pub fn generation(&self) -> usize {
        self.generation.load(Relaxed)
    }

    /// The version that lookups read. The servers are asked only if none has been known yet.
    pub async fn manifest(&self) -> Result<Manifest, Problem> {
        self.freshness.known_or_polled().await.map_err(|cause| {
            let problem = Problem::BadGateway(cause.to_string());
            self.lookups.record(&Timed { outcome: Err(cause), answered: None }, Duration::ZERO);
            problem
        })
    }

    /// Looks `keys` up, if there is room for them and for `ticket` to hold their blocks. An exchange
    /// goes on though its caller has left, so call this on a task that is never cancelled.
    pub async fn get(&self, keys: Vec<String>, ticket: &Ticket) -> Outcome {
        let admitted = self.manifest().await;
        let admitted = admitted.and_then(|table| self.lookups.admit(keys.len(), &table, ticket));
        let _room = match admitted {
            Ok(room) => room,
            Err(problem) => return problem.into(),
        };

        let start = Instant::now();
        let client = self.client();
        let mut lookup = client.get_timed(keys).await;
        // The version decides what later lookups send, so it is noted even if these records cannot be read.
        if let Some(manifest) = lookup.answered.and_then(|_| client.last_answered()) {
            self.freshness.note(&manifest);
        }
        lookup.outcome = lookup.outcome.and_then(|found| self.if_fresh(found));
        self.lookups.record(&lookup, start.elapsed());

        let Timed { outcome, answered } = lookup;
        if answered.is_none() {
            self.trial.forget();
        }
        let found = outcome.map_err(|cause| match cause.kind() {
            // The answers were read, and their records are too large.
            ErrorKind::Unsupported if answered.is_some() => Problem::PastLimit(cause.to_string()),
            _ => Problem::BadGateway(cause.to_string()),
        });
        Outcome { found, answered }
    }

    /// `lookup`, unless its version is too far behind. That does not depend on what it found.
    fn if_fresh(&self, lookup: Lookup) -> pirx::Result<Lookup> {
        if let Some(newer) = &lookup.newer
            && let Some(warning) = self.freshness.lag_warning(&lookup.manifest, newer)
        {
            self.lookups.warnings.log(warning);
        }
        self.freshness.check(&lookup.manifest)?;
        Ok(lookup)
    }

    /// Polls the servers for as long as the proxy runs, and warns while it is behind.
    pub async fn watch(self: Arc<Self>) {
        let warnings = &self.lookups.warnings;
        loop {
            let polled = self.freshness.poll(SHORTEST_PERIOD).await;
            if let Err(cause) = polled.and_then(|()| self.freshness.check_current()) {
                warnings.log(format!("a lookup would fail: {cause}"));
            }
            self.freshness.warnings().into_iter().for_each(|warning| warnings.log(warning));
            time::sleep(self.freshness.period()).await;
        }
    }

    /// Whether a lookup can be answered now, within the `patience` if there is any.
    ///
    /// This makes a lookup of its own. If it went by the callers' lookups, a publisher could spoil
    /// one key, and learn that it was asked from what a load balancer then does.
    pub async fn readiness(&self, patience: Option<Duration>) -> Readiness {
        let trial = async {
            // A key of a hidden table is charged to the quota, which a probe would soon use up.
            let is_hidden = self.freshness.known_or_polled().await?.is_hidden();
            let keys = if is_hidden { None } else { Some(TRIAL_KEY) };
            self.client().get(keys).await.map(drop)
        };
        let checks = async {
            tokio::try_join!(
                self.freshness.poll(SHORTEST_PERIOD),
                self.trial.or_run(SHORTEST_PERIOD, trial)
            )?;
            self.freshness.check_current()
        };
        let outcome = match patience {
            None => checks.await,
            Some(patience) => time::timeout(patience, checks).await.unwrap_or_else(|_| {
                let message =
                    format!("a lookup takes over {patience:?}, which is too long for DNS");
                Err(Error::new(ErrorKind::Server, message))
            }),
        };
        self.freshness.readiness(outcome)
    }
}
