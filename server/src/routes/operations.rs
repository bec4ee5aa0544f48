//! Routes for whoever runs the server.

use axum::{Extension, response::Response};

use super::context::SharedState;
use crate::{front::Caller, problem::Problem};

/// Whether the process is alive.
#[utoipa::path(
    get,
    path = "/healthz",
    responses((status = 200, description = "It is.", body = String))
)]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Whether to send it work.
#[utoipa::path(
    get,
    path = "/readyz",
    responses((status = 200, description = "It can answer. A line follows for each database that has expired.", body = String))
)]
pub async fn readiness(state: SharedState) -> Result<String, Problem> {
    state.front.check_ready()?;

    // An expired version leaves the server ready. Only the publisher can mend it, and a server that its
    // balancer had dropped could not even tell clients why they fail.
    let expired =
        state.catalog.expired().into_iter().map(|(_, warning)| format!("warning: {warning}\n"));
    Ok(["ok\n".into()].into_iter().chain(expired).collect())
}

/// Metrics for Prometheus.
#[utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, description = "The text format, version 0.0.4.", body = String))
)]
pub async fn metrics(state: SharedState, reader: Option<Extension<Caller>>) -> Response {
    state.front.metrics_reply(reader.as_deref(), |all| {
        state.metrics.register(all, state.batcher.depth(), &state.catalog);
    })
}
