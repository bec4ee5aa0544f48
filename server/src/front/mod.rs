//! What stands in front of a service's routes, whether it is a server or a gate: TLS, tokens, CORS,
//! the bounds on requests, their metrics, and shutting down.

mod cors;
mod guard;
mod meter;
mod metrics;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use axum::{
    Router,
    http::header,
    response::{IntoResponse, Response},
};
pub use guard::{Access, Caller, guard, guarded};
pub use meter::Unit;
use metrics::FrontMetrics;
use prometheus_client::{
    encoding::prometheus_text::{CONTENT_TYPE, encode},
    metrics::gauge::ConstGauge,
    registry::Registry,
};
use tokio::net::TcpListener;
use tower_http::cors::CorsLayer;

use crate::{
    Error, Settings, admission::Admission, client::Proxies, connections::Listener,
    credentials::Credentials, problem::Problem,
};

/// The part of a service that does not depend on what it serves.
pub struct Front {
    pub settings: Settings,
    pub admission: Admission,
    pub metrics: FrontMetrics,
    pub credentials: Arc<Credentials>,
    proxies: Proxies,
    cors: Option<CorsLayer>,
    /// Whether shutting down has begun, after which `/readyz` fails.
    stopping: AtomicBool,
    /// Whether the metrics have a listener of their own, and so are not for clients.
    has_private_metrics: AtomicBool,
}

impl Front {
    /// Checks `settings`, and reads the files that they name. The service counts its work in `unit`.
    pub fn open(settings: Settings, unit: Unit) -> Result<Arc<Self>, Error> {
        settings.limits.validate()?;
        let cors = cors::cors(&settings.cors)?;
        let proxies = Proxies::parse(&settings.proxies)?;
        let credentials = Arc::<Credentials>::default();
        if let Some(failure) = credentials.renew(&settings).into_iter().next() {
            return Err(failure);
        }
        Ok(Arc::new(Self {
            admission: Admission::new(&settings.limits),
            metrics: FrontMetrics::new(unit),
            settings,
            credentials,
            proxies,
            cors,
            stopping: AtomicBool::new(false),
            has_private_metrics: AtomicBool::new(false),
        }))
    }

    /// `router`, open to the web pages that the settings name.
    pub fn with_cors(&self, router: Router) -> Router {
        match &self.cors {
            Some(cors) => router.layer(cors.clone()),
            None => router,
        }
    }

    /// Reads the tokens and the TLS files again, and then has the service `reload` its own files.
    /// Whatever fails is logged, counted and returned.
    pub fn reload(&self, reload: impl FnOnce() -> Vec<Error>) -> Result<(), Vec<Error>> {
        let failures = [self.credentials.renew(&self.settings), reload()].concat();
        failures.iter().for_each(|cause| self.report_reload_failure(cause));
        if failures.is_empty() { Ok(()) } else { Err(failures) }
    }

    pub fn report_reload_failure(&self, cause: &Error) {
        self.metrics.reload_failures.inc();
        tracing::error!(cause = cause.to_string(), "cannot reload");
    }

    /// Serves `router` on `socket` until `shutdown` completes, and what was admitted is answered.
    pub async fn serve(
        &self,
        socket: TcpListener,
        router: Router,
        shutdown: impl Future<Output = ()>,
    ) {
        let drained = async {
            shutdown.await;
            self.stopping.store(true, Relaxed);
            tracing::info!("shutting down: finishing what was admitted");
            if !self.settings.shutdown_delay.is_zero() {
                tokio::time::sleep(self.settings.shutdown_delay).await;
            }
            self.admission.close().await;
        };
        Listener::new(socket, &self.settings.limits, &self.metrics.connections)
            .with_credentials(self.credentials.clone())
            .serve_http(router, drained)
            .await;
    }

    /// Serves the metrics and the probes in `router` on a `socket` of their own, until the future is
    /// dropped. From this call on, clients cannot read the metrics.
    pub fn serve_operators(
        &self,
        socket: TcpListener,
        router: Router,
    ) -> impl Future<Output = ()> + use<> {
        self.has_private_metrics.store(true, Relaxed);
        Listener::for_operators(socket, &self.settings.limits, &self.metrics.connections)
            .serve_http(router, std::future::pending())
    }

    /// Fails once shutting down has begun.
    pub fn check_ready(&self) -> Result<(), Problem> {
        if self.stopping.load(Relaxed) {
            return Err(Problem::Unavailable("the server is shutting down".into()));
        }
        Ok(())
    }

    /// The reply to `/metrics`, with those that the service will `register` as its own.
    ///
    /// A `reader` who is a client sees the counts of no name but its own.
    pub fn metrics_reply(
        &self,
        reader: Option<&Caller>,
        register: impl FnOnce(&mut Registry),
    ) -> Response {
        let mut all = Registry::with_prefix("pirx");
        self.metrics.register(&mut all, self.admission.load(), reader.map(Caller::name));
        if let Some(end) = self.credentials.expires() {
            all.register(
                "certificate_expiry_timestamp_seconds",
                "When the TLS certificate expires",
                ConstGauge::new(end.as_secs() as i64),
            );
        }
        register(&mut all);

        let mut text = String::new();
        encode(&mut text, &all).expect("text can be written to memory");
        ([(header::CONTENT_TYPE, CONTENT_TYPE)], text).into_response()
    }
}
