//! Merges the queries of all requests into products, on threads of its own.
//!
//! There is no timer: a worker that falls free takes what has queued. The `queue` says whose queries
//! those are, the `workers` compute them as one `product`, and each request's `reply` is filled in as its answers
//! come. A `long` batch goes back to the queue after each stint.

mod backlog;
mod cost;
mod long;
mod product;
mod queue;
mod reply;
#[cfg(test)]
mod tests;
mod workers;

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use backlog::Backlog;
use bytes::Bytes;
pub use cost::Cost;
use pirx::{
    engine::{Cut, Device, Engine},
    internal::{Computer, DeviceExt, FullBatch, query::Kind},
};
use product::{BatchLimits, ProductKey, Waiting};
use queue::{Capacity, Order};
use reply::Reply;
pub use reply::{Answers, Column};
use workers::{Queued, Workers};

use crate::{Error, Limits, client::Client, lock, metrics::Metrics, problem::Problem};

/// However long turns take, no request is refused for a wait of this many turns, its own included.
const FEW_TURNS: usize = 2;
/// The bytes of queries and answers that any batch may have on the CPU.
const CPU_BATCH_BYTES: usize = 64 << 20;
/// The same on a card, whose tiles are wider.
const CARD_BATCH_BYTES: usize = 256 << 20;

/// The queue and its workers, which end when this is dropped.
pub struct Batcher {
    workers: Arc<Workers>,
    limits: BatchLimits,
    most_wait: Duration,
    backlog: Mutex<Backlog>,
    /// The number of requests so far, which gives each its own number.
    requests: AtomicU64,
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
        let full = FullBatch {
            queries: limits.batch_queries.div_ceil(device.slowness()),
            computed_by: match device {
                Device::Reference | Device::Cpu(_) => Computer::Cpu,
                _ if device.working_cards() > 0 => Computer::Card,
                _ => Computer::SoftwareAdapter,
            },
        };
        let is_on_card = full.computed_by == Computer::Card;
        let bytes = if is_on_card { CARD_BATCH_BYTES } else { CPU_BATCH_BYTES };
        let batcher = Self {
            workers: Arc::new(Workers::new(device.products_at_once(), full, metrics)),
            limits: BatchLimits { full, bytes },
            most_wait: limits.wait,
            backlog: Mutex::default(),
            requests: 0.into(),
        };
        for _ in 0..batcher.workers.count {
            let workers = batcher.workers.clone();
            let started =
                thread::Builder::new().name("pirx-batch".into()).spawn(move || workers.work());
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
            let waiting = Arc::new(Waiting {
                order: self.order,
                kind,
                queries: queries.clone(),
                query,
                reply: reply.clone(),
                answer,
                long_batches: 0.into(),
            });
            state.queue.push(
                self.order,
                product,
                capacity,
                Queued { waiting, paused: None },
                count,
            );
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
