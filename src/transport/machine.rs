//! A state machine without I/O, written as an `async` function.
//!
//! The function awaits only what [`Io`] offers, so it needs no runtime: the compiler makes its
//! states, and whoever calls [`Machine::advance`] does all that touches the world.

use std::{
    collections::HashMap,
    future, mem,
    pin::{Pin, pin},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures_util::future::{Either, select};

use super::message::{Outcome, Request};

/// Times are counted from 1970, and never go back.
pub struct Machine<T> {
    io: Io,
    future: Pin<Box<dyn Future<Output = T> + Send>>,
}

/// How far a machine has come.
pub enum Step<T> {
    /// It has ended, and must not advance again.
    Done(T),
    /// Do these, and advance again when a reply has come, or at this time.
    Wait(Vec<Action>, Option<Duration>),
}

/// What a driver must do.
pub enum Action {
    /// Send a request, and deliver its outcome under this number.
    Send(u64, Request),
    /// Close the connection of this request before advancing again.
    Cancel(u64),
    /// Close the connections that earlier requests have left open, before advancing again.
    HangUp,
    /// Begin the exchanges that were waiting for this one, before advancing again.
    MakeWay,
}

impl<T> Machine<T> {
    pub(crate) fn new<F: Future<Output = T> + Send + 'static>(task: impl FnOnce(Io) -> F) -> Self {
        let io = Io::default();
        Self { future: Box::pin(task(io.clone())), io }
    }

    /// Hands in what came of a request.
    pub fn deliver(&mut self, request: u64, outcome: Outcome) {
        if let Some(slot) = self.io.mailbox().outcomes.get_mut(&request) {
            *slot = Some(outcome);
        }
    }

    /// Does all that can be done by `now`, which may be a long computation.
    pub fn advance(&mut self, now: Duration) -> Step<T> {
        let waiting = {
            let mut mailbox = self.io.mailbox();
            (mailbox.now, mailbox.alarm) = (now, None);
            mailbox.turn += 1;
            mem::take(&mut mailbox.waiting)
        };
        waiting.into_iter().for_each(Waker::wake);
        let woken = Arc::new(Woken(true.into()));
        let waker = Waker::from(woken.clone());
        while woken.0.swap(false, Relaxed) {
            if let Poll::Ready(result) = self.future.as_mut().poll(&mut Context::from_waker(&waker))
            {
                return Step::Done(result);
            }
        }
        let mut mailbox = self.io.mailbox();
        Step::Wait(mem::take(&mut mailbox.actions), mailbox.alarm)
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// The world, as the function inside a machine sees it.
#[derive(Clone, Default)]
pub(crate) struct Io(Arc<Mutex<Mailbox>>);

#[derive(Default)]
struct Mailbox {
    now: Duration,
    /// The times that the machine has advanced, and the requests that it has made.
    turn: u64,
    requests: u64,
    actions: Vec<Action>,
    /// A slot for each request that is awaited.
    outcomes: HashMap<u64, Option<Outcome>>,
    alarm: Option<Duration>,
    waiting: Vec<Waker>,
    is_hurried: bool,
}

impl Io {
    fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The time when the machine last advanced.
    pub fn now(&self) -> Duration {
        self.mailbox().now
    }

    /// Tries `attempt` at each turn until it gives something.
    async fn until<T>(&self, mut attempt: impl FnMut(&mut Mailbox) -> Option<T>) -> T {
        future::poll_fn(|context| {
            let mut mailbox = self.mailbox();
            attempt(&mut mailbox).map(Poll::Ready).unwrap_or_else(|| {
                mailbox.waiting.push(context.waker().clone());
                Poll::Pending
            })
        })
        .await
    }

    pub async fn sleep_until(&self, time: Duration) {
        self.until(|mailbox| {
            if mailbox.now < time {
                mailbox.alarm = Some(mailbox.alarm.map_or(time, |alarm| alarm.min(time)));
            }
            (mailbox.now >= time).then_some(())
        })
        .await;
    }

    /// Says whether the requests that are under way can be done without.
    pub fn hurry(&self, is_hurried: bool) {
        let waiting = {
            let mut mailbox = self.mailbox();
            mailbox.is_hurried = is_hurried;
            mem::take(&mut mailbox.waiting)
        };
        waiting.into_iter().for_each(Waker::wake);
    }

    /// Completes when they can.
    pub async fn hurried(&self) {
        self.until(|mailbox| mailbox.is_hurried.then_some(())).await;
    }

    /// Waits until the driver has done all that was asked, and has told the time again.
    pub async fn catch_up(&self) {
        let turn = self.mailbox().turn;
        self.until(|mailbox| {
            if mailbox.turn == turn {
                mailbox.alarm = Some(mailbox.now);
            }
            (mailbox.turn > turn).then_some(())
        })
        .await;
    }

    /// Waits until the driver has closed every connection. No request may be under way.
    pub async fn hang_up(&self) {
        self.mailbox().actions.push(Action::HangUp);
        self.catch_up().await;
    }

    /// Waits until the driver has begun whatever waited for these requests.
    pub async fn make_way(&self) {
        self.mailbox().actions.push(Action::MakeWay);
        self.catch_up().await;
    }

    /// What `future` gives, unless `deadline` comes first.
    pub async fn before<T>(
        &self,
        deadline: Duration,
        future: impl Future<Output = T>,
    ) -> Option<T> {
        match select(pin!(future), pin!(self.sleep_until(deadline))).await {
            Either::Left((result, _)) => Some(result),
            Either::Right(_) => None,
        }
    }

    /// Dropping the future cancels the request.
    pub async fn send(&self, request: Request) -> Outcome {
        let awaited = {
            let mut mailbox = self.mailbox();
            mailbox.requests += 1;
            let number = mailbox.requests;
            mailbox.outcomes.insert(number, None);
            mailbox.actions.push(Action::Send(number, request));
            Awaited(self, number)
        };
        self.until(|mailbox| {
            let outcome = mailbox.outcomes.get_mut(&awaited.1)?.take()?;
            mailbox.outcomes.remove(&awaited.1);
            Some(outcome)
        })
        .await
    }
}

struct Awaited<'a>(&'a Io, u64);

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        let mut mailbox = self.0.mailbox();
        if let Some(None) = mailbox.outcomes.remove(&self.1) {
            mailbox.actions.push(Action::Cancel(self.1));
        }
    }
}
