//! `pirx proxy`: checks the addresses, opens the sockets, and hands them to [`crate::proxy`].

use std::{
    io::{self, Write},
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, ensure};
use hickory_proto::rr::Name;
use tokio::net::TcpListener;

use crate::{
    logging,
    proxy::{SharedClient, dns, http},
    servers::ServerArgs,
    signals, values,
};

/// Look keys up for the other programs of this machine, over HTTP and DNS.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("role").requires("dns"),
    after_help = "It sees every key in the clear, so run it where the programs that ask it run.

Examples:
  pirx proxy --config servers.json --listen 8053
  pirx proxy --config servers.json --dns 5353 --zone blocklist.internal
  pirx proxy --config servers.json --dns 5353 --upstream 192.0.2.53"
)]
pub struct Args {
    /// Where to answer HTTP. A port alone is on 127.0.0.1, and port 0 is any that is free.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8053", value_parser = values::address)]
    listen: SocketAddr,
    /// Also answer DNS here, over UDP and TCP.
    #[arg(long, value_name = "ADDR", requires = "role", value_parser = values::address)]
    dns: Option<SocketAddr>,
    /// Be a DNS blocklist under this name, as in RFC 5782.
    #[arg(long, value_name = "NAME", group = "role", value_parser = zone)]
    zone: Option<Name>,
    /// Be a filter: answer NXDOMAIN for a listed name, and forward the rest to this resolver.
    #[arg(long, value_name = "ADDR", group = "role", value_parser = resolver)]
    upstream: Option<SocketAddr>,
    /// How long a DNS answer may be kept, here and by others, whether the name is listed or not.
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(..=86_400))]
    ttl: u32,
    /// The most keys that may wait for their records. More are refused.
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    max_keys: u32,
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
    servers: ServerArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.check_addresses()?;
    let client = args.servers.builder()?.keep_alive(true).build()?;
    let client = Arc::new(SharedClient::new(client, args.max_keys, args.max_lag));

    args.logging.start();
    crate::process::allow_many_files();
    tokio::runtime::Runtime::new()?.block_on(args.serve(client))
}

impl Args {
    /// Refuses to listen beyond loopback unless that is allowed, and to forward DNS to itself.
    fn check_addresses(&self) -> anyhow::Result<()> {
        for address in [self.listen].into_iter().chain(self.dns) {
            ensure!(
                self.allow_remote || address.ip().to_canonical().is_loopback(),
                "{address} is beyond loopback, where the network would see every key: give --allow-remote if you trust it"
            );
        }
        if let Some(own) = self.dns
            && let Some(upstream) = self.upstream
        {
            ensure!(!receives(own, upstream), "--upstream is this proxy itself");
        }
        Ok(())
    }

    fn dns_role(&self) -> Option<dns::Role> {
        match &self.zone {
            Some(zone) => Some(dns::Role::Blocklist(zone.clone())),
            None => self.upstream.map(dns::Role::Filter),
        }
    }

    /// Answers until a signal stops it. The addresses are printed only once all are bound.
    async fn serve(self, client: Arc<SharedClient>) -> anyhow::Result<()> {
        let shutdown = signals::shutdown()?;
        let cannot = |address| format!("cannot listen on {address}");
        let listener = TcpListener::bind(self.listen).await.with_context(|| cannot(self.listen))?;
        let mut lines = format!("listening on http://{}\n", listener.local_addr()?);

        if let Some(address) = self.dns
            && let Some(role) = self.dns_role()
        {
            let sockets = dns::Sockets::bind(address).await.with_context(|| cannot(address))?;
            lines += &format!("dns on {}\n", sockets.address()?);
            let lifetime = Duration::from_secs(self.ttl.into());
            sockets.serve(dns::Responder::new(role, client.clone(), lifetime));
        }
        io::stdout().write_all(lines.as_bytes())?;
        tokio::spawn(client.clone().watch());

        let hosts = http::Hosts { names: self.allow_host, any_address: self.allow_remote };
        axum::serve(listener, http::router(client, hosts)).with_graceful_shutdown(shutdown).await?;
        Ok(())
    }
}

/// Whether a socket that listens on `own` gets what is sent to `destination`.
fn receives(own: SocketAddr, destination: SocketAddr) -> bool {
    let is_same_host = own.ip() == destination.ip()
        || (own.ip().is_unspecified() && destination.ip().is_loopback());
    is_same_host && own.port() == destination.port()
}

fn zone(text: &str) -> Result<Name, &'static str> {
    let name = Name::from_utf8(text).ok().filter(|name| name.num_labels() > 0);
    let mut name = name.ok_or("give a name such as blocklist.internal")?;
    name.set_fqdn(true);
    Ok(name)
}

fn resolver(text: &str) -> Result<SocketAddr, &'static str> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(SocketAddr::new(address, 53));
    }
    text.parse().map_err(|_| "give an IP address, with a port unless that is 53")
}
