//! The middleware that requests pass through on their way to a handler: metrics, tokens and limits.

use std::{net::SocketAddr, sync::atomic::Ordering::Relaxed};

use axum::{
    extract::{ConnectInfo, MatchedPath, Request},
    middleware::Next,
    response::Response,
};
use tokio::time::Instant;

use super::{body, context::Shared};
use crate::{client::Client, connections::PastConnectionLimit, metrics::Metrics, problem::Problem};

/// The status under which nginx, too, counts a request whose client left.
const CLIENT_LEFT: u16 = 499;

/// Counts a request when it is dropped, which it is whether or not there was a reply.
struct Observed<'a> {
    metrics: &'a Metrics,
    route: String,
    start: Instant,
    status: u16,
}

impl Drop for Observed<'_> {
    fn drop(&mut self) {
        let route = std::mem::take(&mut self.route);
        let status = self.status;
        let seconds = self.start.elapsed().as_secs_f64();
        tracing::debug!(route, status, seconds, "replied");
        self.metrics.request(route, status, seconds);
    }
}

pub async fn observe(state: Shared, request: Request, next: Next) -> Response {
    // Only the pattern: the path itself is a stranger's text, of unbounded variety.
    let route = request.extensions().get::<MatchedPath>().map_or("none", |path| path.as_str());
    let metrics = &state.metrics;
    let start = Instant::now();
    let mut observed = Observed { metrics, route: route.into(), start, status: CLIENT_LEFT };
    let request = body::drain_when_dropped(request, start + state.settings.limits.body_timeout);
    let response = next.run(request).await;
    observed.status = response.status().as_u16();
    response
}

/// Checks the token, and tells the handlers who the client is.
pub async fn identify(
    state: Shared,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let peer = request.extensions().get::<ConnectInfo<SocketAddr>>();
    let client = match (state.credentials.authorize(request.headers())?, peer) {
        (Some(token), _) => Client::Token(token),
        (None, Some(peer)) => state.proxies.client(peer.ip(), request.headers()),
        (None, None) => Client::Unknown,
    };
    request.extensions_mut().insert(client);
    Ok(next.run(request).await)
}

pub async fn limit_connections(request: Request, next: Next) -> Result<Response, Problem> {
    if let Some(PastConnectionLimit(most)) = request.extensions().get() {
        let detail = format!("the server is at its limit of {most} connections: retry");
        return Err(Problem::Unavailable(detail));
    }
    Ok(next.run(request).await)
}

pub async fn hide_if_private(
    state: Shared,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if state.has_private_metrics.load(Relaxed) {
        return Err(Problem::NotFound("the metrics are not for clients".into()));
    }
    Ok(next.run(request).await)
}
