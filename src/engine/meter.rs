//! Cuts a long computation into *stints*, and pauses it between them so that others can have the engine.
//!
//! A stint is as much [`work`] as a full batch on the same rows. A stage of a computation asks the [`Meter`]
//! how many of its items fit in one, and awaits the meter before it begins on them.

use std::{
    future::poll_fn,
    mem,
    ops::Range,
    pin::pin,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use super::{Cpu, Rows, work};

/// A card is taken to get through a full batch this many times sooner than the CPU would.
const CARD_SPEEDUP: f64 = 16.0;

/// The largest batch of plain bit queries that a server makes, which sets the length of a stint.
#[derive(Debug, Clone, Copy)]
pub struct FullBatch {
    /// The number of its queries.
    pub queries: usize,
    /// What computes it.
    pub computed_by: Computer,
}

/// What a server's products run on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Computer {
    /// The CPU's own kernels.
    Cpu,
    /// Shaders on a software adapter.
    SoftwareAdapter,
    /// Shaders on a hardware GPU.
    Card,
}

/// Counts the work of one computation.
pub(super) struct Meter {
    /// The most work in a stint.
    stint: f64,
    /// The work of the current stint so far.
    spent: f64,
    /// How many times longer work takes on the CPU than where a full batch runs.
    cpu_slowness: f64,
    threads: f64,
    start: Instant,
    paused: Duration,
}

impl Meter {
    /// A meter whose stints are as long as a `full` batch on `rows`.
    pub fn new(rows: &Rows, cpu: &Cpu, full: FullBatch) -> Self {
        Self {
            stint: work::full_batch(rows, full.queries),
            cpu_slowness: if full.computed_by == Computer::Card { CARD_SPEEDUP } else { 1.0 },
            threads: cpu.threads() as f64,
            ..Self::unlimited()
        }
    }

    /// A meter that never pauses.
    pub fn unlimited() -> Self {
        Self {
            stint: f64::INFINITY,
            spent: 0.0,
            cpu_slowness: 1.0,
            threads: 1.0,
            start: Instant::now(),
            paused: Duration::ZERO,
        }
    }

    /// A meter whose stints are this much work, however little that is.
    #[cfg(test)]
    pub fn with_stint(stint: f64) -> Self {
        Self { stint, ..Self::unlimited() }
    }

    pub fn is_unlimited(&self) -> bool {
        self.stint.is_infinite()
    }

    /// What `work` counts for if the CPU's threads share it.
    pub fn on_cpu(&self, work: f64) -> f64 {
        work * self.cpu_slowness
    }

    /// What `work` counts for if one of the CPU's threads does it all.
    pub fn on_one_thread(&self, work: f64) -> f64 {
        self.on_cpu(work) * self.threads
    }

    /// Whether `work` fits in one stint.
    pub fn fits(&self, work: f64) -> bool {
        work <= self.stint
    }

    /// The number of items that fit in one stint, if `each` is the work of one. It is at least 1.
    pub fn fitting(&self, each: f64) -> usize {
        ((self.stint / each) as usize).max(1)
    }

    /// Counts `work` that is about to be done, and first pauses if the current stint has no room for it.
    pub async fn spend(&mut self, work: f64) {
        if self.spent > 0.0 && !self.fits(self.spent + work) {
            let start = Instant::now();
            pause().await;
            self.paused += start.elapsed();
            self.spent = 0.0;
        }
        self.spent += work;
    }

    /// Takes as many items off the start of `rest` as fit in one stint, and [spends](Self::spend) `each` for each.
    /// `None` once there are no more.
    pub async fn take(&mut self, rest: &mut Range<usize>, each: f64) -> Option<Range<usize>> {
        let count = self.fitting(each).min(rest.len());
        if count == 0 {
            return None;
        }
        self.spend(count as f64 * each).await;
        let taken = rest.start..rest.start + count;
        rest.start = taken.end;
        Some(taken)
    }

    /// The time since this meter was made, less its pauses.
    pub fn busy_time(&self) -> Duration {
        self.start.elapsed().saturating_sub(self.paused)
    }
}

/// Returns to whoever polls the computation, once.
async fn pause() {
    let mut has_paused = false;
    poll_fn(|context| {
        if mem::replace(&mut has_paused, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Runs a `computation` to its end on this thread, through any pauses.
pub(super) fn finish<T>(computation: impl Future<Output = T>) -> T {
    let mut computation = pin!(computation);
    loop {
        if let Poll::Ready(outcome) =
            computation.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            return outcome;
        }
    }
}
