//! The routes that say what is served: the list of databases, each one's description, and its side files.

use axum::{
    Json,
    extract::{
        Path, Query,
        rejection::{PathRejection, QueryRejection},
    },
    http::header,
    response::{IntoResponse, Response},
};
use pirx::internal::DeviceExt;
use pirx::internal::wire;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    body::Binary,
    context::{SharedState, Target},
};
use crate::{catalog::Database, problem::Problem, state::ServiceState};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WhichVersion {
    /// The newest, if none is given.
    #[param(nullable = false)]
    version: Option<String>,
}

/// List the databases.
#[utoipa::path(
    get,
    path = "/v1/databases",
    responses((status = 200, description = "The newest version of each.", body = wire::Databases))
)]
pub async fn list(state: SharedState) -> Result<Json<wire::Databases>, Problem> {
    let databases = state.catalog.databases();
    let served = databases.iter().filter(|database| database.versions().next().is_some());
    let databases = served.map(|database| description(&state, database, None));
    Ok(Json(wire::Databases { databases: databases.collect::<Result<_, _>>()? }))
}

/// Describe a database.
#[utoipa::path(
    get,
    path = "/v1/databases/{name}",
    params(WhichVersion),
    responses((status = 200, description = "One version of it.", body = wire::Database))
)]
pub(super) async fn describe(
    state: SharedState,
    target: Target,
    which: Result<Query<WhichVersion>, QueryRejection>,
) -> Result<Json<wire::Database>, Problem> {
    description(&state, &target.database, which?.version.as_deref()).map(Json)
}

fn description(
    state: &ServiceState,
    database: &Database,
    version: Option<&str>,
) -> Result<wire::Database, Problem> {
    let described = database.describe(version, state.front.settings.limits.published())?;
    let is_on_cpu = database.version(version)?.engines().all(|(_, engine)| engine.health().retired);
    let backend = if is_on_cpu { "cpu" } else { state.catalog.device().label() };
    let follow_failures = state.metrics.follow_failures.get().try_into().unwrap_or(u32::MAX);
    Ok(wire::Database { backend: Some(backend.into()), follow_failures, ..described })
}

/// Fetch a side file.
#[utoipa::path(
    get,
    path = "/v1/databases/{name}/files/{file}",
    params(
        ("file" = String, Path, description = "`side-`, and the first 16 digits of its digest."),
        WhichVersion
    ),
    responses((
        status = 200,
        description = "The whole file, which the manifest authenticates.",
        content((Binary = "application/octet-stream"))
    ))
)]
pub(super) async fn side_file(
    target: Target,
    names: Result<Path<(String, String)>, PathRejection>,
    which: Result<Query<WhichVersion>, QueryRejection>,
) -> Result<Response, Problem> {
    let Path((_, file)) = names?;
    let version = target.database.version(which?.version.as_deref())?;
    let headers = target.database.headers(version);
    Ok(([(header::CONTENT_TYPE, wire::BINARY)], headers, version.side_file(&file)?).into_response())
}
