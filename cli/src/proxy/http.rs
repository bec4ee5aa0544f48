//! Lookups as JSON over HTTP. `openapi.json` describes the routes.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::{self, Body},
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use pirx::{internal::wire, table::Record};
use serde::{Deserialize, Serialize};

use super::{Lookups, lookups::Refusal};

const MAX_BODY_BYTES: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// What a `Host` header may say, besides `localhost` and a loopback address.
pub struct Hosts {
    pub names: Vec<String>,
    pub any_address: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Asked {
    keys: Vec<String>,
}

#[derive(Serialize)]
struct Found<'a> {
    version: &'a str,
    records: &'a [Vec<Record>],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    malformed: &'a [usize],
}

pub fn router(lookups: Arc<Lookups>, hosts: Hosts) -> Router {
    let typed = |media_type| [(header::CONTENT_TYPE, media_type)];
    let metrics = async move |State(lookups): State<Arc<Lookups>>| {
        (typed("text/plain; version=0.0.4"), lookups.metrics())
    };
    Router::new()
        .route("/v1/lookups", post(look_up))
        .route("/healthz", get("ok\n"))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get((typed("application/json"), include_str!("openapi.json"))))
        .method_not_allowed_fallback(async || {
            problem(StatusCode::METHOD_NOT_ALLOWED, "see /openapi.json")
        })
        .fallback(async || {
            problem(StatusCode::NOT_FOUND, "there is no such route: see /openapi.json")
        })
        .layer(middleware::from_fn_with_state(Arc::new(hosts), keep_pages_out))
        .with_state(lookups)
}

/// A web page could reach loopback through its visitor's browser, from its own origin or by a name that it rebinds.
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
        let names = self.names.iter().map(String::as_str);
        names.chain(["localhost"]).any(|name| name.eq_ignore_ascii_case(host))
            || host.parse().is_ok_and(|address: IpAddr| self.any_address || address.is_loopback())
    }
}

async fn look_up(State(lookups): State<Arc<Lookups>>, body: Body) -> Response {
    let json = match tokio::time::timeout(BODY_TIMEOUT, body::to_bytes(body, MAX_BODY_BYTES)).await
    {
        Ok(Ok(json)) => json,
        Ok(Err(_)) => {
            return problem(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body broke off, or is past the limit of {MAX_BODY_BYTES} bytes"),
            );
        }
        Err(_) => return problem(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"),
    };
    // serde would also take a list for the object.
    let keys = match serde_json::from_slice(&json) {
        Ok(Asked { keys }) if json.trim_ascii_start().starts_with(b"{") => keys,
        other => {
            let cause = other
                .err()
                .map(|cause| format!(": {:.200}", cause.to_string()))
                .unwrap_or_default();
            return problem(
                StatusCode::BAD_REQUEST,
                format!(r#"the body must be JSON such as {{"keys": ["a"]}}{cause}"#),
            );
        }
    };
    if keys.len() > lookups.max_keys as usize {
        return problem(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("{} keys are past the limit of {}", keys.len(), lookups.max_keys),
        );
    }
    match lookups.get(keys).await {
        Ok(found) => {
            let found = Json(Found {
                version: found.manifest.version(),
                records: &found.records,
                malformed: &found.malformed,
            });
            ([(header::CACHE_CONTROL, "no-store")], found).into_response()
        }
        Err(Refusal::Failed(cause)) => problem(StatusCode::BAD_GATEWAY, cause),
        Err(Refusal::Busy) => (
            [(header::RETRY_AFTER, "1")],
            problem(StatusCode::SERVICE_UNAVAILABLE, "too many keys are waiting"),
        )
            .into_response(),
    }
}

fn problem(status: StatusCode, detail: impl ToString) -> Response {
    let title = status.canonical_reason().unwrap_or_default().into();
    let body = Json(wire::Problem { title, status: status.as_u16(), detail: detail.to_string() });
    (status, [(header::CONTENT_TYPE, wire::PROBLEM)], body).into_response()
}
