//! Answers from one shard, or from all of them as if the share were whole.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;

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
    let mut sum = vec![0; reply_bytes];
    for shard in shards {
        let part = offload(queries.len(), {
            let (shape, queries, rows) = (shape.clone(), queries.clone(), shard.rows.clone());
            move || Ok(cut(&shape, &queries, rows))
        });
        let part = ticket.cover(part.await?);
        let term = state.batcher.answer(shard.engine().await?, shape.form, part).await?;
        let shape = shape.clone();
        sum = offload(reply_bytes, move || Ok(add(&shape, sum, &term))).await?;
    }
    Ok(sum)
}

/// Each query's coefficients for these rows.
fn cut(shape: &Shape, queries: &[u8], rows: Range<usize>) -> Vec<u8> {
    let (field, coefficients) = (&shape.field, shape.form.coefficients);
    let (start, end) = (rows.start * shape.form.stripes, rows.end * shape.form.stripes);
    // Bits may start within a byte.
    let skip = start % 8;
    let bytes = coefficients.bytes(field, start - skip)..coefficients.bytes(field, end);
    let part = |query: &[u8]| {
        let values = coefficients.decode(field, &query[bytes.clone()]);
        coefficients.encode(field, &values[skip..][..end - start])
    };
    queries.chunks(shape.query_bytes()).flat_map(part).collect()
}

fn add(shape: &Shape, mut sums: Vec<u8>, terms: &[u8]) -> Vec<u8> {
    let (field, encoding) = (&shape.field, shape.field.row_encoding());
    let answer_bytes = shape.answer_bytes();
    for (sum, term) in sums.chunks_mut(answer_bytes).zip(terms.chunks(answer_bytes)) {
        let pairs = encoding.decode(field, sum).into_iter().zip(encoding.decode(field, term));
        let values: Vec<_> = pairs.map(|(a, b)| field.add(a, b)).collect();
        sum.copy_from_slice(&encoding.encode(field, &values));
    }
    sums
}
