//! Helps another server rebuild its share, by sending combinations of each word's symbols.

use std::ops::Range;

use axum::{
    Extension,
    extract::{Query, Request, rejection::QueryRejection},
    http::header,
    response::{IntoResponse, Response},
};
use pirx::{field::Field, internal::query::Extent, internal::wire, matrix::Matrix};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    body::{self, Binary},
    context::{SharedState, Target, offload},
};
use crate::{
    catalog::Shard,
    client::Client,
    problem::{Problem, within},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Which {
    /// The part of the table.
    #[param(nullable = false, default = 0)]
    part: Option<usize>,
    /// The newest, if none is given.
    #[param(nullable = false)]
    version: Option<String>,
}

/// Combine each word's symbols, for `pirx repair`.
#[utoipa::path(
    post,
    path = "/v1/databases/{name}/repair",
    params(Which),
    request_body = wire::Repair,
    responses((
        status = 200,
        description = "Word after word, the matrix times its symbols.",
        content((Binary = "application/octet-stream")),
        headers(("Pirx-Version" = String, description = "The version that answered."))
    ))
)]
pub(super) async fn repair(
    state: SharedState,
    Extension(client): Extension<Client>,
    target: Target,
    which: Result<Query<Which>, QueryRejection>,
    request: Request,
) -> Result<Response, Problem> {
    if !state.settings.allow_repair {
        let detail = "this server does not help with repairs: start it with --allow-repair";
        return Err(Problem::Disabled(detail.into()));
    }
    let Query(which) = which?;
    let version = target.database.version(which.version.as_deref())?;
    let shards = version.select(target.shard, which.part.unwrap_or(0))?;
    let limits = &state.settings.limits;
    let Extent { symbols, row_bytes, .. } = shards[0].extent;

    // Room for a square matrix, however it is indented.
    let most = limits.body_bytes.min(4096 + 32 * symbols * symbols);
    let body = request.into_body();
    let ticket = state.admission.admit(client, body::stated_length(&body, most)?.unwrap_or(0))?;
    let body = body::read(body, most, limits, &ticket).await?;
    let field = version.field().clone();
    let (words, matrix) = offload(body.len(), move || parse(&body, &field, symbols)).await?;

    let shard = shard_holding(shards, &words)?;
    let reply_bytes = words.len() * matrix.rows() * row_bytes;
    // A word cannot be split, so one is always within the limit.
    if words.len() > 1 {
        within(limits.reply_bytes, reply_bytes, "bytes in the reply")?;
    }
    ticket.enqueue(reply_bytes)?;

    let rows = shard.engine.rows().clone();
    let offset = |word: usize| (word - shard.words.start) * symbols * row_bytes;
    let bytes = offset(words.start)..offset(words.end);
    // One at a time, so that repairs leave the other cores to lookups.
    let turn = state.repair_turn.clone().lock_owned().await;
    let reply = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        ticket.cover(combine_words(&matrix, &rows.bytes()[bytes], row_bytes))
    });
    Ok(([(header::CONTENT_TYPE, wire::BINARY)], target.database.headers(version), reply.await?)
        .into_response())
}

/// The words and the matrix of the request in `body`, for a share over `field` with `symbols` rows in a word.
fn parse(body: &[u8], field: &Field, symbols: usize) -> Result<(Range<usize>, Matrix), Problem> {
    let wire::Repair { words, matrix } = serde_json::from_slice(body)
        .map_err(|cause| Problem::Malformed(format!("the body is no repair request: {cause}")))?;
    if !(1..=symbols).contains(&matrix.len()) || matrix.iter().any(|row| row.len() != symbols) {
        let detail = format!("the matrix must have 1 to {symbols} rows of {symbols} elements");
        return Err(Problem::Malformed(detail));
    }
    Ok((words, Matrix::from_rows(field, &matrix)?))
}

/// The one of `shards` that holds all of `words`, of which there must be at least one.
fn shard_holding<'a>(shards: &'a [Shard], words: &Range<usize>) -> Result<&'a Shard, Problem> {
    let holds = |shard: &&Shard| shard.words.contains(&words.start) && words.end <= shard.words.end;
    if !words.is_empty()
        && let Some(shard) = shards.iter().find(holds)
    {
        return Ok(shard);
    }
    let held: Vec<_> = shards.iter().map(|shard| &shard.words).collect();
    Err(Problem::Malformed(format!("words {words:?} must be one or more within one of {held:?}")))
}

/// `matrix` times the symbols of each of `words`, back to back.
fn combine_words(matrix: &Matrix, words: &[u8], row_bytes: usize) -> Vec<u8> {
    let words = words.chunks(matrix.columns() * row_bytes);
    let mut reply = vec![0; words.len() * matrix.rows() * row_bytes];
    for (word, combined) in words.zip(reply.chunks_mut(matrix.rows() * row_bytes)) {
        let symbols: Vec<_> = word.chunks(row_bytes).collect();
        pirx::internal::combine(
            matrix,
            &symbols,
            &mut combined.chunks_mut(row_bytes).collect::<Vec<_>>(),
        );
    }
    reply
}
