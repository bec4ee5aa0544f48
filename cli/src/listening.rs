//! What every command that listens has in common: its sockets, and the limits on their connections.

use std::{io, net::SocketAddr, time::Duration};

use pirx_server::Limits;
use tokio::net::{TcpListener, TcpSocket};

use crate::values::seconds;

/// The most connections that may wait to be accepted.
pub const BACKLOG: u32 = 4096;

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

/// Takes `address`, to which nobody can connect until the socket listens.
pub fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows this would let two servers share a port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    Ok(socket)
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    bind(address)?.listen(BACKLOG)
}
