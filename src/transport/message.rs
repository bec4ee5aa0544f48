//! The HTTP requests and replies that pass between a state machine and its driver.

use std::{error::Error, fmt, net::SocketAddr};

use bytes::Bytes;
use url::Url;

use crate::error::Cause;

/// The most bytes that are read of a reply whose status is not 200.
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

/// Why there is no reply.
pub struct Failure {
    /// Whether no connection was made, so that nothing was sent.
    pub(super) is_unreachable: bool,
    pub(super) cause: Cause,
    /// What the driver knows to be wrong with TLS. Trying again mends no such mistake.
    pub(super) mistake: Option<TlsMistake>,
}

impl Failure {
    /// No connection was made, because of `cause`.
    pub fn unreachable(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self { is_unreachable: true, cause: Cause::new(cause), mistake: None }
    }

    /// The connection ended before the reply was whole, because of `cause`.
    pub fn broke_off(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self { is_unreachable: false, cause: Cause::new(cause), mistake: None }
    }

    /// This failure, with the mistake that lies behind it, if there is one.
    #[must_use]
    pub fn with_mistake(self, mistake: Option<TlsMistake>) -> Self {
        Self { mistake, ..self }
    }
}

/// A way in which TLS is set up wrongly between a client and a server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsMistake {
    /// The client does not trust the authority that signed the server's certificate.
    UnknownAuthority,
    /// The server shows an authority's certificate as its own.
    AuthorityAsServer,
    /// The client refuses the server's certificate for another reason.
    BadCertificate,
    /// The address has `https`, and the server does not speak TLS.
    ServerIsPlain,
    /// The address has `http`, and the server's reply is not HTTP, as an alert of TLS is not.
    ServerIsEncrypted,
}

/// What came of one request.
pub(crate) type Outcome = Result<Reply, Failure>;
