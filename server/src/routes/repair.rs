//! Helps another server rebuild its share, by sending combinations of each word's symbols.

use std::{ops::Range, sync::Arc};

use axum::{
    Extension,
    extract::{Query, Request, rejection::QueryRejection},
    http::header,
    response::{IntoResponse, Response},
};
use pirx::{engine::Rows, field::Field, internal::query::Extent, internal::wire, matrix::Matrix};
use serde::Deserialize;
use tokio::{sync::Mutex, task::spawn_blocking};
use utoipa::IntoParams;

use super::{
    body::{self, Binary},
    context::{SharedState, Target, offload},
};
use crate::{
    catalog::Shard,
    front::Caller,
    problem::{Problem, within},
};

/// The most bytes that one turn of a repair reads, counted once for each row of its matrix.
const TURN_BYTES: usize = 1 << 20;
/// A shorter row counts as this long, for what it takes to set each word up.
const MIN_ROW_BYTES: usize = 4096;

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
    Extension(caller): Extension<Caller>,
    target: Target,
    which: Result<Query<Which>, QueryRejection>,
    request: Request,
) -> Result<Response, Problem> {
    if !state.front.settings.allow_repair {
        let detail = "this server does not help with repairs: start it with --allow-repair";
        return Err(Problem::Disabled(detail.into()));
    }
    let Query(which) = which?;
    let version = target.database.version(which.version.as_deref())?;
    let shards = version.select(target.shard, which.part.unwrap_or(0))?;
    let limits = &state.front.settings.limits;
    let Extent { symbols, row_bytes, .. } = shards[0].extent;

    // Room for a square matrix, however it is indented.
    let most = limits.body_bytes.min(4096 + 32 * symbols * symbols);
    let body = request.into_body();
    let ticket = state
        .front
        .admission
        .admit(caller.client, body::stated_length(&body, most)?.unwrap_or(0))?;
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

    let own_words = words.start - shard.words.start..words.end - shard.words.start;
    let rows = shard.engine.rows().clone();
    let combination =
        Combination { matrix, rows, words: own_words, reply: Vec::with_capacity(reply_bytes) };
    let reply = ticket.cover(combination.finish(&state.repair_turn).await?);
    Ok(([(header::CONTENT_TYPE, wire::BINARY)], target.database.headers(version), reply)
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

/// A repair under way: `matrix` times the symbols of each word, back to back.
struct Combination {
    matrix: Matrix,
    rows: Arc<Rows>,
    /// The words of `rows` that are still to be combined.
    words: Range<usize>,
    reply: Vec<u8>,
}

impl Combination {
    /// The whole reply. Repairs take `turns` on one thread, so that they leave the other cores to lookups, and
    /// a long one holds up no other.
    async fn finish(mut self, turns: &Arc<Mutex<()>>) -> Result<Vec<u8>, Problem> {
        while !self.words.is_empty() {
            let turn = turns.clone().lock_owned().await;
            let combined = spawn_blocking(move || {
                let _turn = turn;
                self.take_turn();
                self
            });
            self = combined.await?;
        }
        Ok(self.reply)
    }

    /// Combines the next few words.
    fn take_turn(&mut self) {
        let Self { matrix, rows, words, reply } = self;
        let row_bytes = rows.row_bytes();
        let word_bytes = matrix.columns() * row_bytes;
        let counted_bytes = matrix.rows() * matrix.columns() * row_bytes.max(MIN_ROW_BYTES);
        for word in words.take(TURN_BYTES.div_ceil(counted_bytes)) {
            let symbols: Vec<_> =
                rows.bytes()[word * word_bytes..][..word_bytes].chunks(row_bytes).collect();
            let start = reply.len();
            reply.resize(start + matrix.rows() * row_bytes, 0);
            let mut combined: Vec<_> = reply[start..].chunks_mut(row_bytes).collect();
            pirx::internal::combine(matrix, &symbols, &mut combined);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{
        FutureExt,
        future::{Either, join, select},
    };

    use super::*;

    #[tokio::test]
    async fn a_short_repair_goes_between_the_turns_of_a_long_one() {
        let field = Field::default();
        let bytes: Vec<_> = (0..=u8::MAX).cycle().take(2000).collect();
        let rows = Arc::new(Rows::new(&field, 1, &bytes).unwrap());
        let matrix = Matrix::from_rows(&field, &[[1u8]]).unwrap();
        let turns = Arc::new(Mutex::new(()));
        let repair = |words| {
            let combination = Combination {
                matrix: matrix.clone(),
                rows: rows.clone(),
                words,
                reply: Vec::new(),
            };
            Box::pin(combination.finish(&turns))
        };

        // The long repair queues for a turn, then the short one, and then this test. The test keeps
        // its turn, so that the long repair cannot end just because its thread is quick.
        let mut first = select(repair(0..2000), Box::pin(join(repair(7..9), turns.lock())));
        let while_they_queue = turns.lock().await;
        assert!((&mut first).now_or_never().is_none());
        drop(while_they_queue);

        let Either::Right(((short, own_turn), long)) = first.await else {
            panic!("the short repair waited for all of the long one");
        };
        drop(own_turn);
        assert_eq!(short.ok().unwrap(), [7, 8]);
        assert_eq!(long.await.ok().unwrap(), bytes);
    }
}
