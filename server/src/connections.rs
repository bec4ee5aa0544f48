//! Accepts connections and bounds them: their number, and how long a client may stall.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{Sleep, sleep, timeout},
};

use crate::{Limits, State};

/// So many connections past the limit get one reply each: a 503, or the answer to a probe.
/// Any more are closed unread.
const SPARE: usize = 256;
/// The most that is buffered for a connection, and so the longest that headers can be.
const BUFFER_BYTES: usize = 128 << 10;

/// Marks the requests of a connection past the limit.
#[derive(Clone, Copy)]
pub struct PastConnectionLimit;

/// Serves `router` until `stop`, and then until each open request has its reply.
pub async fn serve(
    state: &Arc<State>,
    router: Router,
    listener: TcpListener,
    stop: impl Future<Output = ()>,
) {
    let graceful = GracefulShutdown::new();
    tokio::select! {
        () = accept(state, router, listener, &graceful) => {}
        () = stop => {}
    }
    // All admitted work is done. What is left is writing, or stalled.
    timeout(Duration::from_secs(5), graceful.shutdown()).await.ok();
}

async fn accept(state: &Arc<State>, router: Router, listener: TcpListener, all: &GracefulShutdown) {
    let places = Arc::new(Semaphore::new(state.settings.limits.connections));
    let spare = Arc::new(Semaphore::new(SPARE));
    let refusing = router.clone().layer(Extension(PastConnectionLimit));
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let (place, router, keep_alive) = if let Ok(place) = places.clone().try_acquire_owned() {
            (place, router.clone(), true)
        } else if let Ok(place) = spare.clone().try_acquire_owned() {
            (place, refusing.clone(), false)
        } else {
            continue;
        };
        let connection = Connection { router, keep_alive, watcher: all.watcher() };
        let state = state.clone();
        tokio::spawn(async move {
            state.metrics.connections.inc();
            if let Err(cause) = connection.run(stream, &state).await {
                tracing::debug!(%cause, "a connection failed");
            }
            state.metrics.connections.dec();
            drop(place);
        });
    }
}

struct Connection {
    router: Router,
    keep_alive: bool,
    watcher: Watcher,
}

impl Connection {
    async fn run(self, stream: TcpStream, state: &State) -> io::Result<()> {
        let limits = &state.settings.limits;
        stream.set_nodelay(true)?;
        match state.credentials().tls.clone() {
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
        let stream = TimedWrites { stream, allowed: limits.body_timeout, deadline: None };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(limits.header_timeout)
            .keep_alive(self.keep_alive)
            .max_buf_size(BUFFER_BYTES)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(self.router));
        self.watcher.watch(connection).await.map_err(io::Error::other)
    }
}

/// Fails a reply that the client does not read in time, since it holds room in the queue.
struct TimedWrites<S> {
    stream: S,
    allowed: Duration,
    /// Runs from the first write that blocks until all is flushed.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl<S: Unpin> TimedWrites<S> {
    fn timed<T>(
        &mut self,
        cx: &mut Context<'_>,
        write: impl FnOnce(Pin<&mut S>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let written = write(Pin::new(&mut self.stream), cx);
        if written.is_ready() {
            return written;
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(self.allowed)));
        deadline.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for TimedWrites<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for TimedWrites<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.timed(cx, |stream, cx| stream.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.timed(cx, |stream, cx| stream.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.timed(cx, S::poll_flush).map_ok(|()| self.deadline = None)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.timed(cx, S::poll_shutdown)
    }
}
