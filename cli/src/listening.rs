//! What every command that listens has in common: its sockets, and the limits on their connections.

use std::{
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    time::Duration,
};

use anyhow::Context;
use pirx_server::{Limits, Settings, Tls};
use tokio::net::{TcpListener, TcpSocket};

use crate::values::{address, seconds};

/// The most connections that may wait to be accepted.
const BACKLOG: u32 = 4096;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct ConnectionArgs {
    /// The most open connections.
    #[arg(long, env = "PIRX_MAX_CONNECTIONS", value_name = "N")]
    #[arg(default_value_t = Limits::default().connections)]
    max_connections: usize,
    /// The time to send a request's headers, and so also how long a connection may idle.
    #[arg(long, env = "PIRX_HEADER_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    #[arg(default_value = "30")]
    header_timeout: Duration,
    /// The time to send a body, and to read a reply.
    #[arg(long, env = "PIRX_BODY_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    #[arg(default_value = "60")]
    body_timeout: Duration,
}

impl ConnectionArgs {
    pub fn apply(&self, limits: &mut Limits) {
        limits.connections = self.max_connections;
        limits.header_timeout = self.header_timeout;
        limits.body_timeout = self.body_timeout;
    }
}

// The flags that a server and a gate share.
#[derive(clap::Args)]
pub struct ServiceArgs {
    /// Serve /metrics here alone, with the probes, and without TLS or tokens.
    #[arg(long, env = "PIRX_METRICS_LISTEN", value_name = "ADDR", value_parser = address)]
    metrics_listen: Option<SocketAddr>,
    /// Speak HTTPS, with this PEM certificate chain.
    #[arg(long, env = "PIRX_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, as PEM.
    #[arg(long, env = "PIRX_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Let web pages from these origins call the server; `*` is any.
    #[arg(long, env = "PIRX_CORS", value_name = "ORIGIN", value_delimiter = ',')]
    cors: Vec<String>,
    /// After each SIGHUP, write what could not be reloaded to this file, which is empty on success.
    #[arg(long, env = "PIRX_RELOAD_REPORT", value_name = "FILE")]
    pub reload_report: Option<PathBuf>,
    /// After SIGTERM, go on taking work for this long with /readyz off.
    #[arg(long, env = "PIRX_SHUTDOWN_DELAY", value_name = "SECONDS", default_value = "0")]
    #[arg(value_parser = seconds)]
    shutdown_delay: Duration,
}

impl ServiceArgs {
    /// The default settings, with these flags applied.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        settings.tls = files.map(|(certificate, key)| Tls::new(certificate, key));
        settings.cors = self.cors.clone();
        settings.shutdown_delay = self.shutdown_delay;
        settings
    }

    /// Takes `address` for clients, and that for the metrics if they have one.
    pub fn bind(&self, address: SocketAddr) -> anyhow::Result<Sockets> {
        let take = |address| bind(address).with_context(|| cannot_listen(address));
        Ok(Sockets {
            for_clients: take(address)?,
            for_metrics: self.metrics_listen.map(take).transpose()?,
            scheme: if self.tls_cert.is_some() { "https" } else { "http" },
        })
    }
}

/// A service's addresses, which are taken, but to which nobody can connect yet.
pub struct Sockets {
    for_clients: TcpSocket,
    for_metrics: Option<TcpSocket>,
    scheme: &'static str,
}

impl Sockets {
    /// Listens, prints where, and returns the listener for clients. If the metrics have one of their
    /// own, `serve_metrics` runs on it as a task.
    pub fn listen<F>(
        self,
        serve_metrics: impl FnOnce(TcpListener) -> F,
    ) -> anyhow::Result<TcpListener>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let address = self.for_clients.local_addr()?;
        let listener = self.for_clients.listen(BACKLOG).with_context(|| cannot_listen(address))?;
        if let Some(socket) = self.for_metrics {
            let listener = socket.listen(64).context("cannot listen on --metrics-listen")?;
            tracing::info!("metrics on http://{}", listener.local_addr()?);
            tokio::spawn(serve_metrics(listener));
        }
        // Nobody need be reading.
        writeln!(io::stdout(), "listening on {}://{address}", self.scheme).ok();
        Ok(listener)
    }
}

fn cannot_listen(address: SocketAddr) -> String {
    format!("cannot listen on {address}; choose another")
}

/// Takes `address`, to which nobody can connect until the socket listens.
fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows this would let two servers share a port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    Ok(socket)
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    bind(address)?.listen(BACKLOG)
}
