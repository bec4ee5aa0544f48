//! A stream that lets its thread's other connections go between the pieces of a large body.

use std::{
    io::{self, IoSlice},
    pin::{Pin, pin},
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    task::yield_now,
};

/// The most bytes that a connection moves before the others have a turn.
const TURN_BYTES: usize = 256 << 10;

/// A stream that gives way now and then. The socket of a fast client never blocks, and the runtime counts
/// calls and not bytes, so one reply could otherwise hold the thread for as long as it takes to send.
pub struct Paced<S> {
    stream: S,
    /// The bytes moved since the stream last gave way.
    moved: usize,
}

impl<S: Unpin> Paced<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, moved: 0 }
    }

    /// Polls `transfer`, which returns the bytes that it moved, unless this connection's turn is over.
    fn in_turn(
        &mut self,
        cx: &mut Context<'_>,
        transfer: impl FnOnce(Pin<&mut S>, &mut Context<'_>) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if self.moved >= TURN_BYTES {
            self.moved = 0;
            // Unlike a plain wake, this has the runtime look at the other sockets first.
            if pin!(yield_now()).poll(cx).is_pending() {
                return Poll::Pending;
            }
        }
        transfer(Pin::new(&mut self.stream), cx).map_ok(|bytes| {
            self.moved += bytes;
            bytes
        })
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Paced<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = |stream: Pin<&mut S>, cx: &mut Context<'_>| {
            stream.poll_read(cx, buffer).map_ok(|()| buffer.filled().len() - before)
        };
        self.in_turn(cx, read).map_ok(drop)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Paced<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let piece = &bytes[..bytes.len().min(TURN_BYTES)];
        self.in_turn(cx, |stream, cx| stream.poll_write(cx, piece))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let length: usize = slices.iter().map(|slice| slice.len()).sum();
        match slices.iter().find(|slice| !slice.is_empty()) {
            Some(first) if length > TURN_BYTES => self.poll_write(cx, first),
            _ => self.in_turn(cx, |stream, cx| stream.poll_write_vectored(cx, slices)),
        }
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// The number of times that `work` gives way before it ends.
    async fn pauses_of(work: impl Future<Output = io::Result<impl Sized>>) -> usize {
        let mut work = pin!(work);
        let mut polls = 0;
        let counted = poll_fn(|cx| {
            polls += 1;
            work.as_mut().poll(cx)
        });
        counted.await.unwrap();
        polls - 1
    }

    #[tokio::test]
    async fn a_stream_that_never_blocks_gives_way_between_the_pieces_of_a_large_body() {
        let body: Vec<_> = (0..=250).cycle().take(3 * TURN_BYTES + 1).collect();
        let mut writer = Paced::new(Vec::new());
        assert_eq!(pauses_of(writer.write_all(&body)).await, 3);
        assert!(writer.stream == body);

        let mut reader = Paced::new(&body[..]);
        let mut piece = vec![0; TURN_BYTES];
        assert_eq!(pauses_of(reader.read_exact(&mut piece)).await, 0);
        assert_eq!(pauses_of(reader.read_exact(&mut piece)).await, 1);
        assert!(piece == body[TURN_BYTES..2 * TURN_BYTES]);
    }
}
