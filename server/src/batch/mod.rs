//! Merges the queries of all requests into products, on threads of its own.
//!
//! There is no timer: a worker that falls free takes what has queued.

mod backlog;
mod cost;
mod queue;
#[cfg(test)]
mod tests;

use std::{
    ops::Range,
    panic::{self, AssertUnwindSafe},
    sync::{
        Arc, Condvar, Mutex,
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
    internal::DeviceExt,
    internal::EngineExt,
    internal::query::Kind,
};
use queue::{Capacity, Order, Queue, Slice};
use tokio::sync::oneshot;

use crate::{Error, Limits, client::Client, lock, metrics::Metrics, problem::Problem};

/// However long turns take, no request is refused for a wait of this many turns, its own included.
const FEW_TURNS: usize = 2;
/// A software adapter gets batches this many times smaller, so that its turns are not far longer.
const SOFTWARE_SLOWNESS: usize = 64;
/// The most bytes of queries and answers in a batch of several, or a fifth of the rows if that is more.
/// So 256 point queries share a pass over any number of rows of 192 bytes.
const BATCH_BYTES: usize = 64 << 20;

/// The queue and its workers, which end when this is dropped.
pub struct Batcher {
    shared: Arc<Shared>,
    batch_queries: usize,
    most_wait: Duration,
    backlog: Mutex<Backlog>,
    requests: AtomicU64,
}

struct Shared {
    /// `None` tells the workers to end.
    queue: Mutex<Option<Queue<Product, Arc<Waiting>>>>,
    changed: Condvar,
    /// What a batch has taken lately.
    pace: Mutex<Duration>,
}

/// A request's place in the batcher. The request counts in the backlog until this is dropped.
pub struct Place<'a> {
    batcher: &'a Batcher,
    order: Order,
    cost: Cost,
}

/// What queries must have in common to be merged.
#[derive(Clone)]
struct Product {
    engine: Arc<Engine>,
    cut: Cut,
}

/// One request's queries to one engine. `bytes` has a query every `pitch` bytes, and `place` is the
/// range of each that is for this engine.
pub struct Encoded {
    pub kind: Kind,
    pub bytes: Bytes,
    pub pitch: usize,
    pub place: Range<usize>,
}

struct Waiting {
    queries: Encoded,
    /// `None` once it is answered.
    progress: Mutex<Option<Progress>>,
}

struct Progress {
    answers: Vec<u8>,
    missing_bytes: usize,
    client: oneshot::Sender<Result<Vec<u8>, Problem>>,
}

impl Batcher {
    pub fn start(device: &Device, limits: &Limits, metrics: &Metrics) -> Result<Self, Error> {
        // With two batches in flight, a card computes one while the CPU stages or checks the other.
        // A software adapter computes on that same CPU, where a second batch only doubles the wait.
        let (workers, slowness) = match device.label() {
            "software" => (1, SOFTWARE_SLOWNESS),
            _ => (if device.kind() == "gpu" { 2 } else { 1 }, 1),
        };
        let queue = Mutex::new(Some(Queue::new()));
        let changed = Condvar::new();
        let batcher = Self {
            shared: Arc::new(Shared { queue, changed, pace: Mutex::default() }),
            batch_queries: limits.batch_queries.div_ceil(slowness),
            most_wait: limits.wait,
            backlog: Mutex::default(),
            requests: 0.into(),
        };
        for _ in 0..workers {
            let shared = batcher.shared.clone();
            let metrics = metrics.clone();
            let work = move || {
                while let Some((product, slices)) = shared.next_batch() {
                    let start = Instant::now();
                    product.compute(&slices, &metrics);
                    let mut pace = lock(&shared.pace);
                    *pace = (3 * *pace + start.elapsed() / workers as u32) / 4;
                }
            };
            let started = thread::Builder::new().name("pirx-batch".into()).spawn(work);
            started.map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))?;
        }
        Ok(batcher)
    }

    /// Refuses a request of `shape` if `client` would wait too long for it. Each turn takes `batches` batches.
    pub fn has_time(&self, client: Client, shape: Cut, batches: usize) -> Result<(), Problem> {
        let turns = lock(&self.backlog).turns_for(client, shape);
        let most = self.most_wait;
        let wait = lock(&self.shared.pace).mul_f64((turns * batches) as f64);
        if turns <= FEW_TURNS || wait <= most {
            return Ok(());
        }
        Err(Problem::Unavailable(format!(
            "this client would wait about {wait:.1?} in the queue, and the limit is {most:?}: retry"
        )))
    }

    /// Adds a request from `client` to the backlog, and returns its place. `engine` is one of those
    /// that will answer it, and `cost` is that of one query.
    pub fn enter(&self, client: Client, engine: Arc<Engine>, cut: Cut, cost: Cost) -> Place<'_> {
        lock(&self.backlog).enter(
            client,
            cut,
            Product { engine, cut }.capacity(self.batch_queries / cost.product),
        );
        let number = self.requests.fetch_add(1, Relaxed);
        Place { batcher: self, order: Order { client, number, shape: cut }, cost }
    }

    /// The number of queries that wait for a batch.
    pub fn depth(&self) -> usize {
        lock(&self.shared.queue).as_ref().map_or(0, Queue::depth)
    }
}

impl Place<'_> {
    /// Queues `queries` for `engine`, and awaits their answers. Dropping the future withdraws those not
    /// yet begun.
    ///
    /// The queries must be valid, since one that is not would fail the others in its batch.
    pub async fn answer(&self, engine: Arc<Engine>, queries: Encoded) -> Result<Vec<u8>, Problem> {
        let Batcher { shared, batch_queries, .. } = self.batcher;
        let product = Product { engine, cut: self.order.shape };
        let count = queries.bytes.len() / queries.pitch;
        let bytes = count * product.answer_bytes();
        let (client, reply) = oneshot::channel();
        let progress = Progress { answers: vec![0; bytes], missing_bytes: bytes, client };
        let waiting = Arc::new(Waiting { queries, progress: Mutex::new(Some(progress)) });
        let [batch, own] =
            [self.cost.product, self.cost.total].map(|cost| product.capacity(batch_queries / cost));
        if let Some(queue) = &mut *lock(&shared.queue) {
            queue.push(self.order, product, Capacity { batch, own }, waiting, count);
        }
        shared.changed.notify_one();
        reply.await.unwrap_or_else(|_| Err(Problem::Failed("the engine has stopped".into())))
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        lock(&self.batcher.backlog).leave(self.order.client, self.order.shape);
    }
}

impl Drop for Batcher {
    fn drop(&mut self) {
        lock(&self.shared.queue).take();
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn next_batch(&self) -> Option<(Product, Vec<Slice<Arc<Waiting>>>)> {
        let mut queue = lock(&self.queue);
        loop {
            if let Some(batch) = queue.as_mut()?.take(|waiting| waiting.is_wanted()) {
                // Another worker may start on what is left.
                self.changed.notify_one();
                return Some(batch);
            }
            queue = self.changed.wait(queue).ok()?;
        }
    }
}

impl Product {
    fn answer_bytes(&self) -> usize {
        self.cut.answer_bytes(self.engine.rows())
    }

    /// The most queries in a batch, where their cost allows `affordable`.
    fn capacity(&self, affordable: usize) -> usize {
        let by_cost = if self.cut.buckets().is_none() { affordable } else { 1 };
        let most_bytes = BATCH_BYTES.max(self.engine.rows().bytes().len() / 5);
        by_cost
            .min(most_bytes / (self.cut.query_bytes(self.engine.rows()) + self.answer_bytes()))
            .max(1)
    }

    fn compute(&self, slices: &[Slice<Arc<Waiting>>], metrics: &Metrics) {
        let answer_bytes = self.answer_bytes();
        let mut queries = Vec::new();
        for Slice { work: request, queries: range } in slices {
            let Encoded { kind, bytes, pitch, place } = &request.queries;
            queries
                .extend(range.clone().map(|index| (*kind, &bytes[index * pitch..][place.clone()])));
        }
        let multiply = AssertUnwindSafe(|| self.engine.answer(self.cut, &queries));
        let product = panic::catch_unwind(multiply).ok().and_then(Result::ok);
        metrics.batch(queries.len(), self.engine.rows().bytes().len());
        let Some(answers) = product else {
            tracing::error!("a batch failed on the CPU too: this machine may be faulty");
            let detail = "the server could not compute answers that pass its own check";
            return slices
                .iter()
                .for_each(|slice| slice.work.finish(Err(Problem::Failed(detail.into()))));
        };
        // A lone request's answers may be large, so they are not copied.
        if let [Slice { work: request, queries }] = slices
            && queries.len() * request.queries.pitch == request.queries.bytes.len()
        {
            return request.finish(Ok(answers));
        }
        let mut rest = &answers[..];
        for Slice { work: request, queries } in slices {
            let (own, others) = rest.split_at(queries.len() * answer_bytes);
            request.deliver(queries.start * answer_bytes, own);
            rest = others;
        }
    }
}

impl PartialEq for Product {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.engine, &other.engine) && self.cut == other.cut
    }
}

impl Waiting {
    fn is_wanted(&self) -> bool {
        lock(&self.progress).as_ref().is_some_and(|progress| !progress.client.is_closed())
    }

    fn deliver(&self, offset: usize, answers: &[u8]) {
        let finished = lock(&self.progress).take_if(|progress| {
            progress.answers[offset..][..answers.len()].copy_from_slice(answers);
            progress.missing_bytes -= answers.len();
            progress.missing_bytes == 0
        });
        if let Some(Progress { answers, client, .. }) = finished {
            client.send(Ok(answers)).ok();
        }
    }

    fn finish(&self, outcome: Result<Vec<u8>, Problem>) {
        if let Some(Progress { client, .. }) = lock(&self.progress).take() {
            client.send(outcome).ok();
        }
    }
}
