//! The route that answers queries: it reads `Q` from a request, and replies with the product `Q·W`.

use std::time::Instant;

use axum::{
    Extension,
    body::Body,
    extract::{Query, Request, rejection::QueryRejection},
    http::{HeaderValue, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use pirx::internal::wire;
use tokio::task::spawn_blocking;

use super::{
    body::{self, Binary},
    context::{SharedState, Target, is_inline, offload},
    json,
    scatter::Scatter,
    shape::{RequestShape, ShapeParameters},
};
use crate::{Limits, admission::Ticket, front::Caller, problem::Problem};

/// Writing a byte of an answer as JSON takes about as long as copying this many.
const JSON_WORK: usize = 16;

/// Multiply queries with the share.
#[utoipa::path(
    post,
    path = "/v1/databases/{name}/answers",
    params(ShapeParameters),
    request_body(
        description = "One or more queries, each of `rows·stripes` coefficients or of the keys that stand for them.",
        content((Binary = "application/octet-stream"), (json::Body = "application/json"))
    ),
    responses((
        status = 200,
        description = "Their answers, each a piece for each word of a fold or for each bucket, in the media type of the request.",
        content((Binary = "application/octet-stream"), (json::Answers = "application/json")),
        headers(
            ("Pirx-Version" = String, description = "The version that answered."),
            ("Pirx-Versions" = String, description = "Every version held, newest first."),
            ("Pirx-Server" = usize, description = "The number of the share that answered.")
        )
    ))
)]
pub(super) async fn answers(
    state: SharedState,
    Extension(caller): Extension<Caller>,
    target: Target,
    parameters: Result<Query<ShapeParameters>, QueryRejection>,
    request: Request,
) -> Result<Response, Problem> {
    let Query(parameters) = parameters?;
    let client = caller.client;
    let limits = &state.front.settings.limits;
    let version = target.database.version(parameters.version.as_deref())?;
    let shape = parameters.shape(version, target.shard, limits)?;
    let media = if json::is_sent(request.headers()) { Media::Json } else { Media::Binary };
    if media == Media::Json {
        json::check(&shape)?;
    }
    let body = request.into_body();

    // Refuse whatever can be refused before the body is read.
    let expected_bytes = match body::stated_length(&body, limits.body_bytes)? {
        Some(length) if media == Media::Binary => length + shape.working_bytes(length, limits)?,
        length => length.unwrap_or(0),
    };
    let cut = shape.encoding.cut(shape.extents[0].symbols);
    state.quota.charge(client, 0, Instant::now())?;
    state.batcher.has_time(client, cut, shape.parts.len())?;
    let ticket = state.front.admission.admit(client, expected_bytes)?;
    let body = body::read(body, limits.body_bytes, limits, &ticket).await?;

    // Parsing and validating a large body would hold up this thread's other connections.
    let queries = if is_inline(body.len()) {
        accept(body, media, &shape, limits, &ticket)?
    } else {
        let shape = shape.clone();
        let limits = limits.clone();
        let ticket = ticket.clone();
        spawn_blocking(move || accept(body, media, &shape, &limits, &ticket)).await??
    };
    let count = queries.len() / shape.query_bytes();
    state.quota.charge(client, count.saturating_mul(shape.cost.total), Instant::now())?;

    let engine = version.select(target.shard, shape.parts.start)?[0].engine.clone();
    version.note_query();
    let place = state.batcher.enter(client, engine, cut, shape.cost);
    let scatter = Scatter { place, shape: &shape, queries, ticket: &ticket };
    let mut reply = scatter.answer(version, target.shard).await?;
    if media == Media::Json {
        let work = JSON_WORK * reply.bytes.len();
        reply = offload(work, move || Ok(json::write(&reply.bytes, &shape).into())).await?;
    }

    state.front.metrics.by_name.work(caller.name(), count);
    let content_type = [(header::CONTENT_TYPE, HeaderValue::from_static(media.name()))];
    let body = Body::from(ticket.cover(reply));
    Ok((content_type, target.database.headers(version), body).into_response())
}

/// How a request's queries are written, and so its answers too.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Media {
    Binary,
    Json,
}

impl Media {
    fn name(self) -> &'static str {
        match self {
            Self::Binary => wire::BINARY,
            Self::Json => json::MEDIA_TYPE,
        }
    }
}

/// The queries in `body`, once they have a place in the queue and are known to be valid.
fn accept(
    body: Bytes,
    media: Media,
    shape: &RequestShape,
    limits: &Limits,
    ticket: &Ticket,
) -> Result<Bytes, Problem> {
    let queries = match media {
        Media::Binary => body,
        Media::Json => json::read(&body, shape, limits, ticket)?,
    };
    ticket.enqueue(shape.working_bytes(queries.len(), limits)?)?;
    shape.validate(&queries)?;
    Ok(queries)
}
