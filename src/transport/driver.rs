//! Runs a [`Machine`] on Tokio: its computing on a blocking thread, and each request on a task.

use std::{collections::HashMap, future, panic, time::SystemTime};

use tokio::{
    task::{self, AbortHandle, JoinError, JoinSet},
    time::{self, Instant},
};
use tokio_rustls::TlsConnector;

use super::{
    ConnectionPool, Io,
    ahead::OpenedAhead,
    connection::Connection,
    machine::{Action, Machine, Step},
    message::{Outcome, Request},
    resolver::Resolver,
};

/// Does the I/O that machines ask for.
#[derive(Clone)]
pub(crate) struct Driver {
    /// The TLS settings, if any server has an `https` address.
    pub(super) tls: Option<TlsConnector>,
    pub(super) resolver: Resolver,
}

impl Driver {
    /// Runs `task` to its end on connections of its own, which are closed by the time that it returns.
    /// Dropping the future closes them too.
    pub async fn run<T: Send + 'static, F>(&self, task: impl FnOnce(Io) -> F) -> T
    where
        F: Future<Output = T> + Send + 'static,
    {
        self.drive(Machine::new(task), ConnectionPool::default(), || ()).await
    }

    /// Runs `machine` to its end on the connections of `pool`, and calls `make_way` at each
    /// [`Action::MakeWay`].
    pub async fn drive<T: Send + 'static>(
        &self,
        mut machine: Machine<T>,
        pool: ConnectionPool,
        make_way: impl Fn(),
    ) -> T {
        // The calendar is read once, so that setting it moves no deadline.
        let start = Instant::now();
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut requests = Requests { pool, ..Requests::default() };
        loop {
            let advance = move || (machine.advance(date + start.elapsed()), machine);
            let (step, advanced) = match task::spawn_blocking(advance).await {
                Ok(advanced) => advanced,
                Err(error) => {
                    resume_panic(error);
                    // The runtime is shutting down, and is about to drop this task too.
                    future::pending().await
                }
            };
            machine = advanced;

            let (actions, alarm) = match step {
                Step::Wait(actions, alarm) => (actions, alarm),
                Step::Done(result) => {
                    // A machine that fails may leave requests under way. Their sockets must close
                    // now, since a blocking client's runtime stands still until its next lookup.
                    requests.tasks.shutdown().await;
                    requests.ahead.close().await;
                    return result;
                }
            };
            for action in actions {
                match action {
                    Action::Send(number, request) => requests.send(number, request, self.clone()),
                    Action::Cancel(number) => requests.cancel(number),
                    Action::Connect(request) => requests.ahead.open(request, self.clone()),
                    Action::HangUp => {
                        requests.pool.close();
                        requests.ahead.close().await;
                    }
                    Action::MakeWay => make_way(),
                }
            }

            let alarm = alarm.map(|alarm| start + alarm.saturating_sub(date));
            requests.wait(alarm, &mut machine).await;
        }
    }
}

/// One machine's requests that are under way, and the connections that earlier ones have left.
#[derive(Default)]
struct Requests {
    tasks: JoinSet<Ended>,
    /// The task of each request that has not been cancelled, by the request's number.
    wanted: HashMap<u64, AbortHandle>,
    pool: ConnectionPool,
    ahead: OpenedAhead,
}

/// What the task of a request ends with.
struct Ended {
    number: u64,
    outcome: Outcome,
    /// Its connection, if that could carry another request.
    connection: Option<Connection>,
}

impl Requests {
    fn send(&mut self, number: u64, request: Request, driver: Driver) {
        let mut slot = self.pool.take(&request);
        let opening = if slot.is_none() { self.ahead.claim(&request) } else { None };
        let task = self.tasks.spawn(async move {
            if let Some(opening) = opening {
                slot = opening.await.ok();
            }
            let outcome = fetch(&mut slot, &request, &driver).await;
            Ended { number, outcome, connection: slot.take_if(Connection::is_idle) }
        });
        self.wanted.insert(number, task);
    }

    fn cancel(&mut self, number: u64) {
        if let Some(task) = self.wanted.remove(&number) {
            task.abort();
        }
    }

    /// Delivers outcomes to `machine` until it is due to advance. That is when each cancelled request
    /// has ended, and a reply has come or the `alarm` has rung.
    async fn wait<T>(&mut self, alarm: Option<Instant>, machine: &mut Machine<T>) {
        let mut is_due = alarm.is_some_and(|alarm| alarm <= Instant::now());
        loop {
            let is_cancelling = self.tasks.len() > self.wanted.len();
            let joined = if is_cancelling {
                self.tasks.join_next().await
            } else if is_due {
                self.tasks.try_join_next()
            } else {
                self.join_next_before(alarm).await
            };
            match joined {
                None => return,
                Some(Err(error)) => resume_panic(error),
                Some(Ok(ended)) => {
                    self.deliver(ended, machine);
                    is_due = true;
                }
            }
        }
    }

    /// The next task to end, or `None` if the `alarm` rings first.
    async fn join_next_before(
        &mut self,
        alarm: Option<Instant>,
    ) -> Option<Result<Ended, JoinError>> {
        match alarm {
            None => self.tasks.join_next().await,
            Some(alarm) if self.tasks.is_empty() => {
                time::sleep_until(alarm).await;
                None
            }
            Some(alarm) => time::timeout_at(alarm, self.tasks.join_next()).await.unwrap_or(None),
        }
    }

    fn deliver<T>(&mut self, ended: Ended, machine: &mut Machine<T>) {
        let Ended { number, outcome, connection } = ended;
        // A request may end just before it is cancelled, and its connection must then close too.
        let was_wanted = self.wanted.remove(&number).is_some();
        if was_wanted && let Some(connection) = connection {
            self.pool.put(connection);
        }
        machine.deliver(number, outcome);
    }
}

/// Passes on the panic of a task. It returns if the task was only cancelled.
fn resume_panic(error: JoinError) {
    if let Ok(payload) = error.try_into_panic() {
        panic::resume_unwind(payload);
    }
}

/// Sends a request on the connection in `slot`, or else on a new one, which it leaves there.
async fn fetch(slot: &mut Option<Connection>, request: &Request, driver: &Driver) -> Outcome {
    // A server may close an idle connection at any moment, and that is no fault.
    if let Some(mut kept) = slot.take()
        && kept.is_idle()
        && let Ok(reply) = kept.send(request).await
    {
        *slot = Some(kept);
        return Ok(reply);
    }
    slot.insert(Connection::open(request, driver).await?).send(request).await
}
