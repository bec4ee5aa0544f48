//! Runs a [`Machine`] on Tokio: its computing on a blocking thread, and each request on a task.

use std::{collections::HashMap, future, panic, time::SystemTime};

use tokio::{
    runtime,
    task::{self, AbortHandle, JoinError, JoinSet},
    time::{self, Instant},
};

use tokio_rustls::TlsConnector;

use super::{
    Io, Pool,
    connection::Connection,
    machine::{Action, Machine, Step},
    message::{Outcome, Request},
};
use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) struct Driver {
    /// The TLS settings, if any server has an `https` address.
    pub(super) tls: Option<TlsConnector>,
}

impl Driver {
    /// Runs `task` to its end. Dropping the future closes its connections.
    pub async fn run<T: Send + 'static, F>(&self, task: impl FnOnce(Io) -> F) -> T
    where
        F: Future<Output = T> + Send + 'static,
    {
        self.drive(Machine::new(task), Pool::default(), || ()).await
    }

    /// Runs `machine` to its end on the connections of `pool`, and calls `make_way` at each
    /// [`Action::MakeWay`].
    pub async fn drive<T: Send + 'static>(
        &self,
        mut machine: Machine<T>,
        pool: Pool,
        make_way: impl Fn(),
    ) -> T {
        // The calendar is read once, so that setting it moves no deadline.
        let start = Instant::now();
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut flight = Flight { pool, ..Flight::default() };
        loop {
            let advance = move || (machine.advance(date + start.elapsed()), machine);
            let step;
            (step, machine) = match task::spawn_blocking(advance).await.map_err(resume_panic) {
                Ok(advanced) => advanced,
                // The runtime is shutting down, and is about to drop this task too.
                Err(()) => future::pending().await,
            };
            let (actions, alarm) = match step {
                Step::Done(result) => return result,
                Step::Wait(actions, alarm) => (actions, alarm),
            };
            for action in actions {
                match action {
                    Action::Send(number, request) => flight.send(number, request, self.tls.clone()),
                    Action::Cancel(number) => {
                        flight.handles.remove(&number).iter().for_each(AbortHandle::abort)
                    }
                    Action::HangUp => flight.pool.close(),
                    Action::MakeWay => make_way(),
                }
            }
            let alarm = alarm.map(|alarm| start + alarm.saturating_sub(date));
            flight.wait(alarm, &mut machine).await;
        }
    }
}

/// The requests that are under way, and the connections that earlier ones have left.
#[derive(Default)]
struct Flight {
    tasks: JoinSet<(u64, Outcome, Option<Connection>)>,
    handles: HashMap<u64, AbortHandle>,
    pool: Pool,
}

impl Flight {
    fn send(&mut self, number: u64, request: Request, tls: Option<TlsConnector>) {
        let mut slot = self.pool.take(&request);
        let task = self.tasks.spawn(async move {
            let outcome = fetch(&mut slot, &request, tls.as_ref()).await;
            (number, outcome, slot.take_if(Connection::is_idle))
        });
        self.handles.insert(number, task);
    }

    /// Returns once each cancelled request has ended, and a reply has come or the alarm has rung.
    async fn wait<T>(&mut self, alarm: Option<Instant>, machine: &mut Machine<T>) {
        let mut is_due = alarm.is_some_and(|alarm| alarm <= Instant::now());
        loop {
            let ended = match alarm {
                _ if self.tasks.len() > self.handles.len() => self.tasks.join_next().await,
                _ if is_due => self.tasks.try_join_next(),
                Some(alarm) if self.tasks.is_empty() => return time::sleep_until(alarm).await,
                Some(alarm) => {
                    time::timeout_at(alarm, self.tasks.join_next()).await.unwrap_or(None)
                }
                None => self.tasks.join_next().await,
            };
            let Some(ended) = ended else { return };
            if let Ok((number, outcome, connection)) = ended.map_err(resume_panic) {
                // A request that was cancelled may have ended first.
                if let Some(connection) = self.handles.remove(&number).and(connection) {
                    self.pool.put(connection);
                }
                machine.deliver(number, outcome);
                is_due = true;
            }
        }
    }
}

fn resume_panic(error: JoinError) {
    if let Ok(payload) = error.try_into_panic() {
        panic::resume_unwind(payload);
    }
}

/// Sends a request on the connection in `slot`, or else on a new one, which it leaves there.
async fn fetch(
    slot: &mut Option<Connection>,
    request: &Request,
    tls: Option<&TlsConnector>,
) -> Outcome {
    // A server may close an idle connection at any moment, and that is no fault.
    if let Some(mut kept) = slot.take()
        && kept.is_idle()
        && let Ok(reply) = kept.send(request).await
    {
        *slot = Some(kept);
        return Ok(reply);
    }
    slot.insert(Connection::open(request, tls).await?).send(request).await
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> Result<T> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|e| Error::io("cannot start a runtime", &e))?;
    let result = runtime.block_on(future);
    // A name lookup that timed out may still hold a thread.
    runtime.shutdown_background();
    Ok(result)
}
