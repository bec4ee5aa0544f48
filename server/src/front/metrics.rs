//! What every service counts of its connections and requests.

use std::{
    fmt,
    hash::{Hash, Hasher},
};

use axum::extract::MatchedPath;
use prometheus_client::{
    encoding::{EncodeLabelSet, EncodeLabelValue, LabelValueEncoder},
    metrics::{
        counter::Counter,
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use super::meter::{Meter, Unit};
use crate::{admission::Load, connections::ConnectionMetrics};

pub struct FrontMetrics {
    requests: Family<Outcome, Counter>,
    latency: Family<[(&'static str, Route); 1], Histogram>,
    pub by_name: Meter,
    pub connections: ConnectionMetrics,
    pub reload_failures: Counter,
}

impl FrontMetrics {
    pub fn new(unit: Unit) -> Self {
        Self {
            requests: Family::default(),
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_5, 2.0, 17))
            }),
            by_name: Meter::new(unit),
            connections: ConnectionMetrics::default(),
            reload_failures: Counter::default(),
        }
    }

    /// Counts a request that has ended with `status` after `seconds`.
    pub fn request(&self, route: &Route, status: u16, seconds: f64) {
        self.latency.get_or_create(&[("route", route.clone())]).observe(seconds);
        self.requests.get_or_create(&Outcome { route: route.clone(), status }).inc();
    }

    /// Adds these metrics and the admitted `load` to `all`, with the counts of every name or `only` one.
    pub fn register(&self, all: &mut Registry, load: Load, only: Option<&str>) {
        let gauge = |value: usize| ConstGauge::new(value as i64);
        all.register(
            "requests",
            "Requests by route and status, which is 499 if the client left",
            self.requests.clone(),
        );
        all.register(
            "request_duration_seconds",
            "From the headers to the reply",
            self.latency.clone(),
        );
        self.by_name.register(all, only);
        self.connections.register(all);
        all.register("queued_requests", "Requests received and not answered", gauge(load.queued));
        all.register("queued_bytes", "Memory promised to bodies and replies", gauge(load.bytes));
        all.register(
            "reload_failures",
            "Files that a reload could not use",
            self.reload_failures.clone(),
        );
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Outcome {
    route: Route,
    status: u16,
}

/// The route that a request matched, if any. It labels the request in place of its path, which a stranger
/// chooses and so could make any number of series.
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
