//! The HTTP routes.

mod answers;
mod body;
mod context;
mod cors;
mod databases;
mod json;
mod layers;
mod openapi;
mod operations;
mod repair;
mod scatter;
mod shape;

use std::sync::Arc;

use axum::{
    Router,
    http::{Method, Uri},
    middleware::{from_fn, from_fn_with_state},
    routing::{get, post},
};
pub use cors::cors;
use layers::{hide_if_private, identify, limit_connections, observe};

use crate::{problem::Problem, state::State};

pub fn router(state: &Arc<State>) -> Router {
    let metrics =
        get(operations::metrics).route_layer(from_fn_with_state(state.clone(), hide_if_private));
    Router::new()
        .route("/v1/databases", get(databases::list))
        .route("/v1/databases/{name}", get(databases::describe))
        .route("/v1/databases/{name}/files/{file}", get(databases::side_file))
        .route("/v1/databases/{name}/answers", post(answers::answers))
        .route("/v1/databases/{name}/repair", post(repair::repair))
        .route("/v1/databases/{name}/shards/{shard}/answers", post(answers::answers))
        .route("/v1/databases/{name}/shards/{shard}/repair", post(repair::repair))
        .route_layer(from_fn(limit_connections))
        .route("/metrics", metrics)
        .route_layer(from_fn_with_state(state.clone(), identify))
        .merge(probes())
        .route("/openapi.json", get(openapi::document))
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn_with_state(state.clone(), observe))
        .with_state(state.clone())
}

pub fn for_operators(state: &Arc<State>) -> Router {
    probes().route("/metrics", get(operations::metrics)).with_state(state.clone())
}

fn probes() -> Router<Arc<State>> {
    Router::new()
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
}

pub fn fallback(state: &Arc<State>) -> Router {
    Router::new().fallback(no_such_route).layer(from_fn_with_state(state.clone(), observe))
}

async fn no_such_route(uri: Uri) -> Problem {
    Problem::NotFound(format!("there is no route {}: /openapi.json lists them", uri.path()))
}

async fn wrong_method(method: Method) -> Problem {
    Problem::WrongMethod(format!("this route does not take {method}: see the Allow header"))
}
