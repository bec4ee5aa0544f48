//! A relay that puts a server some way off: it delays every byte, counts them, and can go silent.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::{self, Instant},
};

/// A simulated network path to one server.
pub struct Link {
    /// Where clients connect in place of the server.
    pub address: SocketAddr,
    round_trip: Duration,
    bytes: AtomicU64,
    is_hung: AtomicBool,
}

/// Bytes that are on their way.
struct Parcel {
    due: Instant,
    bytes: Vec<u8>,
}

impl Link {
    /// Relays to `server` for as long as the runtime lasts.
    pub async fn start(server: SocketAddr, round_trip: Duration) -> io::Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let link = Arc::new(Self {
            address: listener.local_addr()?,
            round_trip,
            bytes: 0.into(),
            is_hung: false.into(),
        });
        let own = link.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(own.clone().relay(client, server));
            }
        });
        Ok(link)
    }

    /// The bytes that have passed in both directions, without the headers of TCP and IP.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Drops every byte from now on, but leaves the connections open.
    pub fn hang(&self) {
        self.is_hung.store(true, Relaxed);
    }

    /// Passes bytes on again.
    pub fn resume(&self) {
        self.is_hung.store(false, Relaxed);
    }

    async fn relay(self: Arc<Self>, mut client: TcpStream, server: SocketAddr) -> io::Result<()> {
        // Loopback made the connection at once, where a network takes a round trip.
        time::sleep(self.round_trip).await;
        let mut server = TcpStream::connect(server).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;

        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();
        tokio::try_join!(self.pass(from_client, to_server), self.pass(from_server, to_client))?;
        Ok(())
    }

    /// Carries one direction of a connection. It reads on while earlier bytes are still on their way.
    async fn pass(
        &self,
        from: impl AsyncRead + Unpin,
        to: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let (sender, on_the_way) = mpsc::unbounded_channel();
        tokio::try_join!(self.dispatch(from, sender), deliver(on_the_way, to))?;
        Ok(())
    }

    /// Reads `from` to its end, and sends each piece off to arrive in half a round trip.
    async fn dispatch(
        &self,
        mut from: impl AsyncRead + Unpin,
        sender: mpsc::UnboundedSender<Parcel>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; 16 << 10];
        while let length @ 1.. = from.read(&mut buffer).await? {
            self.bytes.fetch_add(length as u64, Relaxed);
            if !self.is_hung.load(Relaxed) {
                let due = Instant::now() + self.round_trip / 2;
                sender.send(Parcel { due, bytes: buffer[..length].to_vec() }).ok();
            }
        }
        Ok(())
    }
}

/// Writes each parcel when it is due, and closes `to` after the last.
async fn deliver(
    mut on_the_way: mpsc::UnboundedReceiver<Parcel>,
    mut to: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    while let Some(Parcel { due, bytes }) = on_the_way.recv().await {
        time::sleep_until(due).await;
        to.write_all(&bytes).await?;
    }
    to.shutdown().await
}
