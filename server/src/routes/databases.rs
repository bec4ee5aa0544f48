//! What is served.

use axum::{
    Json,
    extract::{Query, rejection::QueryRejection},
};
use pirx::wire;
use serde::Deserialize;
use utoipa::IntoParams;

use super::context::{Shared, Target};
use crate::problem::Problem;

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
pub async fn list(state: Shared) -> Result<Json<wire::Databases>, Problem> {
    let limits = state.settings.limits.published();
    let databases = state.catalog.databases();
    let databases = databases.iter().map(|database| database.describe(None, limits));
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
    state: Shared,
    target: Target,
    which: Result<Query<WhichVersion>, QueryRejection>,
) -> Result<Json<wire::Database>, Problem> {
    let limits = state.settings.limits.published();
    target.database.describe(which?.version.as_deref(), limits).map(Json)
}
