//! `pirx proxy`: reads its settings, opens the sockets, and hands them to [`crate::proxy`].

mod dns;
mod running;

use std::{
    io::{self, Write},
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, ensure};
use pirx_server::{
    Limits,
    internal::{ConnectionMetrics, Listener, check_limits},
};
use running::Running;

use crate::{
    listening::{self, ConnectionArgs},
    logging,
    proxy::{dns::Sockets, http},
    servers::ServerArgs,
    signals,
    values::{self, Size},
};

const MAX_BODY_BYTES: usize = 1 << 20;

/// Look keys up for the other programs of this machine, over HTTP and DNS.
///
/// SIGHUP reads the config, the tokens and the allow list again. SIGTERM finishes the lookups under
/// way, and exits.
#[derive(clap::Args)]
#[command(
    after_help = "It sees every key in the clear, so run it where the programs that ask it run.

Examples:
  pirx proxy --config servers.json --listen 8053
  pirx proxy --config servers.json --dns 5300 --zone blocklist.internal
  pirx proxy --config servers.json --dns 53 --upstream 192.0.2.53"
)]
pub struct Args {
    /// Where to answer HTTP. A port alone is on 127.0.0.1, and port 0 is any that is free.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8053", value_parser = values::address)]
    listen: SocketAddr,
    /// Fail, and not answer from an old version, once a newer one has been known for this long, such as 10m.
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    max_lag: Option<Duration>,
    /// Listen beyond loopback, where the network sees every key.
    #[arg(long)]
    allow_remote: bool,
    /// A name by which HTTP clients may call this proxy, besides localhost and its address.
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    #[command(flatten)]
    logging: logging::Args,
    #[command(flatten)]
    dns: dns::Args,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The most keys that may wait for their records. More are refused.
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    max_keys: u32,
    /// The longest reply.
    #[arg(long, value_name = "BYTES", default_value_t = Size(Limits::default().reply_bytes))]
    max_reply_bytes: Size,
    /// The most memory for the bodies, blocks and replies of all unfinished requests.
    #[arg(long, value_name = "BYTES", default_value_t = Size(Limits::default().queued_bytes))]
    max_queued_bytes: Size,
    #[command(flatten)]
    connections: ConnectionArgs,
}

impl LimitArgs {
    fn limits(&self) -> anyhow::Result<Limits> {
        let mut limits = Limits::default();
        limits.body_bytes = MAX_BODY_BYTES;
        limits.reply_bytes = self.max_reply_bytes.0;
        limits.queued_bytes = self.max_queued_bytes.0;
        // The bound on keys is the one to meet first, though a reply that is being sent holds none.
        limits.queued_requests += self.max_keys as usize;
        self.connections.apply(&mut limits);
        check_limits(&limits)?;
        Ok(limits)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.check_addresses()?;
    args.dns.check()?;
    args.logging.start();
    crate::process::allow_many_files();

    let runtime = tokio::runtime::Runtime::new()?;
    let served = runtime.block_on(serve(args));
    // The system's resolver may still hold a thread.
    runtime.shutdown_background();
    served
}

impl Args {
    /// Refuses to listen beyond loopback unless that is allowed.
    fn check_addresses(&self) -> anyhow::Result<()> {
        for address in [self.listen].into_iter().chain(self.dns.address) {
            ensure!(
                self.allow_remote || address.ip().to_canonical().is_loopback(),
                "{address} is beyond loopback, where the network would see every key: give --allow-remote if you trust it"
            );
        }
        Ok(())
    }
}

/// Answers until a signal stops it. The addresses are printed only once all are bound.
async fn serve(args: Args) -> anyhow::Result<()> {
    let mut hangups = signals::Hangups::listen()?;
    let shutdown = pin!(signals::shutdown()?);
    let running = Arc::new(Running::start(args)?);
    let Running { args, lookups, .. } = &*running;

    let cannot = |address| format!("cannot listen on {address}");
    let socket = listening::listen(args.listen).with_context(|| cannot(args.listen))?;
    let mut lines = format!("listening on http://{}\n", socket.local_addr()?);
    let connections = ConnectionMetrics::default();
    for database in &running.databases {
        tokio::spawn(database.clone().watch());
    }

    let mut dns = None;
    if let Some(address) = args.dns.address {
        let sockets = Sockets::bind(address).await.with_context(|| cannot(address))?;
        lines += &format!("dns on {}\n", sockets.address()?);
        let responder = Arc::new(running.responder());
        // DNS is answered first, since the proxy may be asked where its own servers are.
        sockets.serve(responder.clone(), &lookups.limits, &connections);
        responder.check_tables(&args.dns.columns()).await?;
        dns = Some(responder);
    }
    io::stdout().write_all(lines.as_bytes())?;

    let reloading = running.clone();
    tokio::spawn(async move {
        while hangups.next().await {
            tokio::task::block_in_place(|| reloading.reload());
        }
    });

    let listener = Listener::new(socket, &lookups.limits, &connections);
    let hosts = http::Hosts { names: args.allow_host.clone(), any_address: args.allow_remote };
    let databases = running.databases.clone();
    let service = http::Service { lookups: lookups.clone(), databases, dns, connections, hosts };
    let drained = async {
        shutdown.await;
        tracing::info!("shutting down: finishing the lookups under way");
        lookups.close().await;
    };
    listener.serve_http(http::router(service), drained).await;
    Ok(())
}
