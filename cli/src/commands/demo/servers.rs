//! The real service on loopback, with a tap on what it is sent.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::Path,
    sync::{Arc, OnceLock},
};

use axum::{
    body::{self, Bytes},
    extract::{Request, State},
    http::{Method, StatusCode},
    middleware::{self, Next},
    response::Response,
};
use pirx::engine::Device;
use pirx_server::{Limits, Service, Settings};
use tokio::{net::TcpListener, runtime::Runtime};

type Seen = Arc<OnceLock<Bytes>>;

/// A server that runs for as long as its runtime.
pub struct Watched {
    address: SocketAddr,
    seen: Seen,
}

impl Watched {
    pub fn start(share: &Path, device: &Device, runtime: &Runtime) -> anyhow::Result<Self> {
        let (service, seen) =
            (Service::open(&[share], device, Settings::default())?, Seen::default());
        let router = service.router().layer(middleware::from_fn_with_state(seen.clone(), tap));
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        let address = listener.local_addr()?;
        runtime.spawn(axum::serve(listener, router).into_future());
        Ok(Self { address, seen })
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The first queries that it was sent.
    pub fn seen(&self) -> Option<&Bytes> {
        self.seen.get()
    }
}

async fn tap(
    State(seen): State<Seen>,
    request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    if request.method() != Method::POST {
        return Ok(next.run(request).await);
    }
    let (head, body) = request.into_parts();
    let body = body::to_bytes(body, Limits::default().body_bytes).await;
    let body = body.map_err(|_| StatusCode::BAD_REQUEST)?;
    seen.get_or_init(|| body.clone());
    Ok(next.run(Request::from_parts(head, body.into())).await)
}
