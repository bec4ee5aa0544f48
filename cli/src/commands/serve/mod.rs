//! `pirx serve`.

mod compute;
mod follow;
mod limits;

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use pirx::engine::Device;
use pirx_server::{Settings, Tls};
use tokio::task;

use crate::{
    listening::{BACKLOG, bind},
    signals,
    values::address,
};

/// Answer private queries on one or more shares.
///
/// SIGHUP loads new versions, tokens and certificates. SIGTERM finishes what was admitted, and
/// exits.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pirx serve db/server-0 --listen 127.0.0.1:8000\n  pirx serve share --follow https://example.org/db/server-0 --publisher KEY"
)]
pub struct Args {
    /// Share folders: one of each database, or some shards of it.
    #[arg(required = true, value_name = "SHARE")]
    shares: Vec<PathBuf>,
    /// The address and port. A port alone is on 127.0.0.1, and port 0 is any that is free.
    #[arg(long, env = "PIRX_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    #[arg(value_parser = address)]
    listen: SocketAddr,
    /// Serve /metrics here alone, with the probes, and without TLS or tokens.
    #[arg(long, env = "PIRX_METRICS_LISTEN", value_name = "ADDR", value_parser = address)]
    metrics_listen: Option<SocketAddr>,
    #[command(flatten)]
    compute: compute::Args,
    /// Speak HTTPS, with this PEM certificate chain.
    #[arg(long, env = "PIRX_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, as PEM.
    #[arg(long, env = "PIRX_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require one of the bearer tokens in this file, which holds one a line.
    #[arg(long, env = "PIRX_TOKENS", value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Let web pages from these origins call the server; `*` is any.
    #[arg(long, env = "PIRX_CORS", value_name = "ORIGIN", value_delimiter = ',')]
    cors: Vec<String>,
    /// Believe X-Forwarded-For from these addresses or networks, such as 10.0.0.0/8.
    #[arg(long, env = "PIRX_TRUSTED_PROXY", value_name = "ADDR", value_delimiter = ',')]
    trusted_proxy: Vec<String>,
    /// Serve no older version, which saves their memory.
    #[arg(long, env = "PIRX_NEWEST_ONLY", value_parser = BoolishValueParser::new())]
    newest_only: bool,
    /// After each SIGHUP, write what could not be reloaded to this file, which is empty on success.
    #[arg(long, env = "PIRX_RELOAD_REPORT", value_name = "FILE")]
    reload_report: Option<PathBuf>,
    /// Help other servers rebuild their shares with `pirx repair`.
    #[arg(long, env = "PIRX_ALLOW_REPAIR", value_parser = BoolishValueParser::new())]
    allow_repair: bool,
    /// After SIGTERM, go on taking work for this long with /readyz off.
    #[arg(long, env = "PIRX_SHUTDOWN_DELAY", value_name = "SECONDS", default_value = "0")]
    #[arg(value_parser = crate::values::seconds)]
    shutdown_delay: Duration,
    #[command(flatten)]
    logging: crate::logging::Args,
    #[command(flatten)]
    limits: limits::Args,
    #[command(flatten)]
    follow: follow::Args,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.logging.start();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(args.compute.http_threads())
        .enable_all()
        .build()?;
    let served = runtime.block_on(serve(args));
    // A load that is still reading is of no use now.
    runtime.shutdown_background();
    served
}

async fn serve(args: Args) -> anyhow::Result<()> {
    // First, for a long load: SIGHUP would end the process, and as PID 1 it would not see SIGTERM.
    let hangups = signals::Hangups::listen()?;
    let mut shutdown = pin!(signals::shutdown()?);
    // A port that is taken is found before the load, but nobody can connect until after it.
    let cannot_listen = |address| move || format!("cannot listen on {address}; choose another");
    let socket = bind(args.listen).with_context(cannot_listen(args.listen))?;
    let for_metrics =
        args.metrics_listen.map(|address| bind(address).with_context(cannot_listen(address)));
    let for_metrics = for_metrics.transpose()?;
    let args = Arc::new(args);
    crate::process::allow_many_files();
    let load = task::spawn_blocking({
        let args = args.clone();
        move || {
            let mut follower = args.follow.follower(&args.shares)?;
            let processors = args.compute.choose()?;
            let settings = args.settings(&processors.device);
            let open = || args.compute.open(processors.clone(), &args.shares, settings.clone());
            let service = match &mut follower {
                Some(follower) => follower.open(&settings, open)?,
                None => open()?,
            };
            anyhow::Ok((service, follower))
        }
    });
    let (service, follower) = tokio::select! {
        loaded = load => loaded??,
        () = &mut shutdown => {
            tracing::info!("shutting down before the shares were loaded");
            return Ok(());
        }
    };

    let listener = socket.listen(BACKLOG).with_context(cannot_listen(args.listen))?;
    if let Some(socket) = for_metrics {
        let listener = socket.listen(64).context("cannot listen on --metrics-listen")?;
        tracing::info!("metrics on http://{}", listener.local_addr()?);
        tokio::spawn(service.serve_metrics(listener));
    }
    let scheme = if args.tls_cert.is_some() { "https" } else { "http" };
    // Nobody need be reading.
    writeln!(io::stdout(), "listening on {scheme}://{}", listener.local_addr()?).ok();
    tokio::spawn(hangups.reload(service.clone(), args.reload_report.clone()));
    if let Some(follower) = follower {
        let service = service.clone();
        std::thread::Builder::new()
            .name("pirx-follow".into())
            .spawn(move || follower.run(&service))?;
    }
    service.serve(listener, shutdown).await;
    // Else a task that ends later would close the GPU while this thread is exiting.
    std::mem::forget(service);
    Ok(())
}

impl Args {
    fn settings(&self, device: &Device) -> Settings {
        let mut settings = Settings::default();
        settings.limits = self.limits.limits(device);
        settings.tokens = self.tokens.clone();
        settings.cors = self.cors.clone();
        settings.proxies = self.trusted_proxy.clone();
        settings.newest_only = self.newest_only;
        settings.allow_repair = self.allow_repair;
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        settings.tls = files.map(|(certificate, key)| Tls::new(certificate, key));
        settings.shutdown_delay = self.shutdown_delay;
        settings
    }
}
