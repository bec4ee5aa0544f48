//! The OpenAPI document, made from the handlers and the types that they read and write.

use std::sync::LazyLock;

use axum::Json;
use pirx::internal::wire;
use utoipa::{
    OpenApi, PartialSchema, ToSchema,
    openapi::{
        self, Content, Ref, RefOr, Required, ResponseBuilder, Schema,
        path::{Operation, ParameterBuilder, ParameterIn, PathItem},
        security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
    },
};

use super::{answers, databases, operations, repair};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "pirx",
        description = "Private information retrieval: the product of queries with a share."
    ),
    paths(
        databases::list,
        databases::describe,
        databases::side_file,
        answers::answers,
        repair::repair,
        operations::health,
        operations::readiness,
        operations::metrics,
        document
    ),
    components(schemas(wire::Problem))
)]
struct Routes;

/// This document.
#[utoipa::path(
    get,
    path = "/openapi.json",
    responses((status = 200, description = "OpenAPI 3.1.", body = Object))
)]
pub async fn document() -> Json<&'static openapi::OpenApi> {
    static DOCUMENT: LazyLock<openapi::OpenApi> = LazyLock::new(build);
    Json(&DOCUMENT)
}

/// Adds to the handlers' own accounts what the router and its layers do.
fn build() -> openapi::OpenApi {
    let mut document = Routes::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    let paths = &mut document.paths.paths;
    for route in ["answers", "repair"] {
        let twin = for_one_shard(&paths[&format!("/v1/databases/{{name}}/{route}")], route);
        paths.insert(format!("/v1/databases/{{name}}/shards/{{shard}}/{route}"), twin);
    }
    for (path, item) in paths {
        complete(path, item);
    }
    document
}

/// The account of `route` for one shard, from its account for the `whole` share.
fn for_one_shard(whole: &PathItem, route: &str) -> PathItem {
    let mut twin = whole.clone();
    if let Some(operation) = &mut twin.post {
        operation.operation_id = Some(format!("shard_{route}"));
        operation.description = Some("For one shard's range of rows.".into());
        add_path_parameter(operation, "shard", usize::schema());
    }
    twin
}

/// Adds to the account of `path` the database's name, the token, and each problem that it may reply with.
fn complete(path: &str, item: &mut PathItem) {
    let guarded = path.starts_with("/v1") || path == "/metrics";
    let named = path.contains('{');
    let posted = item.post.is_some();
    let Some(operation) = item.get.as_mut().or(item.post.as_mut()) else { return };
    if named {
        add_path_parameter(operation, "name", String::schema());
    }
    if guarded {
        let token = SecurityRequirement::new("token", [""; 0]);
        operation.security = Some(vec![SecurityRequirement::default(), token]);
    }
    let problems = [
        ("400", named, "The request is malformed."),
        ("401", guarded, "The server needs a token."),
        ("403", path.ends_with("repair"), "The server does not help with repairs."),
        ("404", named, "There is no such database, shard or file here."),
        ("408", posted, "The body came too slowly."),
        ("409", named, "That version is not held."),
        ("413", posted, "The request is past a limit."),
        ("429", path.ends_with("answers"), "The client is past its quota."),
        ("500", posted, "The server could not compute a right answer."),
        ("503", path.starts_with("/v1") || path == "/readyz", "Overloaded or stopping."),
    ];
    for (status, _, meaning) in problems.into_iter().filter(|&(_, possible, _)| possible) {
        let content = Content::new(Some(Ref::from_schema_name(wire::Problem::name())));
        let response = ResponseBuilder::new().description(meaning).content(wire::PROBLEM, content);
        operation.responses.responses.insert(status.into(), response.into());
    }
}

fn add_path_parameter(operation: &mut Operation, name: &str, schema: RefOr<Schema>) {
    let parameter = ParameterBuilder::new()
        .name(name)
        .parameter_in(ParameterIn::Path)
        .required(Required::True)
        .schema(Some(schema));
    operation.parameters.get_or_insert_default().insert(0, parameter.build().into());
}
