//! The HTTP requests and replies that pass between a state machine and its driver.

use std::{fmt, net::SocketAddr};

use bytes::Bytes;
use url::Url;

/// Of a refusal, no more than this is read.
const MAX_PROBLEM_BYTES: usize = 16 << 10;

/// An HTTP request for a driver to send, with no proxy and following no redirect.
#[derive(Clone)]
pub struct Request {
    /// Where the request goes.
    pub url: Url,
    /// The only socket address that the request may go to, where the driver can choose.
    pub peer: Option<SocketAddr>,
    /// The bearer token for the `Authorization` header.
    pub token: Option<Token>,
    /// The media type and the body of a `POST`. Without them the request is a `GET`.
    pub body: Option<(&'static str, Bytes)>,
    /// The most bytes that the body of a successful reply may have.
    pub reply_bytes: usize,
}

impl Request {
    /// The most bytes to read of a reply's body, given its HTTP `status`.
    pub fn limit(&self, status: u16) -> usize {
        if status == 200 { self.reply_bytes } else { MAX_PROBLEM_BYTES }
    }
}

/// A bearer token: one word of printable ASCII.
#[derive(Clone)]
pub struct Token(pub String);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[token]")
    }
}

/// What a server sent back.
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The headers, with their names in lower case.
    pub headers: Vec<(String, String)>,
    /// The body. A driver stops reading it as soon as it is longer than [`Request::limit`].
    pub body: Vec<u8>,
    /// The socket that replied, where the driver can tell.
    pub peer: Option<SocketAddr>,
}

impl Reply {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }
}

/// Why there is no reply, with the innermost cause.
pub enum Failure {
    /// No connection was made.
    Unreachable(String),
    /// The connection ended before the reply was whole.
    BrokeOff(String),
}

pub(crate) type Outcome = Result<Reply, Failure>;
