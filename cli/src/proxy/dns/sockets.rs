//! DNS messages over UDP and TCP, with a bound on how many are worked on at once.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream, UdpSocket},
    sync::{Semaphore, mpsc},
    time,
};

use super::{Responder, Transport};

const MAX_CONNECTIONS: usize = 256;
/// The requests of one connection that are worked on at once.
const PIPELINE: usize = 64;
/// How long a connection may send no whole request, or read no reply, before it is closed.
const IDLE: Duration = Duration::from_secs(10);
/// A port that was free for UDP may be taken for TCP.
const BIND_TRIES: usize = 16;

pub struct Sockets {
    udp: UdpSocket,
    tcp: TcpListener,
}

/// A responder, and a permit for each request that it may work on.
#[derive(Clone)]
struct Bounded(Arc<Responder>, Arc<Semaphore>);

impl Sockets {
    /// Binds a UDP and a TCP socket to `address`, both on one port.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let mut tries = if address.port() == 0 { 1..BIND_TRIES } else { 0..0 };
        loop {
            let udp = UdpSocket::bind(address).await?;
            match TcpListener::bind(udp.local_addr()?).await {
                Err(_) if tries.next().is_some() => {}
                tcp => return Ok(Self { udp, tcp: tcp? }),
            }
        }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }

    /// Answers in the background, for as long as the runtime lasts.
    pub fn serve(self, responder: Responder) {
        let room = Semaphore::new(responder.listings.lookups.max_keys as usize);
        let bounded = Bounded(responder.into(), room.into());
        tokio::spawn(bounded.clone().datagrams(self.udp.into()));
        tokio::spawn(bounded.connections(self.tcp));
    }
}

impl Bounded {
    async fn respond(&self, request: &[u8], transport: Transport) -> Option<Vec<u8>> {
        let room = self.1.try_acquire();
        self.0.respond(request, transport, room.is_ok()).await
    }

    async fn datagrams(self, socket: Arc<UdpSocket>) {
        let mut buffer = vec![0; 4096];
        loop {
            // Windows reports here that an earlier reply found nobody.
            let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
            let this = self.clone();
            let socket = socket.clone();
            let request = buffer[..length].to_vec();
            tokio::spawn(async move {
                socket.send_to(&this.respond(&request, Transport::Udp).await?, client).await.ok()
            });
        }
    }

    async fn connections(self, listener: TcpListener) {
        let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(seat) = seats.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let this = self.clone();
                    tokio::spawn(async move { (this.connection(stream).await, seat) });
                }
                // There may be no file left to open, for now.
                Err(_) => time::sleep(Duration::from_millis(100)).await,
            }
        }
    }

    /// Replies go out as they are ready, in any order, as RFC 7766 allows.
    async fn connection(self, mut stream: TcpStream) {
        stream.set_nodelay(true).ok();
        let (mut reader, mut writer) = stream.split();
        let (replies, mut ready) = mpsc::channel(PIPELINE);
        let read = async move {
            while let Ok(slot) = replies.clone().reserve_owned().await
                && let Ok(Ok(request)) = time::timeout(IDLE, read_frame(&mut reader)).await
            {
                let this = self.clone();
                tokio::spawn(async move {
                    this.respond(&request, Transport::Tcp).await.map(|reply| drop(slot.send(reply)))
                });
            }
        };
        let write = async move {
            while let Some(reply) = ready.recv().await
                && let Ok(Ok(())) = time::timeout(IDLE, write_frame(&mut writer, &reply)).await
            {
            }
        };
        tokio::join!(read, write);
    }
}

/// Reads one DNS message from a TCP `stream`, where each follows its length in two bytes.
pub(super) async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await.map(|_| message)
}

pub(super) async fn write_frame(
    stream: &mut (impl AsyncWrite + Unpin),
    message: &[u8],
) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), message].concat()).await
}
