//! The thread and the open connections of a client with `keep_alive`.
//!
//! A socket belongs to the runtime that opened it, and an exchange serves many callers. So both live on a
//! runtime of the client's own, which no caller can end or hold up.

use std::{
    sync::{Arc, OnceLock},
    time::Instant,
};

use tokio::{runtime::Handle, sync::oneshot};

use crate::{
    error::{Result, error},
    lookup::{KEEP_IDLE, Lookup, Merged, Merger, Session},
    table::Key,
    transport::{ConnectionPool, Driver, OwnedRuntime},
};

/// The most keys that are normalized on their caller's task. A longer list would hold that task up.
const SHORT_LIST: usize = 64;

/// Where a caller waits for its outcome.
type Caller = oneshot::Sender<Timed>;

/// The outcome of a lookup, and when the servers' part in it was over.
pub struct Timed {
    /// What the lookup found, or why it failed.
    pub outcome: Result<Lookup>,
    /// When the answers had all arrived, if they did. That is before decoding, whose time and whose
    /// success may depend on the keys.
    pub answered: Option<Instant>,
}

impl Timed {
    /// The `outcome` of a lookup whose last request had `ended` by then.
    pub(super) fn new(outcome: Result<Lookup>, ended: Instant) -> Self {
        let has_answers = outcome.as_ref().err().is_none_or(|cause| cause.is_in_answers());
        Self { outcome, answered: has_answers.then_some(ended) }
    }
}

/// The owner of the runtime. Dropping it ends every exchange, and closes every connection.
pub(super) struct KeepAlive {
    runtime: OwnedRuntime,
    exchanges: Arc<Exchanges>,
}

/// What the tasks of the exchanges share.
struct Exchanges {
    merger: Merger<Caller>,
    driver: Driver,
    pool: ConnectionPool,
    runtime: Handle,
}

impl KeepAlive {
    pub fn start(session: Arc<Session>, driver: Driver) -> Result<Self> {
        let runtime = OwnedRuntime::on_its_own_thread()?;
        let pool = ConnectionPool::default();
        runtime.get().spawn(pool.clone().close_after(KEEP_IDLE));

        let handle = runtime.get().handle().clone();
        let exchanges = Exchanges { merger: Merger::new(session), driver, pool, runtime: handle };
        Ok(Self { runtime, exchanges: Arc::new(exchanges) })
    }

    /// Looks up `keys` in the next exchange that has room for them.
    pub async fn get(&self, keys: Vec<String>) -> Timed {
        let (caller, outcome) = oneshot::channel();
        if keys.len() <= SHORT_LIST {
            self.exchanges.join(caller, keys);
        } else {
            let exchanges = self.exchanges.clone();
            self.runtime.get().spawn_blocking(move || exchanges.join(caller, keys));
        }
        outcome.await.unwrap_or_else(|_| {
            Timed::new(Err(error!(Io, "the lookup ended without a result")), Instant::now())
        })
    }
}

impl Exchanges {
    /// Normalizes `keys`, and queues their lookup for `caller`.
    fn join(self: &Arc<Self>, caller: Caller, keys: Vec<String>) {
        self.merger.join(caller, keys.iter().map(|key| Key::new(key)).collect());
        self.begin();
    }

    /// Begins every exchange that may begin.
    fn begin(self: &Arc<Self>) {
        while let Some(Merged { callers, machine }) = self.merger.next(Caller::is_closed) {
            let this = self.clone();
            self.runtime.spawn(async move {
                let ended = OnceLock::new();
                let make_way = || {
                    ended.get_or_init(Instant::now);
                    this.begin();
                };
                let outcomes = this.driver.drive(machine, this.pool.clone(), make_way).await;
                let ended = *ended.get_or_init(Instant::now);
                for (caller, outcome) in callers.into_iter().zip(outcomes) {
                    caller.send(Timed::new(outcome, ended)).ok();
                }
            });
        }
    }
}
