//! What a server counts of its shares and its batches. Nothing here depends on what a query holds.

use std::{collections::HashSet, sync::Arc, time::UNIX_EPOCH};

use pirx::engine::Health;
use pirx::internal::{DeviceExt, ManifestExt};
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::catalog::{Catalog, Database, Version};

/// A server's own Prometheus metrics, besides those of its front. Clones count together.
#[derive(Clone)]
pub struct Metrics {
    batch_queries: Histogram,
    scanned_bytes: Counter,
    pub follow_failures: Gauge,
}

type Labels = Vec<(&'static str, String)>;
type Seconds = Counter<f64>;

impl Metrics {
    pub fn new() -> Self {
        Self {
            batch_queries: Histogram::new(exponential_buckets(1.0, 2.0, 12)),
            scanned_bytes: Counter::default(),
            follow_failures: Gauge::default(),
        }
    }

    /// Counts a product of `queries` queries on `share_bytes` bytes of rows.
    pub fn batch(&self, queries: usize, share_bytes: usize) {
        self.batch_queries.observe(queries as f64);
        self.scanned_bytes.inc_by(share_bytes as u64);
    }

    /// Adds to `all` the counts so far, the `depth` of the queue in queries, and the state of each
    /// engine in `catalog`.
    pub fn register(&self, all: &mut Registry, depth: usize, catalog: &Catalog) {
        let Self { batch_queries, scanned_bytes, follow_failures } = self.clone();
        all.register("batch_queries", "Queries merged into each product", batch_queries);
        all.register("scanned_bytes", "Bytes of share read, once for each product", scanned_bytes);
        all.register("queue_depth", "Queries that wait for a batch", ConstGauge::new(depth as i64));
        all.register(
            "follow_failures",
            "Polls of the publisher in a row that have failed",
            follow_failures,
        );
        register_databases(all, catalog);
    }
}

/// The metrics of each database, and of each of its engines.
#[derive(Default)]
struct DatabaseMetrics {
    info: Family<Labels, Gauge>,
    behind: Family<Labels, Gauge>,
    expiry: Family<Labels, Gauge>,
    resident: Family<Labels, Gauge>,
    check_failures: Family<Labels, Counter>,
    device_failures: Family<Labels, Counter>,
    product_time: Family<Labels, Seconds>,
    check_time: Family<Labels, Seconds>,
    expansion_time: Family<Labels, Seconds>,
}

impl DatabaseMetrics {
    /// Adds `database`, which is loaded on the device with the label `device`.
    fn add_database(&self, database: &Database, device: &str) {
        let own: Labels = vec![("database", database.name().into())];
        self.behind.get_or_create(&own).set(database.is_behind.into());
        if let Some(end) = database.newest().expires()
            && let Ok(end) = end.duration_since(UNIX_EPOCH)
        {
            self.expiry.get_or_create(&own).set(end.as_secs() as i64);
        }

        // A series for each version of such a table would end before its second sample.
        if database.newest().changes_often() {
            self.add_work(&own, database.work());
            for (shard, engine) in database.versions().take(1).flat_map(Version::engines) {
                let labels = [own.clone(), vec![("shard", shard.to_string())]].concat();
                self.add_placement(labels, engine.health(), device);
            }
            return;
        }

        let mut counted = HashSet::new();
        for version in database.versions() {
            for (shard, engine) in version.engines() {
                let mut labels = own.clone();
                labels.push(("version", version.name().into()));
                labels.push(("shard", shard.to_string()));

                // The work of an engine that several versions share counts only for the newest.
                let health = engine.health();
                let is_first = counted.insert(Arc::as_ptr(engine));
                self.add_work(&labels, if is_first { health } else { Health::default() });
                self.add_placement(labels, health, device);
            }
        }
    }

    /// Adds an engine's failures and times.
    fn add_work(&self, labels: &Labels, health: Health) {
        self.check_failures.get_or_create(labels).inc_by(health.check_failures);
        self.device_failures.get_or_create(labels).inc_by(health.device_failures);
        self.product_time.get_or_create(labels).inc_by(health.product_time.as_secs_f64());
        self.check_time.get_or_create(labels).inc_by(health.check_time.as_secs_f64());
        self.expansion_time.get_or_create(labels).inc_by(health.expansion_time.as_secs_f64());
    }

    /// Adds where an engine's rows are, and what computes on them now.
    fn add_placement(&self, mut labels: Labels, health: Health, device: &str) {
        self.resident.get_or_create(&labels).inc_by(health.resident_bytes as i64);

        let has_lost_its_cards = health.lost_devices > 0 && health.resident_bytes == 0;
        let backend = if health.retired || has_lost_its_cards { "cpu" } else { device };
        labels.push(("backend", backend.into()));
        labels.push(("retired", health.retired.to_string()));
        self.info.get_or_create(&labels).set(1);
    }
}

fn register_databases(all: &mut Registry, catalog: &Catalog) {
    let metrics = DatabaseMetrics::default();
    for database in catalog.databases() {
        metrics.add_database(&database, catalog.device().label());
    }

    let DatabaseMetrics {
        info,
        behind,
        expiry,
        resident,
        check_failures,
        device_failures,
        product_time,
        check_time,
        expansion_time,
    } = metrics;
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
