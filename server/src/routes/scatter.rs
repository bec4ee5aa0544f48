//! Hands a request's queries to each part and shard that they span, and puts the answers together.

use std::ops::Range;

use bytes::Bytes;
use futures_util::future::try_join_all;
use pirx::internal::wire::shards::{add, cut};

use super::{
    context::offload,
    shape::{PartColumns, RequestShape},
};
use crate::{
    admission::Ticket,
    batch::{Answers, Assignment, Column, QueuePlace},
    catalog::{Shard, Version},
    problem::Problem,
};

/// A request whose queries are valid, ready to be handed to the batcher.
pub struct Scatter<'a> {
    pub place: QueuePlace<'a>,
    pub shape: &'a RequestShape,
    pub queries: Bytes,
    pub ticket: &'a Ticket,
}

impl Scatter<'_> {
    /// The answers from the shard numbered `shard` of `version`, or with `None`, from all as if the
    /// share were whole.
    pub async fn answer(self, version: &Version, shard: Option<usize>) -> Result<Answers, Problem> {
        let mut assignments = Vec::with_capacity(self.shape.parts.len());
        for (part, PartColumns { query, answer }) in
            self.shape.parts.clone().zip(self.shape.columns())
        {
            let [only] = version.select(shard, part)? else {
                // Boxed, so that the usual request does not carry the size of this future.
                return Box::pin(self.across_shards(version)).await;
            };
            assignments.push(Assignment { engine: &only.engine, query, answer });
        }
        self.place.answer(self.shape.encoding.kind, &self.queries, assignments).await
    }

    /// The number of queries in the request.
    fn count(&self) -> usize {
        self.queries.len() / self.shape.query_bytes()
    }

    /// The answers from all the shards of `version`, of which there are several, as if the share were whole.
    async fn across_shards(&self, version: &Version) -> Result<Answers, Problem> {
        let count = self.count();
        let reply_bytes = count * self.shape.answer_bytes();
        if self.shape.parts.len() > 1 {
            self.ticket.grow(reply_bytes)?;
        }
        let answer_part = async |(part, PartColumns { query, answer }): (usize, PartColumns)| {
            let sums = self.sum_of_shards(version.select(None, part)?, query.bytes).await?;
            Ok::<_, Problem>((answer, sums))
        };
        let parts = self.shape.parts.clone().zip(self.shape.columns());
        let mut parts = try_join_all(parts.map(answer_part)).await?;
        if parts.len() == 1 {
            let (_, answers) = parts.remove(0);
            return Ok(answers.into());
        }
        offload(reply_bytes, move || Ok(interleave(&parts, reply_bytes).into())).await
    }

    /// The answers to what lies at `place` in each query, which spans the rows of `shards`.
    async fn sum_of_shards(
        &self,
        shards: &[Shard],
        place: Range<usize>,
    ) -> Result<Vec<u8>, Problem> {
        let RequestShape { field, encoding, .. } = self.shape;
        let count = self.count();
        let answer_bytes = encoding.answer_bytes(field, shards[0].extent.row_bytes);
        self.ticket.grow(count * (place.len() + answer_bytes))?;
        let mut sum = Vec::new();
        for shard in shards {
            let queries = self.ticket.cover(self.queries_for(shard, place.clone()).await?);
            let assignment = Assignment {
                engine: &shard.engine,
                query: Column::whole(queries.len() / count),
                answer: Column::whole(answer_bytes),
            };
            let term = self.place.answer(encoding.kind, &queries, vec![assignment]).await?;
            let field = field.clone();
            let added = move || {
                add(&field, &mut sum, &term.bytes);
                Ok(sum)
            };
            sum = offload(count * answer_bytes, added).await?;
        }
        Ok(sum)
    }

    /// The coefficients of `shard`'s rows, from what lies at `place` in each query.
    async fn queries_for(&self, shard: &Shard, place: Range<usize>) -> Result<Vec<u8>, Problem> {
        let field = self.shape.field.clone();
        let form = self.shape.encoding.form;
        let pitch = self.shape.query_bytes();
        let all = self.queries.clone();
        let stride = shard.extent.symbols * form.stripes;
        let range = shard.words.start * stride..shard.words.end * stride;
        offload(all.len(), move || {
            let queries = all.chunks(pitch).map(|query| &query[place.clone()]);
            Ok(cut(&field, form.coefficients, queries, range))
        })
        .await
    }
}

/// A reply of `length` bytes, with each part's answers in that part's column.
fn interleave(parts: &[(Column, Vec<u8>)], length: usize) -> Vec<u8> {
    let mut reply = vec![0; length];
    for (column, answers) in parts {
        for (index, answer) in answers.chunks(column.bytes.len()).enumerate() {
            reply[column.of(index)].copy_from_slice(answer);
        }
    }
    reply
}
