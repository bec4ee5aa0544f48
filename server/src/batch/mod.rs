//! Merges the queries of all requests into products, on threads of its own.
//!
//! There is no timer: a worker that falls free takes what has queued. The `queue` says whose queries
//! those are, a `product` computes them, and each request's `reply` is filled in as its answers come.

mod backlog;
mod cost;
mod product;
mod queue;
mod reply;
#[cfg(test)]
mod tests;

use std::{
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use backlog::Backlog;
use bytes::Bytes;
pub use cost::Cost;
use pirx::{
    engine::{Cut, Device, Engine},
    internal::{DeviceExt, Workspace, query::Kind},
};
use product::{BatchLimits, ProductKey, Waiting};
use queue::{Capacity, Order, Queue, Slice};
pub use reply::{Answers, Column};
use reply::{Reply, Spares};

use crate::{Error, Limits, client::Client, lock, metrics::Metrics, problem::Problem};

/// However long turns take, no request is refused for a wait of this many turns, its own included.
const FEW_TURNS: usize = 2;
/// The bytes of queries and answers that any batch may have on the CPU.
const CPU_BATCH_BYTES: usize = 64 << 20;
/// The same on a card, whose tiles are wider.
const CARD_BATCH_BYTES: usize = 256 << 20;
/// A worker that has had no batch for this long gives its memory back.
const IDLE: Duration = Duration::from_secs(5);

/// The queue and its workers, which end when this is dropped.
pub struct Batcher {
    workers: Arc<Workers>,
    limits: BatchLimits,
    most_wait: Duration,
    backlog: Mutex<Backlog>,
    /// The number of requests so far, which gives each its own number.
    requests: AtomicU64,
}

/// The worker threads, as they and the requests see them: their queue, their pace and their spare buffers.
struct Workers {
    state: Mutex<QueueState>,
    /// Signalled when there is work for a sleeping worker, or the batcher closes.
    changed: Condvar,
    count: usize,
    /// The time from one batch to the next lately, while there has been work.
    pace: Mutex<Duration>,
    spares: Spares,
}

/// The queue, and what else its lock guards.
struct QueueState {
    queue: Queue<ProductKey, Arc<Waiting>>,
    /// The number of workers that wait for a batch. With none, a request saves the system call that wakes one.
    sleepers: usize,
    is_closed: bool,
}

/// A request's place in the batcher. The request counts in the backlog until this is dropped.
pub struct QueuePlace<'a> {
    batcher: &'a Batcher,
    order: Order,
    cost: Cost,
}

/// One engine's part of a request.
pub struct Assignment<'a> {
    pub engine: &'a Arc<Engine>,
    /// The bytes of each query that are for this engine.
    pub query: Column,
    /// The bytes of each answer that this engine fills.
    pub answer: Column,
}

impl Batcher {
    /// Starts the workers for `device`, which has its shares already.
    pub fn start(device: &Device, limits: &Limits, metrics: &Metrics) -> Result<Self, Error> {
        let workers = Workers {
            state: Mutex::new(QueueState { queue: Queue::new(), sleepers: 0, is_closed: false }),
            changed: Condvar::new(),
            count: device.products_at_once(),
            pace: Mutex::default(),
            spares: Spares::default(),
        };
        let batcher = Self {
            workers: Arc::new(workers),
            limits: BatchLimits {
                queries: limits.batch_queries.div_ceil(device.slowness()),
                bytes: if device.working_cards() > 0 { CARD_BATCH_BYTES } else { CPU_BATCH_BYTES },
            },
            most_wait: limits.wait,
            backlog: Mutex::default(),
            requests: 0.into(),
        };
        for _ in 0..batcher.workers.count {
            let workers = batcher.workers.clone();
            let metrics = metrics.clone();
            let started = thread::Builder::new()
                .name("pirx-batch".into())
                .spawn(move || workers.work(&metrics));
            started.map_err(|cause| {
                Error::new(format!("cannot start a thread: {cause}")).with_source(cause)
            })?;
        }
        Ok(batcher)
    }

    /// Refuses a request of `shape` if `client` would wait too long for it. Each turn takes `batches` batches.
    pub fn has_time(&self, client: Client, shape: Cut, batches: usize) -> Result<(), Problem> {
        let turns = lock(&self.backlog).turns_for(client, shape);
        if turns <= FEW_TURNS {
            return Ok(());
        }
        let most = self.most_wait;
        let wait = lock(&self.workers.pace).mul_f64((turns * batches) as f64);
        if wait <= most {
            return Ok(());
        }
        Err(Problem::Unavailable(format!(
            "this client would wait about {wait:.1?} in the queue, and the limit is {most:?}: retry"
        )))
    }

    /// Adds a request from `client` to the backlog, and returns its place. `engine` is one of those
    /// that will answer it, and `cost` is that of one query.
    pub fn enter(
        &self,
        client: Client,
        engine: Arc<Engine>,
        cut: Cut,
        cost: Cost,
    ) -> QueuePlace<'_> {
        let capacity = ProductKey { engine, cut }.capacity(self.limits, cost.product);
        lock(&self.backlog).enter(client, cut, capacity);
        let number = self.requests.fetch_add(1, Relaxed);
        QueuePlace { batcher: self, order: Order { client, number, shape: cut }, cost }
    }

    /// The number of queries that wait for a batch.
    pub fn depth(&self) -> usize {
        lock(&self.workers.state).queue.depth()
    }
}

impl QueuePlace<'_> {
    /// Queues `queries`, which are of one `kind`, for each of `assignments`, and awaits the reply that those
    /// fill between them. Dropping the future withdraws the queries that are not yet begun.
    ///
    /// The queries must be valid, since one that is not would fail the others in its batch.
    pub async fn answer(
        &self,
        kind: Kind,
        queries: &Bytes,
        assignments: Vec<Assignment<'_>>,
    ) -> Result<Answers, Problem> {
        let count = queries.len() / assignments[0].query.pitch;
        let (reply, receiver) = Reply::new(count * assignments[0].answer.pitch);
        self.enqueue(kind, queries, assignments, &Arc::new(reply));
        receiver.await.unwrap_or_else(|_| Err(Problem::Failed("the engine has stopped".into())))
    }

    fn enqueue(
        &self,
        kind: Kind,
        queries: &Bytes,
        assignments: Vec<Assignment>,
        reply: &Arc<Reply>,
    ) {
        let Batcher { workers, limits, .. } = self.batcher;
        let mut state = lock(&workers.state);
        for Assignment { engine, query, answer } in assignments {
            let product = ProductKey { engine: engine.clone(), cut: self.order.shape };
            let capacity = Capacity {
                batch: product.capacity(*limits, self.cost.product),
                own: product.capacity(*limits, self.cost.total),
            };
            let count = queries.len() / query.pitch;
            let waiting =
                Waiting { kind, queries: queries.clone(), query, reply: reply.clone(), answer };
            state.queue.push(self.order, product, capacity, Arc::new(waiting), count);
        }
        let has_sleeper = state.sleepers > 0;
        drop(state);
        if has_sleeper {
            workers.changed.notify_one();
        }
    }
}

impl Drop for QueuePlace<'_> {
    fn drop(&mut self) {
        lock(&self.batcher.backlog).leave(self.order.client, self.order.shape);
    }
}

impl Drop for Batcher {
    fn drop(&mut self) {
        lock(&self.workers.state).is_closed = true;
        self.workers.changed.notify_all();
    }
}

impl Workers {
    /// Computes one batch after another, until the batcher is dropped.
    fn work(&self, metrics: &Metrics) {
        let mut workspace = Workspace::default();
        while let Some((product, slices)) = self.next_batch(&mut workspace) {
            let start = Instant::now();
            product.compute(&slices, &mut workspace, &self.spares, metrics);

            // A moving average, in which workers that run side by side share the time.
            let mut pace = lock(&self.pace);
            *pace = (3 * *pace + start.elapsed() / self.count as u32) / 4;
        }
    }

    /// Waits for a batch, and empties `workspace` if that takes long. `None` once the batcher is dropped.
    fn next_batch(
        &self,
        workspace: &mut Workspace,
    ) -> Option<(ProductKey, Vec<Slice<Arc<Waiting>>>)> {
        let mut state = lock(&self.state);
        while !state.is_closed {
            if let Some(batch) = state.queue.take(|waiting| waiting.reply.is_wanted()) {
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
            }
        }
        None
    }
}
