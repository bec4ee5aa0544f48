//! The threads that take batches from the queue, and compute one stint of each at a time.

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Condvar, Mutex, PoisonError, atomic::Ordering::Relaxed},
    task::Poll,
    time::{Duration, Instant},
};

use pirx::internal::{Computation, FullBatch, Workspace};

use super::{
    long::{Lender, LongBatch},
    product::{ProductKey, Waiting, fail, queries_of},
    queue::{Queue, Readiness, Slice},
    reply::Spares,
};
use crate::{lock, metrics::Metrics};

/// A worker that has had no batch for this long gives its memory back.
const IDLE: Duration = Duration::from_secs(5);

/// The worker threads, as they and the requests see them: their queue, their pace and their spare buffers.
pub struct Workers {
    pub state: Mutex<QueueState>,
    /// Signalled when there is work for a sleeping worker, or the batcher closes.
    pub changed: Condvar,
    pub count: usize,
    /// The time from one batch or stint to the next lately, while there has been work.
    pub pace: Mutex<Duration>,
    full: FullBatch,
    spares: Spares,
    lender: Lender,
    metrics: Metrics,
}

/// The queue, and what else its lock guards.
pub struct QueueState {
    pub queue: Queue<ProductKey, Queued>,
    /// The number of workers that wait for a batch. With none, a request saves the system call that wakes one.
    pub sleepers: usize,
    pub is_closed: bool,
}

/// What a request waits for in the queue.
#[derive(Clone)]
pub struct Queued {
    pub waiting: Arc<Waiting>,
    /// The batch whose next stint the request waits for, or `None` if it waits for a new batch.
    pub paused: Option<Arc<LongBatch>>,
}

impl Queued {
    /// A request is in one long batch at a time, so paused batches hold no more memory than it is charged for.
    fn readiness(&self) -> Readiness {
        if !self.waiting.reply.is_wanted() {
            Readiness::Unwanted
        } else if self.paused.is_none() && self.waiting.long_batches.load(Relaxed) > 0 {
            Readiness::Held
        } else {
            Readiness::Ready
        }
    }
}

impl Workers {
    /// The shared state of `count` workers, whose stints are as long as a `full` batch.
    pub fn new(count: usize, full: FullBatch, metrics: &Metrics) -> Self {
        Self {
            state: Mutex::new(QueueState { queue: Queue::new(), sleepers: 0, is_closed: false }),
            changed: Condvar::new(),
            count,
            pace: Mutex::default(),
            full,
            spares: Spares::default(),
            lender: Lender::new(count),
            metrics: metrics.clone(),
        }
    }

    /// Computes one batch or stint after another, until the batcher is dropped.
    pub fn work(&self) {
        let mut workspace = Workspace::default();
        while let Some((product, mut slices)) = self.next_batch(&mut workspace) {
            let start = Instant::now();
            if let Some(batch) = slices[0].work.paused.take() {
                self.go_on(&product, batch);
            } else {
                let slices = slices
                    .into_iter()
                    .map(|Slice { work, queries }| Slice { work: work.waiting, queries });
                self.begin(&product, slices.collect(), &mut workspace);
            }

            // A moving average, in which workers that run side by side share the time.
            let mut pace = lock(&self.pace);
            *pace = (3 * *pace + start.elapsed() / self.count as u32) / 4;
        }
    }

    /// Computes a plain batch of `slices` in `workspace`, or the first stint of any other.
    fn begin(
        &self,
        product: &ProductKey,
        slices: Vec<Slice<Arc<Waiting>>>,
        workspace: &mut Workspace,
    ) {
        let ProductKey { engine, cut } = product;
        let queries = queries_of(&slices);
        let prepare =
            AssertUnwindSafe(|| Computation::in_stints(engine, *cut, &queries, self.full));
        let Ok(Ok(computation)) = panic::catch_unwind(prepare) else {
            return self.end(product, &slices, None);
        };
        if computation.may_pause() {
            let batch = LongBatch::new(product, slices, computation, self.lender.lend());
            return self.go_on(product, Arc::new(batch));
        }
        let compute = AssertUnwindSafe(|| computation.finish(engine, workspace, &queries));
        let is_right = matches!(panic::catch_unwind(compute), Ok(Ok(())));
        self.end(product, &slices, is_right.then_some(workspace));
    }

    /// Computes the next stint of a long `batch`, and queues it again unless that was its last.
    fn go_on(&self, product: &ProductKey, batch: Arc<LongBatch>) {
        if let Poll::Ready(mut loan) = batch.run_stint() {
            return self.end(product, &batch.slices, loan.as_mut().map(|loan| &mut loan.workspace));
        }
        let members = batch.slices.iter().map(|Slice { work, .. }| {
            (work.order, Queued { waiting: work.clone(), paused: Some(batch.clone()) })
        });
        lock(&self.state).queue.push_paused(product, members);
    }

    /// Counts a batch of `slices`, and hands out its `answers`, or an error if it has none.
    fn end(
        &self,
        product: &ProductKey,
        slices: &[Slice<Arc<Waiting>>],
        answers: Option<&mut Workspace>,
    ) {
        let queries = slices.iter().map(|slice| slice.queries.len()).sum();
        self.metrics.batch(queries, product.engine.rows().bytes().len());
        match answers {
            Some(workspace) => product.deliver(slices, workspace, &self.spares),
            None => fail(slices),
        }
    }

    /// Waits for a batch, and empties `workspace` if that takes long. `None` once the batcher is dropped.
    fn next_batch(&self, workspace: &mut Workspace) -> Option<(ProductKey, Vec<Slice<Queued>>)> {
        let mut state = lock(&self.state);
        while !state.is_closed {
            if let Some(batch) = state.queue.take(Queued::readiness) {
                // Another worker may start on what is left.
                if state.sleepers > 0 && !state.queue.is_empty() {
                    self.changed.notify_one();
                }
                return Some(batch);
            }
            state.sleepers += 1;
            let (woken, wait) =
                self.changed.wait_timeout(state, IDLE).unwrap_or_else(PoisonError::into_inner);
            state = woken;
            state.sleepers -= 1;
            if wait.timed_out() {
                *workspace = Workspace::default();
                self.lender.empty();
            }
        }
        None
    }
}
