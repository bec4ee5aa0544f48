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

/// A task that talks to servers, such as a lookup, as a state machine without I/O that ends with a `T`.
///
/// A driver calls [`Self::advance`], carries out the actions that it returns, and hands in the
/// replies with [`Self::deliver`]. Times are counted from the Unix epoch, and must never go back.
pub struct Machine<T> {
    io: Io,
    future: Pin<Box<dyn Future<Output = T> + Send>>,
}

/// What [`Machine::advance`] returns: the result, or what the machine waits for.
pub enum Step<T> {
    /// The machine has ended with this result, and must not advance again.
    Done(T),
    /// Carry out these actions. Advance again when a reply has come, or at the time given if that is sooner.
    Wait(Vec<Action>, Option<Duration>),
}

/// What a driver must do.
pub enum Action {
    /// Send a request, and deliver its outcome under this number.
    Send(u64, Request),
    /// Begin to open a connection that could carry this request, but send nothing. A driver may ignore this.
    Connect(Request),
    /// Close the connection of the request with this number, before advancing again.
    Cancel(u64),
    /// Close the connections that earlier requests have left open, before advancing again.
    HangUp,
    /// Start the lookups that are queued behind this one, before advancing again. If they began after its
    /// decoding, a server could time that.
    MakeWay,
}

impl<T> Machine<T> {
    pub(crate) fn new<F: Future<Output = T> + Send + 'static>(task: impl FnOnce(Io) -> F) -> Self {
        let io = Io::default();
        Self { future: Box::pin(task(io.clone())), io }
    }

    /// Hands in the `outcome` of the request that [`Action::Send`] numbered `request`. That of a
    /// cancelled request is ignored.
    pub fn deliver(&mut self, request: u64, outcome: Outcome) {
        if let Some(slot) = self.io.mailbox().outcomes.get_mut(&request) {
            *slot = Some(outcome);
        }
    }

    /// Tells the machine that the time is `now`, and runs it until it ends or must wait. That may
    /// be a long computation.
    pub fn advance(&mut self, now: Duration) -> Step<T> {
        let waiting = {
            let mut mailbox = self.io.mailbox();
            mailbox.now = now;
            mailbox.alarm = None;
            mailbox.turn += 1;
            mem::take(&mut mailbox.waiting)
        };
        wake_all(waiting);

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

fn wake_all(wakers: Vec<Waker>) {
    for waker in wakers {
        waker.wake();
    }
}

/// Whether the machine's function has been woken, and so must be polled again before it waits.
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// The clock and the network, as the function inside a [`Machine`] uses them.
#[derive(Clone, Default)]
pub(crate) struct Io {
    mailbox: Arc<Mutex<Mailbox>>,
    /// Whether the requests under way can be done without.
    is_hurried: Arc<AtomicBool>,
}

/// What passes between a machine's function and its driver.
#[derive(Default)]
struct Mailbox {
    now: Duration,
    /// How often the machine has advanced.
    turn: u64,
    /// How many requests the machine has made, which is also the number of the last.
    requests: u64,
    /// What the driver has yet to be told to do.
    actions: Vec<Action>,
    /// A slot for each request that is awaited.
    outcomes: HashMap<u64, Option<Outcome>>,
    /// The earliest time that anything sleeps until.
    alarm: Option<Duration>,
    /// Whatever waits for the next turn.
    waiting: Vec<Waker>,
}

impl Io {
    fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The same clock and network, for a task that runs beside this one. Neither hurries the other.
    pub fn beside(&self) -> Self {
        Self { mailbox: self.mailbox.clone(), is_hurried: Arc::default() }
    }

    /// The time when the machine last advanced.
    pub fn now(&self) -> Duration {
        self.mailbox().now
    }

    /// Tries `attempt` at each turn until it gives something.
    async fn until<T>(&self, mut attempt: impl FnMut(&mut Mailbox) -> Option<T>) -> T {
        future::poll_fn(|context| {
            let mut mailbox = self.mailbox();
            match attempt(&mut mailbox) {
                Some(value) => Poll::Ready(value),
                None => {
                    mailbox.waiting.push(context.waker().clone());
                    Poll::Pending
                }
            }
        })
        .await
    }

    pub async fn sleep_until(&self, time: Duration) {
        self.until(|mailbox| {
            if mailbox.now >= time {
                return Some(());
            }
            mailbox.alarm = Some(mailbox.alarm.map_or(time, |alarm| alarm.min(time)));
            None
        })
        .await;
    }

    /// Says that the requests under way can be done without, as when enough other servers have replied.
    pub fn begin_hurrying(&self) {
        self.set_hurried(true);
    }

    /// Says that requests are needed again.
    pub fn stop_hurrying(&self) {
        self.set_hurried(false);
    }

    fn set_hurried(&self, is_hurried: bool) {
        self.is_hurried.store(is_hurried, Relaxed);
        let waiting = mem::take(&mut self.mailbox().waiting);
        wake_all(waiting);
    }

    /// Completes once [`Self::begin_hurrying`] has said that the requests under way can be done without.
    pub async fn hurried(&self) {
        self.until(|_| self.is_hurried.load(Relaxed).then_some(())).await;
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

    /// Waits until the driver has begun the exchanges that were waiting for this one.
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

    /// Tells the driver that a request like `request` is coming, so that its handshakes need not wait.
    pub fn connect(&self, request: Request) {
        self.mailbox().actions.push(Action::Connect(request));
    }

    /// Has the driver send `request`, and waits for its outcome. Dropping the future cancels the request.
    pub async fn send(&self, request: Request) -> Outcome {
        let awaited = {
            let mut mailbox = self.mailbox();
            mailbox.requests += 1;
            let number = mailbox.requests;
            mailbox.outcomes.insert(number, None);
            mailbox.actions.push(Action::Send(number, request));
            Awaited { io: self, number }
        };
        self.until(|mailbox| {
            let outcome = mailbox.outcomes.get_mut(&awaited.number)?.take()?;
            mailbox.outcomes.remove(&awaited.number);
            Some(outcome)
        })
        .await
    }
}

/// A request under way, which is cancelled if this is dropped before its outcome has come.
struct Awaited<'a> {
    io: &'a Io,
    number: u64,
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        let mut mailbox = self.io.mailbox();
        if let Some(None) = mailbox.outcomes.remove(&self.number) {
            mailbox.actions.push(Action::Cancel(self.number));
        }
    }
}
