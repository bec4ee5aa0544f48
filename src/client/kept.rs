//! The thread and the open connections of a client with `keep_alive`.
//!
//! A socket belongs to the runtime that opened it, and an exchange serves many callers. So both live on a
//! runtime of the client's own, which no caller can end or hold up.

use std::sync::Arc;

use tokio::{
    runtime::{self, Handle, Runtime},
    sync::oneshot,
};

use crate::{
    error::{Error, Result, error},
    lookup::{KEEP_IDLE, Lookup, Merger, Session},
    table::Key,
    transport::{Driver, Pool},
};

/// The keys of a longer list are not normalized on their caller's task.
const SHORT_LIST: usize = 64;

pub(super) struct Kept {
    exchanges: Arc<Exchanges>,
    /// Only dropping takes it.
    runtime: Option<Runtime>,
}

struct Exchanges {
    merger: Merger<oneshot::Sender<Result<Lookup>>>,
    driver: Driver,
    pool: Pool,
    runtime: Handle,
}

impl Kept {
    pub fn start(session: Arc<Session>, driver: Driver) -> Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("pirx")
            .enable_all()
            .build();
        let runtime = runtime.map_err(|e| Error::io("cannot start a runtime", &e))?;
        let pool = Pool::default();
        runtime.spawn(pool.clone().close_after(KEEP_IDLE));
        let exchanges = Exchanges {
            merger: Merger::new(session),
            driver,
            pool,
            runtime: runtime.handle().clone(),
        };
        Ok(Self { exchanges: exchanges.into(), runtime: Some(runtime) })
    }

    pub async fn get(&self, keys: Vec<String>) -> Result<Lookup> {
        let exchanges = self.exchanges.clone();
        let (caller, outcome) = oneshot::channel();
        let count = keys.len();
        let join = move || {
            exchanges.merger.join(caller, keys.iter().map(|key| Key::new(key)).collect());
            exchanges.begin();
        };
        if count <= SHORT_LIST {
            join()
        } else {
            drop(self.exchanges.runtime.spawn_blocking(join))
        }
        outcome.await.unwrap_or_else(|_| Err(error!(Io, "the lookup ended without a result")))
    }
}

impl Exchanges {
    /// Begins every exchange that may begin.
    fn begin(self: &Arc<Self>) {
        while let Some((callers, machine)) = self.merger.next(oneshot::Sender::is_closed) {
            let this = self.clone();
            self.runtime.spawn(async move {
                let outcomes = this.driver.drive(machine, this.pool.clone(), || this.begin()).await;
                for (caller, outcome) in callers.into_iter().zip(outcomes) {
                    caller.send(outcome).ok();
                }
            });
        }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        // Waiting for its threads would panic within an async task.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
