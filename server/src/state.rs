//! The state that all of a service's routes share.

use std::sync::{Arc, atomic::AtomicBool};

use crate::{
    Settings, admission::Admission, batch::Batcher, catalog::Catalog, client::Proxies,
    credentials::Credentials, metrics::Metrics, quota::Quota,
};

/// Everything that a request may need of the running service.
pub struct ServiceState {
    pub settings: Settings,
    pub credentials: Arc<Credentials>,
    pub proxies: Proxies,
    pub catalog: Catalog,
    pub quota: Quota,
    pub admission: Admission,
    pub batcher: Batcher,
    pub metrics: Metrics,
    /// Held while a repair is computed, so that only one is at a time.
    pub repair_turn: Arc<tokio::sync::Mutex<()>>,
    /// Whether shutting down has begun, after which `/readyz` fails.
    pub stopping: AtomicBool,
    /// Whether the metrics have a listener of their own, and so are not for clients.
    pub has_private_metrics: AtomicBool,
}
