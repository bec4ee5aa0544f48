//! What a publisher that keeps running shows to Prometheus.

use std::{net::SocketAddr, sync::Arc, time::SystemTime};

use anyhow::Context;
use axum::{Router, extract::State, http::header, response::IntoResponse, routing::get};
use pirx::table::Manifest;
use prometheus_client::{
    encoding::prometheus_text::{CONTENT_TYPE, encode},
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};
use tokio::net::TcpListener;

/// Clones count together.
#[derive(Clone, Default)]
pub struct Metrics {
    failures_in_a_row: Gauge,
    failures: Counter,
    refused_lines: Counter,
    last_success: Gauge,
    sequence: Gauge,
    records: Gauge,
    /// It has a sample only if the table expires.
    expiry: Family<[(&'static str, String); 1], Gauge>,
}

impl Metrics {
    /// New metrics, which are served at `address` if there is one.
    pub async fn start(address: Option<SocketAddr>) -> anyhow::Result<Self> {
        let metrics = Self::default();
        let Some(address) = address else { return Ok(metrics) };
        let listener = TcpListener::bind(address).await;
        let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
        tracing::info!("metrics on http://{}", listener.local_addr()?);
        let router = Router::new().route("/metrics", get(show));
        tokio::spawn(
            axum::serve(listener, router.with_state(metrics.registry().into())).into_future(),
        );
        Ok(metrics)
    }

    /// Notes that the table is now as it should be.
    pub fn succeed(&self) {
        if self.failures_in_a_row.set(0) > 0 {
            tracing::info!("publishing again");
        }
        self.last_success.set(timestamp(SystemTime::now()));
    }

    /// Notes that the table has been left as it was.
    pub fn fail(&self) {
        self.failures_in_a_row.inc();
        self.failures.inc();
    }

    /// Notes that a line of changes has been refused.
    pub fn refuse_line(&self) {
        self.refused_lines.inc();
    }

    /// Notes that `manifest` is the newest version.
    pub fn show(&self, manifest: &Manifest) {
        self.sequence.set(manifest.sequence() as i64);
        self.records.set(manifest.records() as i64);
        if let Some(time) = manifest.expires() {
            let name = manifest.name().replace('"', "\\\"");
            self.expiry.get_or_create(&[("database", name)]).set(timestamp(time));
        }
    }

    fn registry(&self) -> Registry {
        let Self {
            failures_in_a_row,
            failures,
            refused_lines,
            last_success,
            sequence,
            records,
            expiry,
        } = self.clone();
        let mut registry = Registry::with_prefix("pirx");
        registry.register(
            "publish_failures_in_a_row",
            "The tries since the last success that have left the table as it was",
            failures_in_a_row,
        );
        registry.register(
            "publish_failures",
            "The tries that have left the table as it was",
            failures,
        );
        registry.register(
            "publish_success_timestamp_seconds",
            "When the table was last known to be up to date",
            last_success,
        );
        registry.register(
            "publish_refused_lines",
            "The lines of changes that were wrong",
            refused_lines,
        );
        registry.register("publish_sequence", "The number of the newest version", sequence);
        registry.register("publish_records", "The records in the newest version", records);
        registry.register(
            "manifest_expiry_timestamp_seconds",
            "When the newest version expires",
            expiry,
        );
        registry
    }
}

async fn show(State(registry): State<Arc<Registry>>) -> impl IntoResponse {
    let mut text = String::new();
    encode(&mut text, &registry).expect("a string takes any text");
    ([(header::CONTENT_TYPE, CONTENT_TYPE)], text)
}

fn timestamp(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs() as i64
}
