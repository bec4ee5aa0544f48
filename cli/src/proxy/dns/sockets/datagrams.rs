//! DNS over UDP.

use std::{
    io::{self, IoSliceMut},
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use tokio::{io::Interest, net::UdpSocket};

use crate::proxy::dns::{Responder, Transport};

/// The most of a request that is read.
const MAX_REQUEST_BYTES: usize = 4096;

/// A socket that replies from the address that was asked, since a client takes a reply from no other.
pub struct Datagrams {
    socket: UdpSocket,
    /// What tells and sets the address at our end, if the socket listens on all of the machine's.
    wildcard: Option<UdpSocketState>,
}

impl Datagrams {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        let is_wildcard = socket.local_addr()?.ip().is_unspecified();
        let wildcard = is_wildcard.then(|| UdpSocketState::new((&socket).into())).transpose()?;
        Ok(Self { socket, wildcard })
    }

    pub async fn serve(self: Arc<Self>, responder: Arc<Responder>) {
        let mut buffer = vec![0; u16::MAX.into()];
        loop {
            // An error is no reason to stop: Windows reports here that an earlier reply found nobody.
            let Ok(received) = self.receive(&mut buffer).await else { continue };
            // The system may have joined several datagrams of one length.
            for datagram in buffer[..received.len].chunks(received.stride.max(1)) {
                let request = datagram[..datagram.len().min(MAX_REQUEST_BYTES)].to_vec();
                let responder = responder.clone();
                let this = self.clone();
                tokio::spawn(async move {
                    if let Some(reply) = responder.respond(&request, Transport::Udp).await {
                        this.send(&reply, received.dst_ip, received.addr).await.ok();
                    }
                });
            }
        }
    }

    async fn receive(&self, buffer: &mut [u8]) -> io::Result<RecvMeta> {
        let mut received = RecvMeta::default();
        let Some(wildcard) = &self.wildcard else {
            (received.len, received.addr) = self.socket.recv_from(buffer).await?;
            received.stride = received.len;
            return Ok(received);
        };
        let receive = || {
            let buffers = &mut [IoSliceMut::new(buffer)];
            wildcard.recv((&self.socket).into(), buffers, std::slice::from_mut(&mut received))
        };
        self.socket.async_io(Interest::READABLE, receive).await?;
        Ok(received)
    }

    async fn send(&self, reply: &[u8], from: Option<IpAddr>, to: SocketAddr) -> io::Result<()> {
        let Some(wildcard) = &self.wildcard else {
            return self.socket.send_to(reply, to).await.map(drop);
        };
        let datagram = Transmit {
            destination: to,
            src_ip: from,
            contents: reply,
            ecn: None,
            segment_size: None,
        };
        let send = || wildcard.try_send((&self.socket).into(), &datagram);
        self.socket.async_io(Interest::WRITABLE, send).await
    }
}
