//! Just enough HTTP to load a server. A full client would take the cores that it measures.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    task::yield_now,
};

use super::server::Counters;

/// The bytes of a huge request or reply that are moved before other connections have a turn.
const PIECE_BYTES: usize = 256 << 10;

/// A request as it is sent, and the right reply to it.
pub struct Exchange {
    path: String,
    request: Vec<u8>,
    /// The length of the request's body, which is its end.
    query_bytes: usize,
    answers: Vec<u8>,
    pub queries: usize,
}

impl Exchange {
    pub fn new(path: &str, queries: &[&[u8]], answers: &[u8]) -> Self {
        let body = queries.concat();
        let length = body.len();
        let head =
            format!("POST {path} HTTP/1.1\r\nhost: bench\r\ncontent-length: {length}\r\n\r\n");
        let request = [head.as_bytes(), &body].concat();
        Self {
            path: path.into(),
            request,
            query_bytes: length,
            answers: answers.to_vec(),
            queries: queries.len(),
        }
    }

    /// One request with the queries of all of `exchanges`, which have one path.
    pub fn joined(exchanges: &[Self]) -> Self {
        let queries: Vec<_> = exchanges.iter().map(Self::body).collect();
        let answers: Vec<_> = exchanges.iter().map(|exchange| &exchange.answers[..]).collect();
        Self::new(&exchanges[0].path, &queries, &answers.concat())
    }

    pub fn body(&self) -> &[u8] {
        &self.request[self.request.len() - self.query_bytes..]
    }

    pub fn answers(&self) -> &[u8] {
        &self.answers
    }

    /// This exchange with an `X-Forwarded-For` header, so that the server takes it for another client's.
    pub fn forwarded(mut self) -> Self {
        let line = self.request.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        self.request.splice(line..line, *b"x-forwarded-for: 192.0.2.1\r\n");
        self
    }
}

/// One connection to a server, with at most one request or one run of them in flight.
pub struct Connection {
    stream: TcpStream,
    received: Vec<u8>,
    /// The bytes at the start of `received` that belong to replies which have been read.
    consumed: usize,
}

/// What became of an [`Exchange`]. Any reply but the right answer or a 503 is an error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Answered,
    Refused,
}

/// A reply's status line and headers.
struct Head {
    status: u16,
    length: usize,
    body_length: usize,
}

impl Connection {
    pub async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await.context(
            "cannot connect to the server; if there are too many open files, raise `ulimit -n`",
        )?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, received: Vec::with_capacity(8 << 10), consumed: 0 })
    }

    /// Sends the request of `exchange`, and compares the reply.
    pub async fn ask(&mut self, exchange: &Exchange) -> Result<Outcome> {
        self.stream.write_all(&exchange.request).await?;
        self.receive_answers(exchange).await
    }

    /// Does as [`Self::ask`], and gives the server's counters from just before and just after. All three
    /// requests are sent at once, so the time that this client takes to read a reply does not come between them.
    pub async fn ask_counted(
        &mut self,
        exchange: &Exchange,
    ) -> Result<(Counters, Outcome, Counters)> {
        let metrics = get_request("/metrics");
        self.stream.write_all(&[&metrics[..], &exchange.request, &metrics].concat()).await?;
        let before = Counters::parse(&self.receive_text().await?)?;
        let outcome = self.receive_answers(exchange).await?;
        let after = Counters::parse(&self.receive_text().await?)?;
        Ok((before, outcome, after))
    }

    /// Sends the request of `exchange`, and returns the status of the reply, whose body it throws away.
    ///
    /// Both may be huge. So that this thread's other connections time the server and not this, it moves
    /// them a piece at a time, and keeps no more than one.
    pub async fn status(mut self, exchange: &Exchange) -> Result<u16> {
        for piece in exchange.request.chunks(PIECE_BYTES) {
            self.stream.write_all(piece).await?;
            yield_now().await;
        }

        let head = loop {
            match Head::parse(&self.received)? {
                Some(head) => break head,
                None => self.receive_more().await?,
            }
        };
        let mut left = head.length + head.body_length - self.received.len();
        self.received.reserve(PIECE_BYTES);
        while left > 0 {
            self.received.clear();
            self.receive_more().await?;
            left -= self.received.len();
            yield_now().await;
        }
        Ok(head.status)
    }

    pub async fn get(&mut self, path: &str) -> Result<String> {
        self.stream.write_all(&get_request(path)).await?;
        self.receive_text().await.with_context(|| format!("cannot get {path}"))
    }

    /// Posts `body` with a bearer `token`, and returns the body of the reply, which must be a success.
    pub async fn post(&mut self, path: &str, token: &str, body: &[u8]) -> Result<&[u8]> {
        let length = body.len();
        let head = format!(
            "POST {path} HTTP/1.1\r\nhost: bench\r\nauthorization: Bearer {token}\r\ncontent-length: {length}\r\n\r\n"
        );
        self.stream.write_all(&[head.as_bytes(), body].concat()).await?;
        let (status, reply) = self.receive().await?;
        ensure!(status == 200, "the server said {status}: {}", String::from_utf8_lossy(reply));
        Ok(reply)
    }

    async fn receive_text(&mut self) -> Result<String> {
        let (status, body) = self.receive().await?;
        ensure!(status == 200, "the server said {status}");
        Ok(String::from_utf8_lossy(body).into())
    }

    async fn receive_answers(&mut self, exchange: &Exchange) -> Result<Outcome> {
        match self.receive().await? {
            (200, answers) if answers == exchange.answers => Ok(Outcome::Answered),
            (200, _) => bail!("the server gave a wrong answer"),
            (503, _) => Ok(Outcome::Refused),
            (status, body) => bail!("the server said {status}: {}", String::from_utf8_lossy(body)),
        }
    }

    /// The status and the body of the next reply.
    async fn receive(&mut self) -> Result<(u16, &[u8])> {
        self.received.drain(..self.consumed);
        loop {
            if let Some(head) = Head::parse(&self.received)?
                && self.received.len() >= head.length + head.body_length
            {
                self.consumed = head.length + head.body_length;
                return Ok((head.status, &self.received[head.length..self.consumed]));
            }
            self.receive_more().await?;
        }
    }

    async fn receive_more(&mut self) -> Result<()> {
        let read = self.stream.read_buf(&mut self.received).await?;
        ensure!(read > 0, "the server closed the connection");
        Ok(())
    }
}

fn get_request(path: &str) -> Vec<u8> {
    format!("GET {path} HTTP/1.1\r\nhost: bench\r\n\r\n").into_bytes()
}

impl Head {
    /// The head at the start of `bytes`, once it is whole.
    fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let mut headers = [httparse::EMPTY_HEADER; 16];
        let mut response = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(length) = response.parse(bytes)? else { return Ok(None) };
        let stated = response
            .headers
            .iter()
            .find(|header| header.name.eq_ignore_ascii_case("content-length"));
        let body_length =
            str::from_utf8(stated.context("the reply has no length")?.value)?.parse()?;
        Ok(response.code.map(|status| Self { status, length, body_length }))
    }
}
