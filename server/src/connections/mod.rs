//! Accepts connections and bounds them: their number, their memory, and how long a client may stall.
//!
//! A [`Listener`] knows nothing of shares, so the command's other services use it too.

mod paced;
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
use paced::Paced;
use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::Registry,
};
pub use seats::Seat;
use seats::Seats;
use timed::TimedWrites;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use crate::{Limits, credentials::Credentials, problem::Problem};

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
pub struct PastConnectionLimit(usize);

impl From<PastConnectionLimit> for Problem {
    fn from(PastConnectionLimit(most): PastConnectionLimit) -> Self {
        Self::Unavailable(format!("the server is at its limit of {most} connections: retry"))
    }
}

/// The metrics of one listener or more. Clones count together.
#[derive(Clone, Default)]
pub struct ConnectionMetrics {
    open: Gauge,
    shed: Counter,
    accept_failures: Counter,
}

impl ConnectionMetrics {
    /// Adds these metrics to `all`.
    pub fn register(&self, all: &mut Registry) {
        let Self { open, shed, accept_failures } = self.clone();
        all.register("connections", "Open connections", open);
        all.register("connections_shed", "Connections closed at the limit", shed);
        all.register(
            "accept_failures",
            "Times that the system gave no connection",
            accept_failures,
        );
    }
}

/// A listening socket, with the limits on its connections.
pub struct Listener {
    socket: TcpListener,
    room: Room,
    timeouts: Timeouts,
    /// Where each new connection finds the certificate, if there is one.
    credentials: Option<Arc<Credentials>>,
    metrics: ConnectionMetrics,
}

/// How long a client may take.
#[derive(Clone, Copy)]
struct Timeouts {
    /// For a TLS handshake, and for each request's headers.
    header: Duration,
    /// To read a reply.
    write: Duration,
}

/// A connection that has been accepted.
pub struct Accepted {
    /// The socket, with no delay on its writes.
    pub stream: TcpStream,
    /// The client's address.
    pub peer: SocketAddr,
    /// Its place within the limit. An idle connection is the first to lose that to a newcomer.
    pub seat: Arc<Seat>,
    /// Set if there was no such place, so that it should get one reply at most.
    pub past_limit: Option<PastConnectionLimit>,
}

impl Listener {
    /// A listener for clients, within `limits`.
    pub fn new(socket: TcpListener, limits: &Limits, metrics: &ConnectionMetrics) -> Self {
        Self::with_room(socket, room(limits.connections), limits, metrics)
    }

    /// A listener for whoever reads the metrics and the probes, which takes only a few connections.
    pub fn for_operators(
        socket: TcpListener,
        limits: &Limits,
        metrics: &ConnectionMetrics,
    ) -> Self {
        Self::with_room(socket, Room { most: OPERATORS, spare: 1 }, limits, metrics)
    }

    fn with_room(
        socket: TcpListener,
        room: Room,
        limits: &Limits,
        metrics: &ConnectionMetrics,
    ) -> Self {
        let timeouts = Timeouts { header: limits.header_timeout, write: limits.body_timeout };
        Self { socket, room, timeouts, credentials: None, metrics: metrics.clone() }
    }

    /// Has [`Self::serve_http`] speak TLS whenever `credentials` hold a certificate.
    pub fn with_credentials(self, credentials: Arc<Credentials>) -> Self {
        Self { credentials: Some(credentials), ..self }
    }

    /// Serves `router` until `stop` completes, and then gives open requests five seconds to end.
    pub async fn serve_http(self, router: Router, stop: impl Future<Output = ()>) {
        let graceful = GracefulShutdown::new();
        let speak = |accepted: Accepted| {
            let Accepted { stream, peer, seat, past_limit } = accepted;
            let connection = HttpConnection {
                router: router.clone(),
                watcher: graceful.watcher(),
                timeouts: self.timeouts,
                peer,
                past_limit,
                seat,
            };
            connection.run(stream, self.credentials.as_deref().and_then(Credentials::tls))
        };
        tokio::select! {
            () = self.accept(speak) => {}
            () = stop => {}
        }
        // By now all admitted work is done, so a connection that is still open is sending a reply or has stalled.
        timeout(Duration::from_secs(5), graceful.shutdown()).await.ok();
    }

    /// Accepts connections for ever. For each it runs what `speak` returns on a task of its own,
    /// until that ends or its seat is wanted for a newcomer.
    pub async fn accept<F>(&self, speak: impl Fn(Accepted) -> F)
    where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        let Room { most, spare } = self.room;
        let seats = Seats::new(most);
        let spare = Seats::new(spare);
        loop {
            let (stream, peer) = self.next_stream().await;
            let (seat, past_limit) = match seats.take(peer.ip().into()).await {
                Some(seat) => (Some(seat), None),
                None => (spare.take(peer.ip().into()).await, Some(PastConnectionLimit(most))),
            };
            if seat.as_ref().is_none_or(Seat::was_taken_from_another) {
                self.metrics.shed.inc();
            }
            let Some(seat) = seat.map(Arc::new) else { continue };
            stream.set_nodelay(true).ok();
            let speaking = speak(Accepted { stream, peer, seat: seat.clone(), past_limit });
            tokio::spawn(while_seated(speaking, seat, self.metrics.open.clone()));
        }
    }

    /// The next connection, however often accepting fails first.
    async fn next_stream(&self) -> (TcpStream, SocketAddr) {
        loop {
            match self.socket.accept().await {
                Ok(accepted) => return accepted,
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(cause) => {
                    self.metrics.accept_failures.inc();
                    tracing::warn!(%cause, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

/// Runs `connection` until it ends or loses its `seat`, and meanwhile counts it as `open`.
async fn while_seated(
    connection: impl Future<Output = io::Result<()>>,
    seat: Arc<Seat>,
    open: Gauge,
) {
    open.inc();
    tokio::select! {
        ended = connection => {
            ended.unwrap_or_else(|cause| tracing::debug!(%cause, "a connection failed"));
        }
        () = seat.lost() => {}
    }
    open.dec();
}

/// How many connections a listener takes.
#[derive(Clone, Copy)]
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

/// An accepted connection that is to speak HTTP.
struct HttpConnection {
    router: Router,
    watcher: Watcher,
    timeouts: Timeouts,
    peer: SocketAddr,
    past_limit: Option<PastConnectionLimit>,
    seat: Arc<Seat>,
}

impl HttpConnection {
    async fn run(self, stream: TcpStream, tls: Option<TlsAcceptor>) -> io::Result<()> {
        match tls {
            // Boxed, so that a plain connection does not carry the size of a TLS one.
            Some(tls) => {
                Box::pin(async {
                    let stream = timeout(self.timeouts.header, tls.accept(stream)).await??;
                    self.speak_http(stream).await
                })
                .await
            }
            None => self.speak_http(stream).await,
        }
    }

    async fn speak_http<S>(self, stream: S) -> io::Result<()>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let Self { router, watcher, timeouts, peer, past_limit, seat } = self;
        let routes = TowerToHyperService::new(router);
        let service = service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            if let Some(mark) = past_limit {
                request.extensions_mut().insert(mark);
            }
            seat.clone().during(routes.call(request))
        });
        let stream = Paced::new(TimedWrites::new(stream, timeouts.write));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(timeouts.header)
            .keep_alive(past_limit.is_none())
            .max_buf_size(BUFFER_BYTES)
            .max_header_size(HEADER_BYTES)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(stream), service);
        watcher.watch(connection).await.map_err(io::Error::other)
    }
}
