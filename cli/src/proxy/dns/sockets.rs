//! Carries DNS messages over UDP and TCP. Each request gets a task of its own.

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
/// How many ports are tried when any will do. One that was free for UDP may be taken for TCP.
const BIND_TRIES: usize = 16;

pub struct Sockets {
    udp: UdpSocket,
    tcp: TcpListener,
}

impl Sockets {
    /// Binds a UDP and a TCP socket to `address`, both on one port.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let mut tries_left = if address.port() == 0 { BIND_TRIES } else { 1 };
        loop {
            let udp = UdpSocket::bind(address).await?;
            tries_left -= 1;
            match TcpListener::bind(udp.local_addr()?).await {
                Ok(tcp) => return Ok(Self { udp, tcp }),
                Err(cause) if tries_left == 0 => return Err(cause),
                Err(_) => {}
            }
        }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }

    /// Answers in the background, for as long as the runtime lasts.
    pub fn serve(self, responder: Responder) {
        let responder = Arc::new(responder);
        tokio::spawn(serve_datagrams(responder.clone(), Arc::new(self.udp)));
        tokio::spawn(accept_connections(responder, self.tcp));
    }
}

async fn serve_datagrams(responder: Arc<Responder>, socket: Arc<UdpSocket>) {
    let mut buffer = vec![0; 4096];
    loop {
        // An error is no reason to stop: Windows reports here that an earlier reply found nobody.
        let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
        let responder = responder.clone();
        let socket = socket.clone();
        let request = buffer[..length].to_vec();
        tokio::spawn(async move {
            if let Some(reply) = responder.respond(&request, Transport::Udp).await {
                socket.send_to(&reply, client).await.ok();
            }
        });
    }
}

async fn accept_connections(responder: Arc<Responder>, listener: TcpListener) {
    let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may have run out of files, until some connection closes.
            time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let responder = responder.clone();
        tokio::spawn(async move {
            serve_connection(responder, stream).await;
            drop(seat);
        });
    }
}

/// Serves one TCP connection. Replies go out as they are ready, in any order, as RFC 7766 allows.
async fn serve_connection(responder: Arc<Responder>, mut stream: TcpStream) {
    stream.set_nodelay(true).ok();
    let (reader, writer) = stream.split();
    let (replies, ready) = mpsc::channel(PIPELINE);
    tokio::join!(read_requests(responder, reader, replies), write_replies(writer, ready));
}

/// Starts a task for each request, but reads it only once `replies` has a slot for its reply.
async fn read_requests(
    responder: Arc<Responder>,
    mut reader: impl AsyncRead + Unpin,
    replies: mpsc::Sender<Vec<u8>>,
) {
    while let Ok(slot) = replies.clone().reserve_owned().await {
        let Ok(Ok(request)) = time::timeout(IDLE, read_frame(&mut reader)).await else { break };
        let responder = responder.clone();
        tokio::spawn(async move {
            if let Some(reply) = responder.respond(&request, Transport::Tcp).await {
                slot.send(reply);
            }
        });
    }
}

/// Writes the replies that are `ready`, until there can be no more or the client stops reading.
async fn write_replies(mut writer: impl AsyncWrite + Unpin, mut ready: mpsc::Receiver<Vec<u8>>) {
    while let Some(reply) = ready.recv().await {
        let Ok(Ok(())) = time::timeout(IDLE, write_frame(&mut writer, &reply)).await else { break };
    }
}

/// Reads one DNS message from a TCP `stream`, where each follows its length in two bytes.
pub(super) async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

/// Writes one DNS `message` to a TCP `stream`, after its length.
pub(super) async fn write_frame(
    stream: &mut (impl AsyncWrite + Unpin),
    message: &[u8],
) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), message].concat()).await
}
