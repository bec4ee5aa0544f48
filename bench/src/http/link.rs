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

pub struct Link {
    pub address: SocketAddr,
    round_trip: Duration,
    /// The bytes that have passed in both directions, without the headers of TCP and IP.
    pub bytes: AtomicU64,
    pub is_hung: AtomicBool,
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

    async fn relay(self: Arc<Self>, mut client: TcpStream, server: SocketAddr) -> io::Result<()> {
        // Loopback made the connection at once, where a network takes a round trip.
        time::sleep(self.round_trip).await;
        let mut server = TcpStream::connect(server).await?;
        [&client, &server].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();
        tokio::try_join!(self.pass(from_client, to_server), self.pass(from_server, to_client))
            .map(drop)
    }

    async fn pass(
        &self,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let (sender, mut on_the_way) = mpsc::unbounded_channel();
        let read = async move {
            let mut buffer = vec![0; 16 << 10];
            while let length @ 1.. = from.read(&mut buffer).await? {
                self.bytes.fetch_add(length as u64, Relaxed);
                if !self.is_hung.load(Relaxed) {
                    sender
                        .send((Instant::now() + self.round_trip / 2, buffer[..length].to_vec()))
                        .ok();
                }
            }
            Ok(())
        };
        let write = async {
            while let Some((due, bytes)) = on_the_way.recv().await {
                time::sleep_until(due).await;
                to.write_all(&bytes).await?;
            }
            to.shutdown().await
        };
        tokio::try_join!(read, write).map(drop)
    }
}
