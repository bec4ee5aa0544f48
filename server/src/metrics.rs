//! What the service counts. Nothing here depends on what a query holds.

use std::{
    collections::HashSet,
    fmt,
    hash::{Hash, Hasher},
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use axum::extract::MatchedPath;
use pirx::engine::Health;
use pirx::internal::DeviceExt;
use prometheus_client::{
    encoding::{EncodeLabelSet, EncodeLabelValue, LabelValueEncoder, prometheus_text::encode},
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::{admission::Load, catalog::Catalog};

/// The service's Prometheus metrics. Clones count together.
#[derive(Clone)]
pub struct Metrics {
    requests: Family<Outcome, Counter>,
    latency: Family<[(&'static str, Route); 1], Histogram>,
    batch_queries: Histogram,
    scanned_bytes: Counter,
    pub connections: Gauge,
    pub connections_shed: Counter,
    pub accept_failures: Counter,
    pub reload_failures: Counter,
    pub follow_failures: Gauge,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Outcome {
    route: Route,
    status: u16,
}

/// The route that a request matched, if any. Its path would be a stranger's text, of unbounded variety.
#[derive(Debug, Clone)]
pub struct Route(pub Option<MatchedPath>);

impl Route {
    pub fn pattern(&self) -> &str {
        self.0.as_ref().map_or("none", MatchedPath::as_str)
    }
}

impl PartialEq for Route {
    fn eq(&self, other: &Self) -> bool {
        self.pattern() == other.pattern()
    }
}

impl Eq for Route {}

impl Hash for Route {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.pattern().hash(hasher);
    }
}

impl EncodeLabelValue for Route {
    fn encode(&self, encoder: &mut LabelValueEncoder) -> fmt::Result {
        EncodeLabelValue::encode(&self.pattern(), encoder)
    }
}

type Labels = Vec<(&'static str, String)>;
type Seconds = Counter<f64>;

impl Metrics {
    pub fn new() -> Self {
        Self {
            requests: Family::default(),
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_5, 2.0, 17))
            }),
            batch_queries: Histogram::new(exponential_buckets(1.0, 2.0, 12)),
            scanned_bytes: Counter::default(),
            connections: Gauge::default(),
            connections_shed: Counter::default(),
            accept_failures: Counter::default(),
            reload_failures: Counter::default(),
            follow_failures: Gauge::default(),
        }
    }

    pub fn request(&self, route: &Route, status: u16, seconds: f64) {
        self.latency.get_or_create(&[("route", route.clone())]).observe(seconds);
        self.requests.get_or_create(&Outcome { route: route.clone(), status }).inc();
    }

    pub fn batch(&self, queries: usize, share_bytes: usize) {
        self.batch_queries.observe(queries as f64);
        self.scanned_bytes.inc_by(share_bytes as u64);
    }

    /// The metrics in Prometheus's text format: the counts so far, the admitted `load`, the `depth` of the
    /// queue in queries, the state of each engine in `catalog`, and when the certificate expires.
    pub fn render(
        &self,
        load: Load,
        depth: usize,
        catalog: &Catalog,
        certificate_expires: Option<Duration>,
    ) -> String {
        let Self { requests, latency, batch_queries, scanned_bytes, connections, .. } =
            self.clone();
        let gauge = |value: usize| ConstGauge::new(value as i64);
        let mut all = Registry::with_prefix("pirx");
        all.register(
            "requests",
            "Requests by route and status, which is 499 if the client left",
            requests,
        );
        all.register("request_duration_seconds", "From the headers to the reply", latency);
        all.register("batch_queries", "Queries merged into each product", batch_queries);
        all.register("scanned_bytes", "Bytes of share read, once for each product", scanned_bytes);
        all.register("connections", "Open connections", connections);
        all.register("queue_depth", "Queries that wait for a batch", gauge(depth));
        all.register("queued_requests", "Requests received and not answered", gauge(load.queued));
        all.register("queued_bytes", "Memory promised to bodies and replies", gauge(load.bytes));
        all.register(
            "connections_shed",
            "Connections closed at the limit",
            self.connections_shed.clone(),
        );
        all.register(
            "accept_failures",
            "Times that the system gave no connection",
            self.accept_failures.clone(),
        );
        all.register(
            "reload_failures",
            "Files that a reload could not use",
            self.reload_failures.clone(),
        );
        all.register(
            "follow_failures",
            "Polls of the publisher in a row that have failed",
            self.follow_failures.clone(),
        );
        if let Some(end) = certificate_expires {
            let end = ConstGauge::new(end.as_secs() as i64);
            all.register(
                "certificate_expiry_timestamp_seconds",
                "When the TLS certificate expires",
                end,
            );
        }
        register_engines(&mut all, catalog);
        let mut text = String::new();
        encode(&mut text, &all).expect("text can be written to memory");
        text
    }
}

fn register_engines(all: &mut Registry, catalog: &Catalog) {
    let [info, resident, behind, expiry] = [(); 4].map(|()| Family::<Labels, Gauge>::default());
    let [check_failures, device_failures] = [(); 2].map(|()| Family::<Labels, Counter>::default());
    let [product_time, check_time, expansion_time] =
        [(); 3].map(|()| Family::<Labels, Seconds>::default());
    for database in catalog.databases() {
        let mut counted = HashSet::new();
        behind
            .get_or_create(&vec![("database", database.name().into())])
            .set(database.is_behind.into());
        if let Some(end) =
            database.newest().expires().and_then(|end| end.duration_since(UNIX_EPOCH).ok())
        {
            expiry
                .get_or_create(&vec![("database", database.name().into())])
                .set(end.as_secs() as i64);
        }
        for version in database.versions() {
            for (shard, engine) in version.engines() {
                // An engine that versions share counts for the newest.
                let now = engine.health();
                let is_first = counted.insert(Arc::as_ptr(engine));
                let health = if is_first { now } else { Health::default() };
                let retired = now.retired;
                let mut labels = vec![
                    ("database", database.name().into()),
                    ("version", version.name().into()),
                    ("shard", shard.to_string()),
                ];
                check_failures.get_or_create(&labels).inc_by(health.check_failures);
                device_failures.get_or_create(&labels).inc_by(health.device_failures);
                product_time.get_or_create(&labels).inc_by(health.product_time.as_secs_f64());
                check_time.get_or_create(&labels).inc_by(health.check_time.as_secs_f64());
                expansion_time.get_or_create(&labels).inc_by(health.expansion_time.as_secs_f64());
                resident.get_or_create(&labels).inc_by(now.resident_bytes as i64);
                let is_away = retired || now.lost_devices > 0 && now.resident_bytes == 0;
                let backend = if is_away { "cpu" } else { catalog.device().label() };
                labels.push(("backend", backend.into()));
                labels.push(("retired", retired.to_string()));
                info.get_or_create(&labels).set(1);
            }
        }
    }
    all.register("share_info", "Each loaded version, and the backend that computes on it", info);
    all.register("behind", "Whether the newest version on disk is damaged or incomplete", behind);
    all.register("manifest_expiry_timestamp_seconds", "When the newest version expires", expiry);
    all.register("resident_bytes", "Bytes of the share that are on a GPU", resident);
    let cards = ConstGauge::new(catalog.device().working_cards() as i64);
    all.register("gpus", "Hardware GPUs that are in use", cards);
    all.register("check_failures", "Products that failed their check", check_failures);
    all.register("device_failures", "Times that the device gave no product", device_failures);
    all.register("product_seconds", "Time spent on products", product_time);
    all.register("check_seconds", "Time spent on checking them", check_time);
    all.register("expansion_seconds", "Time spent on expanding point keys", expansion_time);
}
