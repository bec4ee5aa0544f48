//! The state that all of a service's routes share.

use std::sync::{Arc, atomic::AtomicBool};

use crate::{
    Settings, admission::Admission, batch::Batcher, catalog::Catalog, client::Proxies,
    credentials::Credentials, metrics::Metrics, quota::Quota,
};

pub struct State {
    pub settings: Settings,
    pub credentials: Credentials,
    pub proxies: Proxies,
    pub catalog: Catalog,
    pub quota: Quota,
    pub admission: Admission,
    pub batcher: Batcher,
    pub metrics: Metrics,
    pub repair_turn: Arc<tokio::sync::Mutex<()>>,
    pub stopping: AtomicBool,
    /// Whether the metrics have a listener of their own, and so are not for clients.
    pub has_private_metrics: AtomicBool,
}
