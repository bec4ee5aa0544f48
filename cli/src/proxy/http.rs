//! Lookups as JSON over HTTP. `openapi.json` describes the routes.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::{self, Body, Bytes},
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use pirx::{internal::wire, table::Record};
use serde::{Deserialize, Serialize};

use super::{SharedClient, client::Refusal};

const MAX_BODY_BYTES: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// What a `Host` header may say, besides `localhost` and a loopback address.
pub struct Hosts {
    pub names: Vec<String>,
    /// Whether it may be any IP address.
    pub any_address: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LookupRequest {
    keys: Vec<String>,
}

#[derive(Serialize)]
struct LookupReply<'a> {
    version: &'a str,
    records: &'a [Vec<Record>],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    malformed: &'a [usize],
}

/// The proxy's routes, which answer only those who call it by one of `hosts`.
pub fn router(client: Arc<SharedClient>, hosts: Hosts) -> Router {
    let typed = |media_type| [(header::CONTENT_TYPE, media_type)];
    let metrics = async move |State(client): State<Arc<SharedClient>>| {
        (typed("text/plain; version=0.0.4"), client.metrics())
    };
    Router::new()
        .route("/v1/lookups", post(look_up))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get((typed("application/json"), include_str!("openapi.json"))))
        .method_not_allowed_fallback(async || {
            problem(StatusCode::METHOD_NOT_ALLOWED, "see /openapi.json")
        })
        .fallback(async || {
            problem(StatusCode::NOT_FOUND, "there is no such route: see /openapi.json")
        })
        .layer(middleware::from_fn_with_state(Arc::new(hosts), keep_pages_out))
        .with_state(client)
}

/// Refuses requests from web pages, which could reach loopback through a visitor's browser. A page
/// either sends its `Origin`, or has pointed its own name at loopback and so sends a foreign `Host`.
async fn keep_pages_out(State(hosts): State<Arc<Hosts>>, request: Request, next: Next) -> Response {
    if request.headers().contains_key(header::ORIGIN) {
        return problem(StatusCode::FORBIDDEN, "web pages may not call this proxy");
    }
    if !request.headers().get_all(header::HOST).iter().all(|host| hosts.allow(host)) {
        return problem(
            StatusCode::FORBIDDEN,
            "the Host header does not name this proxy: see --allow-host",
        );
    }
    next.run(request).await
}

impl Hosts {
    fn allow(&self, header: &HeaderValue) -> bool {
        let Ok(authority) = Authority::try_from(header.as_bytes()) else { return false };
        let host = authority.host().trim_matches(['[', ']']);
        let is_named = host.eq_ignore_ascii_case("localhost")
            || self.names.iter().any(|name| name.eq_ignore_ascii_case(host));
        is_named
            || host.parse().is_ok_and(|address: IpAddr| self.any_address || address.is_loopback())
    }
}

/// Why a request gets no records.
struct Rejection {
    status: StatusCode,
    detail: String,
}

impl Rejection {
    fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self { status, detail: detail.to_string() }
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Busy => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "too many keys are waiting")
            }
            Refusal::Failed(cause) => Self::new(StatusCode::BAD_GATEWAY, cause),
        }
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let mut response = problem(self.status, self.detail);
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}

/// `POST /v1/lookups`.
async fn look_up(
    State(client): State<Arc<SharedClient>>,
    body: Body,
) -> Result<Response, Rejection> {
    let keys = parse_keys(&read_body(body).await?)?;
    if keys.len() > client.max_keys as usize {
        let detail = format!("{} keys are past the limit of {}", keys.len(), client.max_keys);
        return Err(Rejection::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
    }

    let lookup = client.get(keys).await?;
    let reply = LookupReply {
        version: lookup.manifest.version(),
        records: &lookup.records,
        malformed: &lookup.malformed,
    };
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(reply)).into_response())
}

/// `GET /readyz`.
async fn readiness(State(client): State<Arc<SharedClient>>) -> Response {
    let readiness = client.freshness.readiness().await;
    let status = match readiness.problem {
        None => StatusCode::OK,
        Some(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    (status, [(header::CACHE_CONTROL, "no-store")], Json(readiness)).into_response()
}

async fn read_body(body: Body) -> Result<Bytes, Rejection> {
    let reading = body::to_bytes(body, MAX_BODY_BYTES);
    let Ok(outcome) = tokio::time::timeout(BODY_TIMEOUT, reading).await else {
        return Err(Rejection::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"));
    };
    outcome.map_err(|_| {
        let detail = format!("the body broke off, or is past the limit of {MAX_BODY_BYTES} bytes");
        Rejection::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
    })
}

fn parse_keys(json: &[u8]) -> Result<Vec<String>, Rejection> {
    const EXPECTED: &str = r#"the body must be JSON such as {"keys": ["a"]}"#;
    let request: LookupRequest = serde_json::from_slice(json).map_err(|cause| {
        Rejection::new(StatusCode::BAD_REQUEST, format!("{EXPECTED}: {:.200}", cause.to_string()))
    })?;
    // serde also takes a list in place of an object, which the interface does not allow.
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(Rejection::new(StatusCode::BAD_REQUEST, EXPECTED));
    }
    Ok(request.keys)
}

/// An error's reply, in the same form as a server's.
fn problem(status: StatusCode, detail: impl ToString) -> Response {
    let title = status.canonical_reason().unwrap_or_default().into();
    let body = Json(wire::Problem { title, status: status.as_u16(), detail: detail.to_string() });
    (status, [(header::CONTENT_TYPE, wire::PROBLEM)], body).into_response()
}
