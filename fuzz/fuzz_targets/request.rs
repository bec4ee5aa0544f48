//! Any parameters and body, sent to the service in memory. No request may be the server's fault.

#![no_main]

use std::sync::LazyLock;

use axum::{Router, body::Body, http::Request};
use pirx::engine::{Cpu, Device};
use pirx_fuzz::SAMPLES;
use pirx_server::{Service, Settings};
use tokio::runtime::{Builder, Runtime};
use tower::ServiceExt;

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

static ROUTER: LazyLock<Router> = LazyLock::new(|| {
    let shares = SAMPLES.each_ref().map(|sample| sample.folder.path().join("server-0"));
    let mut settings = Settings::default();
    settings.allow_repair = true;
    Service::open(&shares, &Device::Cpu(Cpu::new(1).unwrap()), settings).unwrap().router()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (sample, data) = pirx_fuzz::pick(data);
    let Some((&choice, data)) = data.split_first() else { return };
    let routes = ["answers", "repair", "shards/1/answers", "shards/0/repair"];
    let name = sample.manifest.name();
    let route = routes[usize::from(choice & 3)];
    let media = if choice & 4 == 0 { "application/octet-stream" } else { "application/json" };
    let mut parts = data.splitn(2, |&byte| byte == b'\n');
    let parameters = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let request = Request::post(format!("/v1/databases/{name}/{route}?{parameters}"))
        .header("content-type", media)
        .body(Body::from(parts.next().unwrap_or_default().to_vec()));
    if let Ok(request) = request {
        let status = RUNTIME.block_on(ROUTER.clone().oneshot(request)).unwrap().status();
        assert!(!status.is_server_error(), "{status}");
    }
});
