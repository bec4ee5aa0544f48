//! Just enough HTTP to load a server. A full client would take the cores that it measures.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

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

pub struct Connection {
    stream: TcpStream,
    received: Vec<u8>,
}

impl Connection {
    pub async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await.context(
            "cannot connect to the server; if there are too many open files, raise `ulimit -n`",
        )?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, received: Vec::with_capacity(8 << 10) })
    }

    /// Sends the request of `exchange`. Returns true for the right answer, and false for a 503. Any
    /// other reply is an error.
    pub async fn ask(&mut self, exchange: &Exchange) -> Result<bool> {
        match self.send(&exchange.request).await? {
            (200, answers) if answers == exchange.answers => Ok(true),
            (200, _) => bail!("the server gave a wrong answer"),
            (503, _) => Ok(false),
            (status, body) => bail!("the server said {status}: {}", String::from_utf8_lossy(body)),
        }
    }

    /// Sends the request of `exchange`, and returns the status of the reply, whatever its body.
    pub async fn status(&mut self, exchange: &Exchange) -> Result<u16> {
        Ok(self.send(&exchange.request).await?.0)
    }

    pub async fn get(&mut self, path: &str) -> Result<String> {
        let request = format!("GET {path} HTTP/1.1\r\nhost: bench\r\n\r\n");
        let (status, body) = self.send(request.as_bytes()).await?;
        ensure!(status == 200, "the server said {status} to {path}");
        Ok(String::from_utf8_lossy(body).into())
    }

    async fn send(&mut self, request: &[u8]) -> Result<(u16, &[u8])> {
        self.stream.write_all(request).await?;
        self.received.clear();
        loop {
            let read = self.stream.read_buf(&mut self.received).await?;
            ensure!(read > 0, "the server closed the connection");
            if let Some((status, start, length)) = parse_head(&self.received)?
                && self.received.len() >= start + length
            {
                return Ok((status, &self.received[start..]));
            }
        }
    }
}

/// The status, the length of the head, and that of the body, once the head is whole.
fn parse_head(bytes: &[u8]) -> Result<Option<(u16, usize, usize)>> {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = response.parse(bytes)? else { return Ok(None) };
    let length = response.headers.iter().find(|h| h.name.eq_ignore_ascii_case("content-length"));
    let length = str::from_utf8(length.context("the reply has no length")?.value)?.parse()?;
    Ok(response.code.map(|status| (status, start, length)))
}
