//! DNS over TCP, on connections that the server's listener has accepted.

use std::{io, sync::Arc, time::Duration};

use pirx_server::internal::{Accepted, Seat};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::mpsc,
    time,
};

use crate::proxy::dns::{Responder, Transport};

/// The requests of one connection that are worked on at once.
const PIPELINE: usize = 64;
/// How long a connection may send no whole request, or read no reply, before it is closed.
const IDLE: Duration = Duration::from_secs(10);

/// Serves one connection. Replies go out as they are ready, in any order, as RFC 7766 allows.
pub async fn serve(responder: Arc<Responder>, accepted: Accepted) -> io::Result<()> {
    let Accepted { mut stream, seat, past_limit, .. } = accepted;
    let most_requests = if past_limit.is_some() { 1 } else { usize::MAX };
    let (reader, writer) = stream.split();
    let (replies, ready) = mpsc::channel(PIPELINE);
    let reading = async {
        read_requests(responder, seat, reader, replies, most_requests).await;
        Ok(())
    };
    tokio::try_join!(reading, write_replies(writer, ready)).map(drop)
}

/// Starts a task for each request, but reads it only once `replies` has a slot for its reply.
async fn read_requests(
    responder: Arc<Responder>,
    seat: Arc<Seat>,
    mut reader: impl AsyncRead + Unpin,
    replies: mpsc::Sender<Vec<u8>>,
    most_requests: usize,
) {
    for _ in 0..most_requests {
        let Ok(slot) = replies.clone().reserve_owned().await else { break };
        let Ok(Ok(request)) = time::timeout(IDLE, read_frame(&mut reader)).await else { break };
        let responder = responder.clone();
        let seat = seat.clone();
        tokio::spawn(async move {
            let replying = seat.clone().during(responder.respond(&request, Transport::Tcp));
            tokio::select! {
                reply = replying => drop(reply.map(|reply| slot.send(reply))),
                () = seat.lost() => {}
            }
        });
    }
}

/// Writes the replies that are `ready`, until there can be no more or the client stops reading.
async fn write_replies(
    mut writer: impl AsyncWrite + Unpin,
    mut ready: mpsc::Receiver<Vec<u8>>,
) -> io::Result<()> {
    while let Some(reply) = ready.recv().await {
        time::timeout(IDLE, write_frame(&mut writer, &reply)).await??;
    }
    Ok(())
}

/// Reads one DNS message from a TCP `stream`, where each follows its length in two bytes.
pub async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let length = stream.read_u16().await?;
    // Memory is taken as the bytes arrive, and not on the word of that length.
    let mut message = Vec::new();
    stream.take(length.into()).read_to_end(&mut message).await?;
    if message.len() < length.into() {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(message)
}

/// Writes one DNS `message` to a TCP `stream`, after its length.
pub async fn write_frame(stream: &mut (impl AsyncWrite + Unpin), message: &[u8]) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), message].concat()).await
}
