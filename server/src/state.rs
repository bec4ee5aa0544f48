//! The state that all of a service's routes share.

use std::sync::Arc;

use crate::{batch::Batcher, catalog::Catalog, front::Front, metrics::Metrics, quota::Quota};

/// Everything that a request may need of the running service.
pub struct ServiceState {
    pub front: Arc<Front>,
    pub catalog: Catalog,
    pub quota: Quota,
    pub batcher: Batcher,
    pub metrics: Metrics,
    /// Held while a repair is computed, so that only one is at a time.
    pub repair_turn: Arc<tokio::sync::Mutex<()>>,
}
