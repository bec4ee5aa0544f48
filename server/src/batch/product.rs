//! One batch: how many queries it may hold, gathering them, and handing its answers out.

use std::sync::{Arc, atomic::AtomicUsize};

use bytes::Bytes;
use pirx::{
    engine::{Cut, Engine},
    internal::{FullBatch, Workspace, query::Kind},
};

use super::{
    queue::{Order, Slice},
    reply::{Column, Reply, Spares},
};
use crate::problem::Problem;

/// From this length on, a reply that is all of a batch takes the batch's memory, and is not copied.
const LARGE_REPLY_BYTES: usize = 1 << 20;

/// What queries must have in common to be merged into one product: an engine, and a way to cut its rows.
#[derive(Clone)]
pub struct ProductKey {
    pub engine: Arc<Engine>,
    pub cut: Cut,
}

/// One request's queries to one engine, and where their answers go.
pub struct Waiting {
    pub order: Order,
    pub kind: Kind,
    /// All the request's queries, of which `query` is for this engine.
    pub queries: Bytes,
    pub query: Column,
    pub reply: Arc<Reply>,
    pub answer: Column,
    /// The number of long batches under way that have some of these queries.
    pub long_batches: AtomicUsize,
}

/// The limits on a batch.
#[derive(Clone, Copy)]
pub struct BatchLimits {
    pub full: FullBatch,
    /// The most bytes of queries and answers in a batch of several, or a fifth of the rows if that is
    /// more. So 256 point queries share a pass over any number of rows of 192 bytes.
    pub bytes: usize,
}

impl ProductKey {
    fn answer_bytes(&self) -> usize {
        self.cut.answer_bytes(self.engine.rows())
    }

    /// The most queries in a batch, if each costs as much as `cost` plain ones.
    pub fn capacity(&self, limits: BatchLimits, cost: usize) -> usize {
        // A bucket query has a pass of its own, so merging would gain nothing.
        if self.cut.buckets().is_some() {
            return 1;
        }
        let rows = self.engine.rows();
        let share_bytes = rows.bytes().len();
        let mut most_bytes = limits.bytes.max(share_bytes / 5);
        if self.cut.fold() > 1 || self.cut.form().stripes > 1 {
            // Handing answers out is not cut into stints, so it may take no longer than a pass does.
            most_bytes = most_bytes.min(share_bytes.max(LARGE_REPLY_BYTES));
        }
        let fitting = most_bytes / (self.cut.query_bytes(rows) + self.answer_bytes());
        // Every kernel's tile is a power of two, and one that is part empty takes as long as a full one.
        let in_tiles = 1 << fitting.max(1).ilog2();
        (limits.full.queries / cost).clamp(1, in_tiles)
    }

    /// Hands each of `slices` its answers from `workspace`, and sends the replies that are then whole.
    pub fn deliver(
        &self,
        slices: &[Slice<Arc<Waiting>>],
        workspace: &mut Workspace,
        spares: &Spares,
    ) {
        let length = workspace.answers().len();
        if let [Slice { work, .. }] = slices
            && length == work.reply.length()
            && length >= LARGE_REPLY_BYTES
        {
            return work.reply.finish(Ok(workspace.take_answers().into()));
        }

        let mut rest = workspace.answers();
        let mut completed = Vec::new();
        for Slice { work, queries } in slices {
            let (own, others) = rest.split_at(queries.len() * self.answer_bytes());
            if let Some(reply) = work.reply.deliver(&work.answer, queries.start, own, spares) {
                completed.push(reply);
            }
            rest = others;
        }

        // The replies are sent together, so that the threads of HTTP are woken once and not for each.
        for reply in completed {
            reply.send();
        }
    }
}

/// The queries of all `slices`, in order, each with its kind.
pub fn queries_of(slices: &[Slice<Arc<Waiting>>]) -> Vec<(Kind, &[u8])> {
    let mut queries = Vec::with_capacity(slices.iter().map(|slice| slice.queries.len()).sum());
    for Slice { work, queries: indices } in slices {
        queries
            .extend(indices.clone().map(|index| (work.kind, &work.queries[work.query.of(index)])));
    }
    queries
}

/// Ends the request of each of `slices` with an error.
pub fn fail(slices: &[Slice<Arc<Waiting>>]) {
    tracing::error!("a batch failed on the CPU too: this machine may be faulty");
    let detail = "the server could not compute answers that pass its own check";
    for slice in slices {
        slice.work.reply.finish(Err(Problem::Failed(detail.into())));
    }
}

impl PartialEq for ProductKey {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.engine, &other.engine) && self.cut == other.cut
    }
}
