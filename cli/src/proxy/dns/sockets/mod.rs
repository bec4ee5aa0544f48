//! Carries DNS messages over UDP, in `datagrams`, and over TCP, in `streams`. Each request gets a task of its own.

mod datagrams;
mod streams;

use std::{io, net::SocketAddr, sync::Arc};

use datagrams::Datagrams;
use pirx_server::{
    Limits,
    internal::{ConnectionMetrics, Listener},
};
pub(super) use streams::{read_frame, write_frame};
use tokio::net::{TcpListener, UdpSocket};

use super::Responder;

/// How many ports are tried when any will do. One that was free for UDP may be taken for TCP.
const BIND_TRIES: usize = 16;

/// A UDP and a TCP socket on one port.
pub struct Sockets {
    udp: Datagrams,
    tcp: TcpListener,
}

impl Sockets {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let mut tries_left = if address.port() == 0 { BIND_TRIES } else { 1 };
        loop {
            let udp = UdpSocket::bind(address).await?;
            tries_left -= 1;
            match crate::listening::listen(udp.local_addr()?) {
                Ok(tcp) => return Ok(Self { udp: Datagrams::new(udp)?, tcp }),
                Err(cause) if tries_left == 0 => return Err(cause),
                Err(_) => {}
            }
        }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }

    /// Answers in the background, for as long as the runtime lasts.
    pub fn serve(self, responder: Arc<Responder>, limits: &Limits, metrics: &ConnectionMetrics) {
        let listener = Listener::new(self.tcp, limits, metrics);
        tokio::spawn(Arc::new(self.udp).serve(responder.clone()));
        tokio::spawn(async move {
            listener.accept(|accepted| streams::serve(responder.clone(), accepted)).await;
        });
    }
}
