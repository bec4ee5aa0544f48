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

use super::{Front, metrics::Route};
use crate::{
    client::Client,
    connections::PastConnectionLimit,
    problem::Problem,
    routes::body,
    tokens::{Account, UNNAMED},
};

/// The name under which a request is counted if it has no valid token, and needs one.
const STRANGER: &str = "(unknown)";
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
    Work,
}

/// Who sent a request that has been let in.
#[derive(Clone)]
pub struct Caller {
    pub client: Client,
    /// That of its token, if the server has tokens.
    pub account: Option<Account>,
}

impl Caller {
    pub fn name(&self) -> &str {
        self.account.as_ref().map_or(UNNAMED, |account| &account.name)
    }
}

/// `routes`, with each request counted, and let through only if it has this `access`.
pub fn guarded<S: Clone + Send + Sync + 'static>(
    routes: Router<S>,
    front: &Arc<Front>,
    access: Access,
) -> Router<S> {
    routes.layer(from_fn_with_state((front.clone(), access), guard))
}

/// Counts `request`, and passes it on to `next` if it has the `access`.
pub async fn guard(
    extract::State((front, access)): extract::State<(Arc<Front>, Access)>,
    request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let route = Route(request.extensions().get::<MatchedPath>().cloned());
    let mut observed = Observed { front: &front, route, start, caller: None, status: CLIENT_LEFT };
    let mut request = body::drain_when_dropped(request, start + front.settings.limits.body_timeout);
    let response = match admit(&front, access, &mut request, &mut observed) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    observed.status = response.status().as_u16();
    if access == Access::Work && !response.status().is_success() {
        let name = observed.caller.as_ref().map_or(STRANGER, Caller::name);
        front.metrics.by_name.refusal(name, observed.status);
    }
    response
}

/// Refuses a `request` that lacks this `access`. Its handler and `observed` are told who the caller is.
fn admit(
    front: &Front,
    access: Access,
    request: &mut Request,
    observed: &mut Observed,
) -> Result<(), Problem> {
    if access == Access::Open {
        return Ok(());
    }
    let caller = identify(front, request)?;
    observed.caller = Some(caller.clone());
    if access == Access::Metrics && front.has_private_metrics.load(Relaxed) {
        return Err(Problem::NotFound("the metrics are not for clients".into()));
    }
    if access == Access::Work
        && let Some(&past_limit) = request.extensions().get::<PastConnectionLimit>()
    {
        return Err(past_limit.into());
    }
    request.extensions_mut().insert(caller);
    Ok(())
}

/// Checks the token of `request`, and says whom it is from.
fn identify(front: &Front, request: &Request) -> Result<Caller, Problem> {
    let account = front.credentials.authorize(request.headers())?;
    let client = match (&account, request.extensions().get::<ConnectInfo<SocketAddr>>()) {
        (Some(account), _) => Client::Token(account.token),
        (None, Some(peer)) => front.proxies.client(peer.ip(), request.headers()),
        (None, None) => Client::Unknown,
    };
    Ok(Caller { client, account })
}

/// Counts a request when it is dropped, which it is whether or not there was a reply.
struct Observed<'a> {
    front: &'a Front,
    route: Route,
    start: Instant,
    caller: Option<Caller>,
    status: u16,
}

impl Drop for Observed<'_> {
    fn drop(&mut self) {
        let seconds = self.start.elapsed().as_secs_f64();
        tracing::debug!(route = self.route.pattern(), status = self.status, seconds, "replied");
        self.front.metrics.request(&self.route, self.status, seconds);
    }
}
