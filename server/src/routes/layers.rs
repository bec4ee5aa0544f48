//! The one layer that a request passes through on its way to a handler: metrics, then tokens, then limits.
//!
//! axum clones and boxes all that is inside a layer for each request, so three layers would cost a server
//! more than checking a query's answer does.

use std::{
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use axum::{
    Router,
    extract::{self, ConnectInfo, MatchedPath, Request},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
};
use tokio::time::Instant;

use super::body;
use crate::{
    client::Client,
    connections::PastConnectionLimit,
    metrics::{Metrics, Route},
    problem::Problem,
    state::ServiceState,
};

/// The status under which nginx, too, counts a request whose client left.
const CLIENT_LEFT: u16 = 499;

/// Who may use a route.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Anyone, even on a connection past the limit.
    Open,
    /// A client with a token, if the server has tokens, unless the metrics have a listener of their own.
    Metrics,
    /// A client with a token, if the server has tokens, on a connection within the limit.
    Database,
}

/// `routes`, with each request counted, and let through only if it has this `access`.
pub fn guarded<S: Clone + Send + Sync + 'static>(
    routes: Router<S>,
    state: &Arc<ServiceState>,
    access: Access,
) -> Router<S> {
    routes.layer(from_fn_with_state((state.clone(), access), guard))
}

/// Counts `request`, and passes it on to `next` if it has the `access`.
pub async fn guard(
    extract::State((state, access)): extract::State<(Arc<ServiceState>, Access)>,
    request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let route = Route(request.extensions().get::<MatchedPath>().cloned());
    let mut observed = Observed { metrics: &state.metrics, route, start, status: CLIENT_LEFT };
    let mut request = body::drain_when_dropped(request, start + state.settings.limits.body_timeout);
    let response = match admit(&state, access, &mut request) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    observed.status = response.status().as_u16();
    response
}

/// Refuses a `request` that lacks this `access`, and otherwise tells its handler who the client is.
fn admit(state: &ServiceState, access: Access, request: &mut Request) -> Result<(), Problem> {
    if access == Access::Open {
        return Ok(());
    }
    let client = identify(state, request)?;
    if access == Access::Metrics && state.has_private_metrics.load(Relaxed) {
        return Err(Problem::NotFound("the metrics are not for clients".into()));
    }
    if access == Access::Database
        && let Some(&past_limit) = request.extensions().get::<PastConnectionLimit>()
    {
        return Err(past_limit.into());
    }
    request.extensions_mut().insert(client);
    Ok(())
}

/// Checks the token of `request`, and says which client it is from.
fn identify(state: &ServiceState, request: &Request) -> Result<Client, Problem> {
    let peer = request.extensions().get::<ConnectInfo<SocketAddr>>();
    Ok(match (state.credentials.authorize(request.headers())?, peer) {
        (Some(token), _) => Client::Token(token),
        (None, Some(peer)) => state.proxies.client(peer.ip(), request.headers()),
        (None, None) => Client::Unknown,
    })
}

/// Counts a request when it is dropped, which it is whether or not there was a reply.
struct Observed<'a> {
    metrics: &'a Metrics,
    route: Route,
    start: Instant,
    status: u16,
}

impl Drop for Observed<'_> {
    fn drop(&mut self) {
        let seconds = self.start.elapsed().as_secs_f64();
        tracing::debug!(route = self.route.pattern(), status = self.status, seconds, "replied");
        self.metrics.request(&self.route, self.status, seconds);
    }
}
