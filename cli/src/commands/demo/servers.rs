//! The real service on loopback, with a server for each share.

use std::{
    collections::HashMap,
    future, io,
    net::Ipv4Addr,
    path::Path,
    sync::{Arc, OnceLock},
};

use axum::{
    body::{self, Bytes},
    extract::{Request, State},
    http::{Method, StatusCode, Uri},
    middleware::{self, Next},
    response::Response,
};
use pirx::{engine::Device, store::Built};
use pirx_server::{Limits, Service, Settings};
use tokio::{
    net::{TcpListener, TcpSocket},
    runtime::Runtime,
};

/// Loads each share of the table that was `built` in `folder`.
pub fn open(
    folder: &Path,
    built: &Built,
    device: &Device,
    settings: &Settings,
) -> Result<Vec<Service>, pirx_server::Error> {
    let shares = (0..built.manifest.code().servers()).map(|i| folder.join(format!("server-{i}")));
    shares.map(|share| Service::open(&[share], device, settings.clone())).collect()
}

/// Runs `services` for as long as `runtime`, and gives their addresses.
pub fn start(services: Vec<Service>, runtime: &Runtime) -> io::Result<Vec<String>> {
    let mut urls = Vec::new();
    for service in services {
        let (listener, url) = listen(runtime)?;
        runtime.spawn(async move { service.serve(listener, future::pending()).await });
        urls.push(url);
    }
    Ok(urls)
}

/// A listener on a free port of loopback, and its URL.
fn listen(runtime: &Runtime) -> io::Result<(TcpListener, String)> {
    let _context = runtime.enter();
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let url = format!("http://{}", socket.local_addr()?);
    // Hundreds of users connect at once, and one that the backlog drops would wait for a second.
    Ok((socket.listen(4096)?, url))
}

/// A server that keeps the first queries it is sent.
pub struct Watched {
    pub url: String,
    received: Arc<OnceLock<Received>>,
}

/// A request for answers.
pub struct Received {
    /// Those of the URL's parameters that are numbers.
    parameters: HashMap<String, usize>,
    pub body: Bytes,
}

impl Watched {
    pub fn start(service: &Service, runtime: &Runtime) -> io::Result<Self> {
        let (listener, url) = listen(runtime)?;
        let received = Arc::default();
        let watch = middleware::from_fn_with_state(Arc::clone(&received), keep_queries);
        runtime.spawn(axum::serve(listener, service.router().layer(watch)).into_future());
        Ok(Self { url, received })
    }

    pub fn received(&self) -> Option<&Received> {
        self.received.get()
    }
}

impl Received {
    /// The number of coefficients in the first query, if that is dense and the share has `rows` rows.
    pub fn coefficients(&self, rows: usize) -> usize {
        let parameter = |name| self.parameters.get(name).copied().unwrap_or(1);
        rows.div_ceil(parameter("fold")) * parameter("stripes")
    }
}

/// Middleware that copies the first `POST` into `received`, and passes every request on.
async fn keep_queries(
    State(received): State<Arc<OnceLock<Received>>>,
    request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    if request.method() != Method::POST {
        return Ok(next.run(request).await);
    }
    let (head, body) = request.into_parts();
    let body = body::to_bytes(body, Limits::default().body_bytes).await;
    let body = body.map_err(|_| StatusCode::BAD_REQUEST)?;
    received.get_or_init(|| Received { parameters: numbers_in(&head.uri), body: body.clone() });
    Ok(next.run(Request::from_parts(head, body.into())).await)
}

fn numbers_in(uri: &Uri) -> HashMap<String, usize> {
    let pairs = uri.query().unwrap_or("").split('&').filter_map(|pair| pair.split_once('='));
    pairs.filter_map(|(name, value)| Some((name.into(), value.parse().ok()?))).collect()
}
