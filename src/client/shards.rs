//! Asking one server: each shard gets its part of every query, and the answers add up.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::{
    job::Job,
    roster::Holder,
    tasks::compute,
    transport::{Fault, Post},
};
use crate::wire::{self, shards};

/// The most requests that one server has from us at once.
const PARALLEL_SHARDS: usize = 16;
/// The most that all have together, though each may have one. Every request is an open file, and
/// macOS allows a process 256.
const PARALLEL_REQUESTS: usize = 192;

/// The queries to one share.
pub(super) type Queries = Arc<Vec<Vec<u8>>>;

impl Holder {
    /// The most queries that one request to a shard may hold, by the limits that it publishes.
    pub fn capacity(&self, job: &Job, shard: usize) -> Result<usize, Fault> {
        let (query, answer) = (job.query_bytes(self.share, shard), job.answer_bytes());
        let (limits, stripes) = (self.limits, job.traffic.form.stripes);
        match limits.queries_that_fit(query, answer) {
            fit if fit > 0 && stripes <= limits.stripes => Ok(fit),
            _ => Err(self.server.fault(format!(
                "cannot take one query of {query} bytes in {stripes} stripes with an answer of \
                 {answer} bytes: it has {limits:?}"
            ))),
        }
    }

    /// The answers to `queries`, back to back, which are valid row data.
    pub async fn ask(&self, job: &Arc<Job>, queries: &Queries) -> Result<Vec<u8>, Fault> {
        let shards = stream::iter(0..job.manifest.shards());
        let parallel = (PARALLEL_REQUESTS / job.asked.len()).clamp(1, PARALLEL_SHARDS);
        let mut parts =
            shards.map(|shard| self.ask_shard(job, queries, shard)).buffer_unordered(parallel);
        let mut sum = Vec::new();
        while let Some(part) = parts.next().await {
            let (part, field) = (part?, job.field().clone());
            let add = move || -> crate::Result<_> {
                field.validate_row(&part)?;
                shards::add(&field, &mut sum, &part);
                Ok(sum)
            };
            sum = compute(add)
                .await
                .map_err(|e| self.server.fault(format!("answered wrongly: {e}")))?;
        }
        Ok(sum)
    }

    async fn ask_shard(
        &self,
        job: &Arc<Job>,
        queries: &Queries,
        shard: usize,
    ) -> Result<Vec<u8>, Fault> {
        let (manifest, form) = (&job.manifest, job.traffic.form);
        let rows = manifest.shard_rows(self.share, shard);
        let range = rows.start * form.stripes..rows.end * form.stripes;
        let (field, whole) = (job.field().clone(), queries.clone());
        let mut parts: Bytes =
            compute(move || shards::cut(&field, form.coefficients, whole.iter(), range))
                .await
                .into();

        let number = shard.to_string();
        let route: &[&str] =
            if manifest.shards() == 1 { &["answers"] } else { &["shards", &number, "answers"] };
        let (coefficients, stripes) = (form.coefficients.to_string(), form.stripes.to_string());
        let (capacity, query_bytes) =
            (self.capacity(job, shard)?, job.query_bytes(self.share, shard));
        let mut answers = Vec::new();
        while !parts.is_empty() {
            let count = capacity.min(parts.len() / query_bytes);
            let post = Post {
                database: manifest.name(),
                version: manifest.version(),
                route,
                parameters: &[("coefficients", &coefficients), ("stripes", &stripes)],
                content_type: wire::BINARY,
                body: parts.split_to(count * query_bytes),
                reply_bytes: count * job.answer_bytes(),
            };
            answers.extend(self.server.post(post).await?);
        }
        Ok(answers)
    }
}
