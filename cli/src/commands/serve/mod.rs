//! `pirx serve`.

mod compute;
mod follow;
mod limits;

use std::{net::SocketAddr, path::PathBuf, pin::pin, sync::Arc};

use clap::builder::BoolishValueParser;
use pirx::engine::Device;
use pirx_server::Settings;
use tokio::task;

use crate::{listening::ServiceArgs, signals, values::address};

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
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    compute: compute::Args,
    /// Require one of the bearer tokens in this file, which holds one a line, perhaps with a name after it.
    #[arg(long, env = "PIRX_TOKENS", value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Believe X-Forwarded-For from these addresses or networks, such as 10.0.0.0/8.
    #[arg(long, env = "PIRX_TRUSTED_PROXY", value_name = "ADDR", value_delimiter = ',')]
    trusted_proxy: Vec<String>,
    /// Serve no older version, which saves their memory.
    #[arg(long, env = "PIRX_NEWEST_ONLY", value_parser = BoolishValueParser::new())]
    newest_only: bool,
    /// Help other servers rebuild their shares with `pirx repair`.
    #[arg(long, env = "PIRX_ALLOW_REPAIR", value_parser = BoolishValueParser::new())]
    allow_repair: bool,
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
    let sockets = args.service.bind(args.listen)?;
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

    let listener = sockets.listen(|for_metrics| service.serve_metrics(for_metrics))?;
    let reloaded = service.clone();
    tokio::spawn(hangups.reload(move || reloaded.reload(), args.service.reload_report.clone()));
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
        let mut settings = self.service.settings();
        settings.limits = self.limits.limits(device);
        settings.tokens = self.tokens.clone();
        settings.proxies = self.trusted_proxy.clone();
        settings.newest_only = self.newest_only;
        settings.allow_repair = self.allow_repair;
        settings
    }
}
