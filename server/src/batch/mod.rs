//! Merges the queries of all requests into products, on threads of its own.
//!
//! There is no timer: a worker that falls free takes what has queued.

mod queue;

use std::{
    ops::Range,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Condvar, Mutex},
    thread,
};

use bytes::Bytes;
use pirx::{
    engine::{Cut, Engine},
    field::Coefficients,
    query::Kind,
};
use queue::{Queue, Slice};
use tokio::sync::oneshot;

use crate::{Error, lock, metrics::Metrics, problem::Problem};

/// A field query takes about as long as so many bit queries.
const FIELD_COST: usize = 4;
/// The most bytes of queries and answers in a batch of several.
const BATCH_BYTES: usize = 64 << 20;

/// The queue and its workers, which end when this is dropped.
pub struct Batcher {
    shared: Arc<Shared>,
    batch_queries: usize,
}

struct Shared {
    /// `None` tells the workers to end.
    queue: Mutex<Option<Queue<Product, Arc<Job>>>>,
    changed: Condvar,
}

/// What queries must have in common to be merged.
#[derive(Clone)]
struct Product {
    engine: Arc<Engine>,
    cut: Cut,
}

/// The queries of one request to one engine: what lies at `place` in each `pitch` of `bytes`.
pub struct Queries {
    pub kind: Kind,
    pub bytes: Bytes,
    pub pitch: usize,
    pub place: Range<usize>,
}

struct Job {
    queries: Queries,
    /// `None` once it is answered.
    progress: Mutex<Option<Progress>>,
}

struct Progress {
    answers: Vec<u8>,
    missing_bytes: usize,
    client: oneshot::Sender<Result<Vec<u8>, Problem>>,
}

impl Batcher {
    /// Computes up to `workers` batches at once.
    pub fn start(workers: usize, batch_queries: usize, metrics: &Metrics) -> Result<Self, Error> {
        let shared = Shared { queue: Mutex::new(Some(Queue::new())), changed: Condvar::new() };
        let batcher = Self { shared: Arc::new(shared), batch_queries };
        for _ in 0..workers {
            let (shared, metrics) = (batcher.shared.clone(), metrics.clone());
            let work = move || {
                while let Some((product, slices)) = shared.next_batch() {
                    product.compute(&slices, &metrics);
                }
            };
            let started = thread::Builder::new().name("pirx-batch".into()).spawn(work);
            started.map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))?;
        }
        Ok(batcher)
    }

    /// The answers to one or more queries. Dropping the future withdraws those not yet begun.
    ///
    /// The queries must be valid, since one that is not would fail the others in its batch.
    pub async fn answer(
        &self,
        engine: Arc<Engine>,
        cut: Cut,
        queries: Queries,
    ) -> Result<Vec<u8>, Problem> {
        let product = Product { engine, cut };
        let count = queries.bytes.len() / queries.pitch;
        let bytes = count * product.answer_bytes();
        let (client, reply) = oneshot::channel();
        let progress = Progress { answers: vec![0; bytes], missing_bytes: bytes, client };
        let job = Arc::new(Job { queries, progress: Mutex::new(Some(progress)) });
        let capacity = product.capacity(self.batch_queries);
        if let Some(queue) = &mut *lock(&self.shared.queue) {
            queue.push(product, capacity, job, count);
        }
        self.shared.changed.notify_one();
        reply.await.unwrap_or_else(|_| Err(Problem::Failed("the engine has stopped".into())))
    }

    /// The queries that wait for a batch.
    pub fn depth(&self) -> usize {
        lock(&self.shared.queue).as_ref().map_or(0, Queue::depth)
    }
}

impl Drop for Batcher {
    fn drop(&mut self) {
        lock(&self.shared.queue).take();
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn next_batch(&self) -> Option<(Product, Vec<Slice<Arc<Job>>>)> {
        let mut queue = lock(&self.queue);
        loop {
            if let Some(batch) = queue.as_mut()?.take(|job| job.is_wanted()) {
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

    /// The most queries in a batch that may cost as much as `bit_queries`.
    fn capacity(&self, bit_queries: usize) -> usize {
        let by_cost = match self.cut.form().coefficients {
            _ if !self.cut.merges() => 1,
            Coefficients::Bits => bit_queries,
            Coefficients::Field => bit_queries / FIELD_COST,
        };
        by_cost
            .min(BATCH_BYTES / (self.cut.query_bytes(self.engine.rows()) + self.answer_bytes()))
            .max(1)
    }

    fn compute(&self, slices: &[Slice<Arc<Job>>], metrics: &Metrics) {
        let (answer_bytes, mut queries) = (self.answer_bytes(), Vec::new());
        for Slice { request, queries: range } in slices {
            let Queries { kind, bytes, pitch, place } = &request.queries;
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
                .for_each(|slice| slice.request.finish(Err(Problem::Failed(detail.into()))));
        };
        // A lone request's answers may be large, so they are not copied.
        if let [Slice { request, queries }] = slices
            && queries.len() * request.queries.pitch == request.queries.bytes.len()
        {
            return request.finish(Ok(answers));
        }
        let mut rest = &answers[..];
        for Slice { request, queries } in slices {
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

impl Job {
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
