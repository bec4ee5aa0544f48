//! The HTTP routes, with a file for each group of handlers.
//!
//! Every request first passes the guard in `front`. A query then goes to `answers`, which reads its `shape`
//! and its `body`, and has `scatter` hand it to the batcher.

mod answers;
pub mod body;
mod context;
mod databases;
mod json;
mod openapi;
mod operations;
mod repair;
mod scatter;
mod shape;

use std::sync::Arc;

use axum::{
    Router,
    handler::Handler,
    http::{Method, Uri},
    middleware::from_fn_with_state,
    routing::{get, post},
};

use crate::{
    front::{Access, guard, guarded},
    problem::Problem,
    state::ServiceState,
};

/// Every route that clients may use.
pub fn router(state: &Arc<ServiceState>) -> Router {
    let databases = Router::new()
        .route("/v1/databases", get(databases::list))
        .route("/v1/databases/{name}", get(databases::describe))
        .route("/v1/databases/{name}/files/{file}", get(databases::side_file))
        .route("/v1/databases/{name}/answers", post(answers::answers))
        .route("/v1/databases/{name}/repair", post(repair::repair))
        .route("/v1/databases/{name}/shards/{shard}/answers", post(answers::answers))
        .route("/v1/databases/{name}/shards/{shard}/repair", post(repair::repair));
    let metrics = Router::new().route("/metrics", get(operations::metrics));
    let open = probes().route("/openapi.json", get(openapi::document));

    // The open routes come last, so that it is their guard which a path without a route meets.
    guarded(databases, &state.front, Access::Work)
        .merge(guarded(metrics, &state.front, Access::Metrics))
        .merge(guarded(open, &state.front, Access::Open))
        .method_not_allowed_fallback(
            wrong_method.layer(from_fn_with_state((state.front.clone(), Access::Open), guard)),
        )
        .with_state(state.clone())
}

/// The metrics and the probes, unguarded, for a listener of their own.
pub fn for_operators(state: &Arc<ServiceState>) -> Router {
    probes().route("/metrics", get(operations::metrics)).with_state(state.clone())
}

fn probes() -> Router<Arc<ServiceState>> {
    Router::new()
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
}

/// The reply to a path that has no route.
pub fn fallback(state: &Arc<ServiceState>) -> Router {
    guarded(Router::new().fallback(no_such_route), &state.front, Access::Open)
}

async fn no_such_route(uri: Uri) -> Problem {
    Problem::NotFound(format!("there is no route {}: /openapi.json lists them", uri.path()))
}

pub async fn wrong_method(method: Method) -> Problem {
    Problem::WrongMethod(format!("this route does not take {method}: see the Allow header"))
}
