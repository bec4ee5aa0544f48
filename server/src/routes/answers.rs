//! `Q·W`: from a request to queries, and from answers to a reply.

use axum::{
    extract::{Query, Request, rejection::QueryRejection},
    http::header,
    response::{IntoResponse, Response},
};
use pirx::{
    field::{Coefficients, Field, Form},
    wire,
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Shared, Target, body, json, offload, openapi::Binary, shards};
use crate::{
    Limits,
    problem::{Problem, within},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
// A misspelt parameter would give the right answer to another question.
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// `field`: an element is one byte when the order is at most 256, else two, little-endian.
    /// `bits`: eight to a byte, lowest first, each query padded with zeros to a whole byte.
    #[param(value_type = Option<String>, nullable = false, pattern = "^(field|bits)$", default = "field")]
    coefficients: Option<Coefficients>,
    /// Cut each row into this many equal pieces. Coefficient `r·stripes + s` multiplies piece `s`
    /// of row `r`.
    #[param(nullable = false, minimum = 1, default = 1)]
    stripes: Option<usize>,
    /// The newest, if none is given.
    #[param(nullable = false)]
    version: Option<String>,
}

/// What a request's queries and answers look like.
#[derive(Clone)]
pub struct Shape {
    pub field: Field,
    pub form: Form,
    pub rows: usize,
    pub row_bytes: usize,
}

/// Multiply queries with the share.
#[utoipa::path(
    post,
    path = "/v1/databases/{name}/answers",
    params(Parameters),
    request_body(
        description = "One or more queries, each of `rows·stripes` coefficients.",
        content((Binary = "application/octet-stream"), (json::Queries = "application/json"))
    ),
    responses((
        status = 200,
        description = "Their answers, each one piece long, in the media type of the request.",
        content((Binary = "application/octet-stream"), (json::Answers = "application/json")),
        headers(("Pirx-Version" = String, description = "The version that answered."))
    ))
)]
pub(super) async fn answers(
    state: Shared,
    target: Target,
    parameters: Result<Query<Parameters>, QueryRejection>,
    request: Request,
) -> Result<Response, Problem> {
    let (Query(parameters), limits) = (parameters?, &state.settings.limits);
    let version = target.database.version(parameters.version.as_deref())?;
    let shards = version.select(target.shard)?;
    let shape = Shape {
        field: version.field().clone(),
        form: parameters.form(limits)?,
        rows: shards.iter().map(|shard| shard.rows.len()).sum(),
        row_bytes: version.row_bytes(),
    };
    let is_json = json::is_sent(request.headers());
    let body = request.into_body();

    let expected_bytes = match body::stated_length(&body, limits.body_bytes)? {
        Some(length) if !is_json => length + shape.reply_bytes(length, limits)?,
        length => length.unwrap_or(0),
    };
    let ticket = state.admission.admit(expected_bytes)?;
    let body = body::read(body, limits.body_bytes, limits, &ticket).await?;

    let queries = offload(body.len(), {
        let (shape, limits, ticket) = (shape.clone(), limits.clone(), ticket.clone());
        move || {
            let queries = if is_json { json::read(&body, &shape, &limits, &ticket)? } else { body };
            ticket.enqueue(shape.reply_bytes(queries.len(), &limits)?)?;
            shape.validate(&queries).map(|()| queries)
        }
    });
    let mut reply = shards::answer(&state, shards, &shape, queries.await?, &ticket).await?;
    if is_json {
        // Writing a number costs far more than copying it.
        reply = offload(16 * reply.len(), move || Ok(json::write(&reply, &shape))).await?;
    }
    let media_type = if is_json { json::MEDIA_TYPE } else { wire::BINARY };
    Ok(([(header::CONTENT_TYPE, media_type)], version.header(), ticket.cover(reply))
        .into_response())
}

impl Parameters {
    fn form(&self, limits: &Limits) -> Result<Form, Problem> {
        let stripes = self.stripes.unwrap_or(1);
        if stripes == 0 {
            let most = limits.stripes;
            return Err(Problem::Malformed(format!("stripes is 0: it must be from 1 to {most}")));
        }
        within(limits.stripes, stripes, "stripes")?;
        Ok(Form::new(self.coefficients.unwrap_or_default(), stripes))
    }
}

impl Shape {
    /// The coefficients in a query.
    pub fn pieces(&self) -> usize {
        self.rows * self.form.stripes
    }

    pub fn query_bytes(&self) -> usize {
        self.form.query_bytes(&self.field, self.rows)
    }

    pub fn answer_bytes(&self) -> usize {
        self.form.piece_bytes(&self.field, self.row_bytes)
    }

    /// The length of the answers to a body of this length, if it is one that can be answered.
    fn reply_bytes(&self, body_bytes: usize, limits: &Limits) -> Result<usize, Problem> {
        let (query_bytes, Form { coefficients, stripes, .. }) = (self.query_bytes(), self.form);
        if body_bytes == 0 || !body_bytes.is_multiple_of(query_bytes) {
            return Err(Problem::Malformed(format!(
                "the body has {body_bytes} bytes: it must be one or more queries of {query_bytes} \
                 bytes each ({coefficients} coefficients, rows = {}, stripes = {stripes})",
                self.rows
            )));
        }
        let count = body_bytes / query_bytes;
        within(limits.queries, count, "queries in the request")?;
        let reply_bytes = count.saturating_mul(self.answer_bytes());
        within(limits.reply_bytes, reply_bytes, "bytes in the reply").map(|()| reply_bytes)
    }

    fn validate(&self, queries: &[u8]) -> Result<(), Problem> {
        queries.chunks(self.query_bytes()).enumerate().try_for_each(|(index, query)| {
            let valid = self.form.coefficients.validate(&self.field, query, self.pieces());
            valid.map_err(|cause| Problem::Malformed(format!("query {index}: {cause}")))
        })
    }
}
