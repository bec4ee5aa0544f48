//! Answers from one shard, or from all of them as if the share were whole.

use std::sync::Arc;

use bytes::Bytes;
use pirx::wire::shards::{add, cut};

use super::{answers::Shape, offload};
use crate::{State, admission::Ticket, catalog::Shard, problem::Problem};

/// The answers to valid `queries`, which span the rows of `shards`.
pub async fn answer(
    state: &State,
    shards: &[Arc<Shard>],
    shape: &Shape,
    queries: Bytes,
    ticket: &Ticket,
) -> Result<Vec<u8>, Problem> {
    if let [shard] = shards {
        return state.batcher.answer(shard.engine().await?, shape.form, queries).await;
    }
    let reply_bytes = queries.len() / shape.query_bytes() * shape.answer_bytes();
    ticket.grow(queries.len() + reply_bytes)?;
    let mut sum = Vec::new();
    for shard in shards {
        let part = offload(queries.len(), {
            let (Shape { field, form, .. }, queries) = (shape.clone(), queries.clone());
            let range = shard.rows.start * form.stripes..shard.rows.end * form.stripes;
            let length = shape.query_bytes();
            move || Ok(cut(&field, form.coefficients, queries.chunks(length), range))
        });
        let part = ticket.cover(part.await?);
        let term = state.batcher.answer(shard.engine().await?, shape.form, part).await?;
        let field = shape.field.clone();
        let added = move || {
            add(&field, &mut sum, &term);
            Ok(sum)
        };
        sum = offload(reply_bytes, added).await?;
    }
    Ok(sum)
}
