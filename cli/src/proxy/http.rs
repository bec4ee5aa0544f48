//! Lookups as JSON over HTTP. `openapi.json` describes the routes.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::{
    Json, Router,
    body::{Body, Bytes},
    extract::{ConnectInfo, Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use futures_util::future::join_all;
use pirx::{client::Lookup, table::Record};
use pirx_server::internal::{
    ConnectionMetrics, PastConnectionLimit, Problem, Ticket, drain_when_dropped, read_body,
    stated_length, within,
};
use prometheus_client::{encoding::prometheus_text::encode, registry::Registry};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{
    Database, Lookups, dns,
    freshness::{Readiness, VersionMetrics},
};

const LOOKUPS: &str = "/v1/lookups";

/// All that the routes answer from.
pub struct Service {
    pub lookups: Arc<Lookups>,
    /// The first is the one that HTTP looks keys up in.
    pub databases: Vec<Arc<Database>>,
    pub dns: Option<Arc<dns::Responder>>,
    pub connections: ConnectionMetrics,
    pub hosts: Hosts,
}

type SharedService = State<Arc<Service>>;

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

/// The body of `/readyz`.
#[derive(Serialize)]
struct ReadinessReply {
    #[serde(flatten)]
    first: Readiness,
    /// The further databases that zones read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    others: Vec<Readiness>,
}

/// The proxy's routes.
pub fn router(service: Service) -> Router {
    let service = Arc::new(service);
    let description = ([(header::CONTENT_TYPE, "application/json")], include_str!("openapi.json"));
    Router::new()
        .route(LOOKUPS, post(look_up))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(description))
        .method_not_allowed_fallback(async || Problem::WrongMethod("see /openapi.json".into()))
        .fallback(async || Problem::NotFound("there is no such route: see /openapi.json".into()))
        .layer(middleware::from_fn_with_state(service.clone(), guard))
        .with_state(service)
}

/// Refuses requests from web pages, and lookups on a connection past the limit.
///
/// A page could reach loopback through a visitor's browser. It either sends its `Origin`, or has pointed
/// its own name at loopback and so sends a foreign `Host`.
async fn guard(
    State(service): SharedService,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let request = drain_when_dropped(request, Instant::now() + service.lookups.limits.body_timeout);
    if request.headers().contains_key(header::ORIGIN) {
        return Err(Problem::Disabled("web pages may not call this proxy".into()));
    }
    if !request.headers().get_all(header::HOST).iter().all(|host| service.hosts.allow(host)) {
        let detail = "the Host header does not name this proxy: see --allow-host";
        return Err(Problem::Disabled(detail.into()));
    }
    if request.uri().path() == LOOKUPS
        && let Some(&past_limit) = request.extensions().get::<PastConnectionLimit>()
    {
        return Err(past_limit.into());
    }
    Ok(next.run(request).await)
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

/// `POST /v1/lookups`.
async fn look_up(
    State(service): SharedService,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    body: Body,
) -> Result<Response, Problem> {
    let Lookups { limits, admission, max_keys, .. } = &*service.lookups;
    let stated = stated_length(&body, limits.body_bytes)?;
    let ticket = admission.admit(peer.ip().into(), stated.unwrap_or(0))?;
    let keys = parse_keys(&read_body(body, limits.body_bytes, limits, &ticket).await?)?;
    within(*max_keys as usize, keys.len(), "keys")?;

    let database = service.databases[0].clone();
    let most_bytes = limits.reply_bytes;
    let answering = async move {
        let lookup = database.get(keys, &ticket).await.found?;
        write_reply(&lookup, most_bytes, &ticket)
    };
    let json = tokio::spawn(answering).await??;
    let headers = [(header::CACHE_CONTROL, "no-store"), (header::CONTENT_TYPE, "application/json")];
    Ok((headers, json).into_response())
}

fn parse_keys(json: &[u8]) -> Result<Vec<String>, Problem> {
    const EXPECTED: &str = r#"the body must be JSON such as {"keys": ["a"]}"#;
    let request: LookupRequest = serde_json::from_slice(json)
        .map_err(|cause| Problem::Malformed(format!("{EXPECTED}: {:.200}", cause.to_string())))?;
    // serde also takes a list in place of an object, which the interface does not allow.
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(Problem::Malformed(EXPECTED.into()));
    }
    Ok(request.keys)
}

/// `lookup` as JSON of at most `most_bytes`, which keeps the room of `ticket` until it has been sent.
fn write_reply(lookup: &Lookup, most_bytes: usize, ticket: &Ticket) -> Result<Bytes, Problem> {
    let reply = LookupReply {
        version: lookup.manifest.version(),
        records: &lookup.records,
        malformed: &lookup.malformed,
    };
    let mut json = Bounded { bytes: Vec::new(), most_bytes };
    serde_json::to_writer(&mut json, &reply).map_err(|cause| {
        if cause.is_io() {
            Problem::PastLimit(format!("the reply is past the limit of {most_bytes} bytes"))
        } else {
            Problem::BadGateway(format!("a record is not JSON: {cause}"))
        }
    })?;
    // Compressed records take more than their blocks, for which the ticket has been charged.
    ticket.grow(json.bytes.len().saturating_sub(ticket.bytes()))?;
    Ok(ticket.cover(json.bytes))
}

/// A buffer that refuses to grow past a bound.
struct Bounded {
    bytes: Vec<u8>,
    most_bytes: usize,
}

impl io::Write for Bounded {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + more.len() > self.most_bytes {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.bytes.write(more)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `GET /readyz`.
async fn readiness(State(service): SharedService) -> Response {
    let patience = service.dns.is_some().then_some(dns::PATIENCE);
    let all = service.databases.iter().map(|database| database.readiness(patience));
    let mut others = join_all(all).await;
    let mut first = others.remove(0);
    first.problem = first.problem.or_else(|| others.iter().find_map(|other| other.problem.clone()));

    let status = match first.problem {
        None => StatusCode::OK,
        Some(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    let reply = ReadinessReply { first, others };
    (status, [(header::CACHE_CONTROL, "no-store")], Json(reply)).into_response()
}

/// `GET /metrics`, in Prometheus's text format.
async fn metrics(State(service): SharedService) -> Response {
    let mut all = Registry::with_prefix("pirx_proxy");
    service.lookups.register(&mut all);
    service.connections.register(&mut all);
    if let Some(dns) = &service.dns {
        dns.register(&mut all);
    }

    let versions = VersionMetrics::default();
    for database in &service.databases {
        let labels = Vec::from_iter(database.name.clone().map(|name| ("database", name)));
        database.freshness.measure(&versions, labels);
    }
    versions.register(&mut all);

    let mut text = String::new();
    encode(&mut text, &all).expect("text can be written to memory");
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response()
}
