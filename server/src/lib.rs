//! The pirx HTTP service: it merges the queries of all clients into batches, and answers them.
//!
//! ```no_run
//! use pirx::engine::Device;
//! use pirx_server::{Service, Settings};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let service = Service::open(&["db/server-0"], &Device::best(), Settings::default())?;
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:8080").await?;
//! service.serve(listener, async { tokio::signal::ctrl_c().await.unwrap_or(()) }).await;
//! # Ok(())
//! # }
//! ```

mod admission;
mod batch;
mod catalog;
mod client;
mod connections;
mod credentials;
mod error;
mod front;
mod gate;
#[doc(hidden)]
pub mod internal;
mod metrics;
mod problem;
mod quota;
mod routes;
mod settings;
mod state;
mod tokens;

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use axum::Router;
pub use error::Error;
use pirx::engine::{Device, Engine, Rows};
pub use settings::{Limits, Settings, Tls};
use tokio::net::TcpListener;

use crate::{
    batch::Batcher,
    catalog::{Catalog, Keep},
    front::{Front, Unit},
    metrics::Metrics,
    quota::Quota,
    state::ServiceState,
};

/// Shares in memory, and the routes that answer from them. Clones are the same service.
#[derive(Clone)]
pub struct Service {
    state: Arc<ServiceState>,
    router: Router,
    /// Answers paths without a route, on the service's own listener. A mounted router leaves those to its host.
    fallback: Router,
}

impl Service {
    /// Verifies the shares in the folders `shares`, and loads them onto `device`. This blocks.
    ///
    /// The shares are of different databases, or are different shards of one share. Where the newest
    /// version is damaged or incomplete, the previous one is served, with an error in the log.
    pub fn open(
        shares: &[impl AsRef<Path>],
        device: &Device,
        settings: Settings,
    ) -> Result<Self, Error> {
        let own = device.clone();
        let verify = settings.verify;
        Self::open_with(shares, device, settings, move |rows| Engine::new(rows, &own, verify))
    }

    /// As [`Self::open`], with the engines that `engine` makes, which may be faulty on purpose.
    #[doc(hidden)]
    pub fn open_with(
        shares: &[impl AsRef<Path>],
        device: &Device,
        settings: Settings,
        engine: impl Fn(Rows) -> Engine + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let front = Front::open(settings, Unit::Queries)?;
        let settings = &front.settings;
        let metrics = Metrics::new();
        let keep = if settings.newest_only { Keep::NewestOnly } else { Keep::OlderToo };
        let state = Arc::new(ServiceState {
            catalog: Catalog::open(shares, device.clone(), Box::new(engine), keep)?,
            quota: Quota::new(settings.limits.quota),
            batcher: Batcher::start(device, &settings.limits, &metrics)?,
            metrics,
            repair_turn: Arc::default(),
            front,
        });

        let router = state.front.with_cors(routes::router(&state));
        let fallback = state.front.with_cors(routes::fallback(&state));
        Ok(Self { state, router, fallback })
    }

    /// Fails if [`Self::open`] would refuse `settings`, whatever the shares.
    #[doc(hidden)]
    pub fn check_settings(settings: &Settings) -> Result<(), Error> {
        Front::open(settings.clone(), Unit::Queries).map(drop)
    }

    /// The routes, to nest in or merge with a router of your own.
    ///
    /// The service tells clients apart by their tokens, or else by axum's `ConnectInfo<SocketAddr>`.
    pub fn router(&self) -> Router {
        self.router.clone()
    }

    /// Reads the shares, the tokens and the TLS files again. This blocks, and serving goes on.
    ///
    /// A new version is verified before it is switched to, and those before it still
    /// answer by name. Whatever cannot be read stays as it was: the causes are logged and returned.
    pub fn reload(&self) -> Result<(), Vec<Error>> {
        self.state.front.reload(|| self.state.catalog.reload())
    }

    /// Serves on `listener`, with TLS if it is set, and with the limits on connections.
    ///
    /// When `shutdown` completes, `/readyz` turns off, and this returns once what was admitted is
    /// answered. The service takes no work after that.
    pub async fn serve(&self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let router = self.router().fallback_service(self.fallback.clone());
        tokio::select! {
            () = self.state.front.serve(listener, router, shutdown) => {}
            () = self.log_expiries() => {}
            () = self.free_old_versions() => {}
        }
    }

    /// Logs each version once it has expired. It never ends.
    async fn log_expiries(&self) {
        let mut logged = Vec::new();
        loop {
            let expired = self.state.catalog.expired();
            for (_, warning) in expired.iter().filter(|(version, _)| !logged.contains(version)) {
                tracing::error!("{warning}");
            }
            logged = expired.into_iter().map(|(version, _)| version).collect();
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
    }

    /// Frees the memory of each version soon after it has stopped answering. It never ends.
    async fn free_old_versions(&self) {
        loop {
            if self.state.catalog.needs_sweep() {
                let state = self.state.clone();
                tokio::task::spawn_blocking(move || state.catalog.sweep()).await.ok();
            }
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
    }

    /// Whether some folder holds a newer version than is served, which could not be loaded.
    #[doc(hidden)]
    pub fn is_behind(&self) -> bool {
        self.state.catalog.databases().iter().any(|database| database.is_behind)
    }

    /// Sets the metric of how many polls of the publisher in a row have failed to `count`.
    #[doc(hidden)]
    pub fn set_follow_failures(&self, count: u32) {
        self.state.metrics.follow_failures.set(count.into());
    }

    /// Serves the metrics and the probes on a `listener` of their own, without TLS or tokens, until the
    /// future is dropped. From this call on, clients cannot read the metrics.
    pub fn serve_metrics(&self, listener: TcpListener) -> impl Future<Output = ()> + use<> {
        self.state.front.serve_operators(listener, routes::for_operators(&self.state))
    }
}

/// Locks `mutex` even if it is poisoned: nothing that this crate locks can be left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
