//! Mounts the service under `/pir` in a router of one's own.
//!
//! `cargo run --example mount -- db/server-0 127.0.0.1:8000`

use axum::{Router, routing::get};
use pirx::engine::Device;
use pirx_server::{Service, Settings};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().collect();
    let [_, share, address] = &arguments[..] else { return Err("usage: mount SHARE ADDR".into()) };
    let service = Service::open(&[share], &Device::best(), Settings::default())?;
    let app = Router::new().route("/", get(async || "my own page")).nest("/pir", service.router());
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on http://{}/pir", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
