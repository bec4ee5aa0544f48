//! The HTTP routes, and what every request passes through.

mod answers;
mod body;
mod databases;
mod json;
mod openapi;
mod operations;
mod repair;
mod scatter;
mod shape;

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{self, FromRequestParts, MatchedPath, Path, Request},
    http::{HeaderName, HeaderValue, Method, Uri, header, request::Parts},
    middleware::{self, Next},
    response::Response,
    routing::{get, post},
};
use pirx::wire;
use serde::Deserialize;
use tokio::time::Instant;
use tower_http::cors::{AllowOrigin, CorsLayer};

use crate::{Error, State, catalog::Database, connections::PastConnectionLimit, problem::Problem};

/// Work on more bytes than this is done off the async threads.
const INLINE_BYTES: usize = 64 << 10;

/// The reply headers that a client reads.
const EXPOSED: [&str; 4] =
    [wire::VERSION_HEADER, wire::VERSIONS_HEADER, wire::SERVER_HEADER, "retry-after"];

type Shared = extract::State<Arc<State>>;

pub fn router(state: &Arc<State>, cors: Option<CorsLayer>) -> Router {
    let router = Router::new()
        .route("/v1/databases", get(databases::list))
        .route("/v1/databases/{name}", get(databases::describe))
        .route("/v1/databases/{name}/answers", post(answers::answers))
        .route("/v1/databases/{name}/repair", post(repair::repair))
        .route("/v1/databases/{name}/shards/{shard}/answers", post(answers::answers))
        .route("/v1/databases/{name}/shards/{shard}/repair", post(repair::repair))
        .route_layer(middleware::from_fn_with_state(state.clone(), limit_connections))
        .route("/metrics", get(operations::metrics))
        .route_layer(middleware::from_fn_with_state(state.clone(), authorize))
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
        .route("/openapi.json", get(openapi::document))
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(state.clone(), observe));
    cors.into_iter().fold(router, Router::layer).with_state(state.clone())
}

/// For a router that has the listener to itself: one that is mounted leaves this to its host.
pub fn with_fallback(router: Router, state: &Arc<State>) -> Router {
    let fallback = Router::new()
        .fallback(no_such_route)
        .layer(middleware::from_fn_with_state(state.clone(), observe));
    router.fallback_service(fallback)
}

async fn no_such_route(uri: Uri) -> Problem {
    Problem::NotFound(format!("there is no route {}: /openapi.json lists them", uri.path()))
}

async fn wrong_method(method: Method) -> Problem {
    Problem::WrongMethod(format!("this route does not take {method}: see the Allow header"))
}

async fn observe(state: Shared, request: Request, next: Next) -> Response {
    let start = Instant::now();
    // Only the pattern: the path itself is a stranger's text, of unbounded variety.
    let route = request.extensions().get::<MatchedPath>().map_or("none", |path| path.as_str());
    let route = route.to_owned();
    let request = body::drain_when_dropped(request, start + state.settings.limits.body_timeout);
    let response = next.run(request).await;
    let (status, seconds) = (response.status().as_u16(), start.elapsed().as_secs_f64());
    tracing::debug!(route, status, seconds, "replied");
    state.metrics.request(route, status, seconds);
    response
}

async fn authorize(state: Shared, request: Request, next: Next) -> Result<Response, Problem> {
    state.credentials().authorize(request.headers())?;
    Ok(next.run(request).await)
}

async fn limit_connections(
    state: Shared,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if request.extensions().get::<PastConnectionLimit>().is_some() {
        let most = state.settings.limits.connections;
        let detail = format!("the server is at its limit of {most} connections: retry");
        return Err(Problem::Unavailable(detail));
    }
    Ok(next.run(request).await)
}

/// The layer that lets pages from `origins` call the service, if there are any.
pub fn cors(origins: &[String]) -> Result<Option<CorsLayer>, Error> {
    let parse = |origin: &String| {
        let uri = origin.parse::<Uri>().unwrap_or_default();
        let bare =
            uri.scheme().zip(uri.authority()).map(|(scheme, host)| format!("{scheme}://{host}"));
        let bare = bare.filter(|bare| bare.eq_ignore_ascii_case(origin.trim_end_matches('/')));
        bare.and_then(|bare| HeaderValue::try_from(bare.to_lowercase()).ok()).ok_or_else(|| {
            Error::new(format!("{origin:?} is not an origin such as https://example.org, or *"))
        })
    };
    let allowed = if origins.iter().any(|origin| origin == "*") {
        AllowOrigin::any()
    } else {
        AllowOrigin::list(origins.iter().map(parse).collect::<Result<Vec<_>, _>>()?)
    };
    let layer = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE])
        .expose_headers(EXPOSED.map(HeaderName::from_static))
        .max_age(Duration::from_secs(3600));
    Ok((!origins.is_empty()).then_some(layer))
}

/// The database, and perhaps the shard, that a path names.
struct Target {
    database: Arc<Database>,
    shard: Option<usize>,
}

impl FromRequestParts<Arc<State>> for Target {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<State>) -> Result<Self, Problem> {
        #[derive(Deserialize)]
        struct Names {
            name: String,
            shard: Option<usize>,
        }
        let Path(Names { name, shard }) = Path::from_request_parts(parts, state).await?;
        Ok(Self { database: state.catalog.database(&name)?, shard })
    }
}

/// Does `work`, which takes time in proportion to `bytes`, without holding up other connections.
async fn offload<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    if bytes <= INLINE_BYTES { work() } else { tokio::task::spawn_blocking(work).await? }
}
