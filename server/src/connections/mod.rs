//! Accepts connections and bounds them: their number, their memory, and how long a client may stall.

mod seats;
mod timed;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{Router, extract::ConnectInfo};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
    service::TowerToHyperService,
};
use seats::{Seat, Seats};
use timed::TimedWrites;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};

use crate::{Limits, state::ServiceState};

/// The most connections past the limit that get one reply each: a 503, or the answer to a probe.
const SPARE: usize = 256;
/// The files that the process needs for itself, such as those of a share that it reloads.
const OWN_FILES: usize = 256;
/// The most that is buffered for a connection.
const BUFFER_BYTES: usize = 64 << 10;
/// The longest that a request's headers can be.
const HEADER_BYTES: usize = 16 << 10;
/// The most connections to a listener for operators.
const OPERATORS: usize = 16;

/// Marks the requests of a connection past the limit on connections, and holds that limit.
#[derive(Clone, Copy)]
pub struct PastConnectionLimit(pub usize);

/// Whom a listener is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    Clients,
    /// Whoever reads the metrics and the probes: a few connections, without TLS.
    Operators,
}

/// Serves `router` on `listener` until `stop` completes, and then gives open requests five seconds
/// to end. `audience` decides the limit on connections, and whether TLS applies.
pub async fn serve(
    state: &Arc<ServiceState>,
    audience: Audience,
    router: Router,
    listener: TcpListener,
    stop: impl Future<Output = ()>,
) {
    let graceful = GracefulShutdown::new();
    tokio::select! {
        () = accept(state, audience, router, listener, &graceful) => {}
        () = stop => {}
    }
    // By now all admitted work is done, so a connection that is still open is sending a reply or has stalled.
    timeout(Duration::from_secs(5), graceful.shutdown()).await.ok();
}

/// How many connections a listener takes.
struct Room {
    /// The limit on connections.
    most: usize,
    /// The connections past that limit, which get one reply each.
    spare: usize,
}

/// Room for the `wanted` connections, or for as many as leave the process files to work with.
fn room(wanted: usize) -> Room {
    #[cfg(unix)]
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    let files = None::<u64>;
    let files = files.map_or(usize::MAX, |files| files.try_into().unwrap_or(usize::MAX));
    let free = files - OWN_FILES.min(files / 2);
    let spare = SPARE.min(free / 4).max(1);
    let most = wanted.min(free - spare).max(1);
    if most < wanted {
        tracing::warn!("{files} open files allow only {most} connections: raise `ulimit -n`");
    }
    Room { most, spare }
}

/// Accepts connections for ever, and serves each on a task of its own.
async fn accept(
    state: &Arc<ServiceState>,
    audience: Audience,
    router: Router,
    listener: TcpListener,
    all: &GracefulShutdown,
) {
    let Room { most, spare } = match audience {
        Audience::Clients => room(state.settings.limits.connections),
        Audience::Operators => Room { most: OPERATORS, spare: 1 },
    };
    let seats = Seats::new(most);
    let spare = Seats::new(spare);
    loop {
        let (stream, peer) = next_stream(&listener, state).await;
        let (seat, past_limit) = match seats.take(peer.ip().into()).await {
            Some(seat) => (Some(seat), None),
            None => (spare.take(peer.ip().into()).await, Some(PastConnectionLimit(most))),
        };
        if seat.as_ref().is_none_or(Seat::was_taken_from_another) {
            state.metrics.connections_shed.inc();
        }
        let Some(seat) = seat.map(Arc::new) else { continue };
        let connection =
            Connection { router: router.clone(), watcher: all.watcher(), peer, past_limit, seat };
        tokio::spawn(connection.run_while_seated(stream, audience, state.clone()));
    }
}

/// The next connection to `listener`, however often accepting fails first.
async fn next_stream(listener: &TcpListener, state: &ServiceState) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(cause) => {
                state.metrics.accept_failures.inc();
                tracing::warn!(%cause, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// An accepted connection that has a seat.
struct Connection {
    router: Router,
    watcher: Watcher,
    peer: SocketAddr,
    past_limit: Option<PastConnectionLimit>,
    seat: Arc<Seat>,
}

impl Connection {
    /// Serves `stream` until it ends, or until its seat is wanted for a newcomer.
    async fn run_while_seated(
        self,
        stream: TcpStream,
        audience: Audience,
        state: Arc<ServiceState>,
    ) {
        let seat = self.seat.clone();
        state.metrics.connections.inc();
        tokio::select! {
            ended = self.run(stream, audience, &state) => {
                ended.unwrap_or_else(|cause| tracing::debug!(%cause, "a connection failed"));
            }
            () = seat.lost() => {}
        }
        state.metrics.connections.dec();
    }

    async fn run(
        self,
        stream: TcpStream,
        audience: Audience,
        state: &ServiceState,
    ) -> io::Result<()> {
        let limits = &state.settings.limits;
        stream.set_nodelay(true)?;
        match state.credentials.tls().filter(|_| audience == Audience::Clients) {
            // Boxed, so that a plain connection does not carry the size of a TLS one.
            Some(tls) => {
                Box::pin(async {
                    let stream = timeout(limits.header_timeout, tls.accept(stream)).await??;
                    self.speak_http(stream, limits).await
                })
                .await
            }
            None => self.speak_http(stream, limits).await,
        }
    }

    async fn speak_http<S>(self, stream: S, limits: &Limits) -> io::Result<()>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let Self { router, watcher, peer, past_limit, seat } = self;
        let routes = TowerToHyperService::new(router);
        let service = service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            if let Some(mark) = past_limit {
                request.extensions_mut().insert(mark);
            }
            seat.clone().during(routes.call(request))
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(limits.header_timeout)
            .keep_alive(past_limit.is_none())
            .max_buf_size(BUFFER_BYTES)
            .max_header_size(HEADER_BYTES)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(TimedWrites::new(stream, limits.body_timeout)), service);
        watcher.watch(connection).await.map_err(io::Error::other)
    }
}
