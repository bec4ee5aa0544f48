//! Hands a request's queries to each part and shard that they span, and puts the answers together.

use std::ops::Range;

use bytes::Bytes;
use futures_util::future::try_join_all;
use pirx::internal::wire::shards::{add, cut};

use super::{context::offload, shape::Asked};
use crate::{
    admission::Ticket,
    batch::{Encoded, Place},
    catalog::{Shard, Version},
    problem::Problem,
};

/// A request whose queries are valid, ready to be handed to the batcher.
pub struct Scatter<'a> {
    pub place: Place<'a>,
    pub shape: &'a Asked,
    pub queries: Bytes,
    pub ticket: &'a Ticket,
}

impl Scatter<'_> {
    /// The answers from the shard numbered `shard` of `version`, or with `None`, from all as if the
    /// share were whole.
    pub async fn answer(self, version: &Version, shard: Option<usize>) -> Result<Vec<u8>, Problem> {
        let count = self.queries.len() / self.shape.query_bytes();
        let reply_bytes = count * self.shape.answer_bytes();
        if self.shape.parts.len() > 1 {
            self.ticket.grow(reply_bytes)?;
        }
        let part = async |(part, place)| self.part(version.select(shard, part)?, place).await;
        let mut parts =
            try_join_all(self.shape.parts.clone().zip(self.shape.places()).map(part)).await?;
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let interleave = move || {
            let mut reply = Vec::with_capacity(reply_bytes);
            for query in 0..count {
                parts.iter().for_each(|all| {
                    reply.extend(&all[all.len() / count * query..][..all.len() / count])
                });
            }
            Ok(reply)
        };
        offload(reply_bytes, interleave).await
    }

    /// The answers to what lies at `place` in each query, which spans the rows of `shards`.
    async fn part(&self, shards: &[Shard], place: Range<usize>) -> Result<Vec<u8>, Problem> {
        let Asked { field, encoding, .. } = self.shape;
        let pitch = self.shape.query_bytes();
        let extent = shards[0].extent;
        let kind = encoding.kind;
        let ask =
            async |shard: &Shard, queries| self.place.answer(shard.engine.clone(), queries).await;
        if let [shard] = shards {
            return ask(shard, Encoded { kind, bytes: self.queries.clone(), pitch, place }).await;
        }
        let count = self.queries.len() / pitch;
        let reply_bytes = count * encoding.answer_bytes(field, extent.row_bytes);
        self.ticket.grow(count * place.len() + reply_bytes)?;
        let mut sum = Vec::new();
        for shard in shards {
            let own = offload(self.queries.len(), {
                let field = field.clone();
                let form = encoding.form;
                let queries = self.queries.clone();
                let place = place.clone();
                let stride = extent.symbols * form.stripes;
                let range = shard.words.start * stride..shard.words.end * stride;
                move || {
                    Ok(cut(
                        &field,
                        form.coefficients,
                        queries.chunks(pitch).map(|q| &q[place.clone()]),
                        range,
                    ))
                }
            });
            let bytes = self.ticket.cover(own.await?);
            let pitch = bytes.len() / count;
            let term = ask(shard, Encoded { kind, bytes, pitch, place: 0..pitch }).await?;
            let field = field.clone();
            let added = move || {
                add(&field, &mut sum, &term);
                Ok(sum)
            };
            sum = offload(reply_bytes, added).await?;
        }
        Ok(sum)
    }
}
