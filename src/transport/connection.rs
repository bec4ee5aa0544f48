//! One HTTP connection, whose socket is closed the moment that it is dropped.
//!
//! An HTTP client's own connections close on a task of theirs, once they have flushed. A server that
//! left a request unread could put that off until the answers were decoded, and so time the decoding.

use std::{error::Error, io, net::SocketAddr, pin::pin, time::Duration};

use bytes::Bytes;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Either, Fuse, select, select_ok},
};
use http::{HeaderName, Method, header};
use http_body_util::{BodyExt, Full};
use hyper::{
    body::Incoming,
    client::conn::http1::{self, SendRequest},
};
use hyper_util::rt::TokioIo;
use itertools::Itertools;
use rustls::{CertificateError, InvalidMessage, OtherError, pki_types::ServerName};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time,
};
use url::{Origin, Position, Url};

use super::{
    Driver,
    message::{Failure, Outcome, Reply, Request, TlsMistake},
    resolver::Resolver,
};

/// Each address of a name is tried this long after the one before, as RFC 8305 advises.
const HEAD_START: Duration = Duration::from_millis(250);

type AnyError = Box<dyn Error + Send + Sync>;

/// An HTTP/1.1 connection, which makes progress only while one of its methods is awaited.
pub(super) struct Connection {
    origin: Origin,
    peer: SocketAddr,
    sender: SendRequest<Full<Bytes>>,
    /// Owns the socket, and reads and writes it while it is polled.
    pump: Fuse<BoxFuture<'static, ()>>,
}

impl Connection {
    /// A new connection for `request`, with the resolver and the TLS settings of `driver`.
    pub async fn open(request: &Request, driver: &Driver) -> Result<Self, Failure> {
        Self::try_open(request, driver).await.map_err(|cause| {
            let mistake = cause.downcast_ref().and_then(handshake_mistake);
            Failure::unreachable(cause).with_mistake(mistake)
        })
    }

    async fn try_open(request: &Request, driver: &Driver) -> Result<Self, AnyError> {
        let socket = connect(&request.url, request.peer, &driver.resolver).await?;
        socket.set_nodelay(true)?;
        // Closing then discards what is unsent, and resets the connection.
        socket.set_zero_linger()?;

        let origin = request.url.origin();
        let peer = socket.peer_addr()?;
        match (request.url.scheme(), &driver.tls) {
            ("http", _) => Self::over(socket, origin, peer).await,
            ("https", Some(tls)) => {
                let host = request.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
                let name = ServerName::try_from(host.to_owned())?;
                let stream = tls.connect(name, socket).await.map_err(handshake_error)?;
                Self::over(stream, origin, peer).await
            }
            _ => Err("TLS is not set up".into()),
        }
    }

    /// Begins HTTP over an open `stream`.
    async fn over(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        origin: Origin,
        peer: SocketAddr,
    ) -> Result<Self, AnyError> {
        let (sender, pump) = http1::handshake(TokioIo::new(stream)).await?;
        Ok(Self { origin, peer, sender, pump: pump.map(drop).boxed().fuse() })
    }

    /// Whether this connection leads to the origin of `request`, and to its socket if it names one.
    pub fn serves(&self, request: &Request) -> bool {
        self.origin == request.url.origin() && request.peer.is_none_or(|peer| peer == self.peer)
    }

    /// Whether this connection could carry another request, as far as its server has said.
    pub fn is_idle(&mut self) -> bool {
        (&mut self.pump).now_or_never();
        self.sender.is_ready()
    }

    /// Sends `request`, and reads the reply until it ends or is past [`Request::limit`].
    pub async fn send(&mut self, request: &Request) -> Outcome {
        let (mut reply, mut body) = self.begin(request, &[]).await?;
        while reply.body.len() <= request.limit(reply.status) {
            match self.next(&mut body).await {
                Ok(Some(chunk)) => reply.body.extend_from_slice(&chunk),
                Err(failure) if reply.status == 200 => return Err(failure),
                // A refusal stands even if its reason is lost.
                Ok(None) | Err(_) => break,
            }
        }
        Ok(reply)
    }

    /// Sends `request` with these further `headers`. Returns the reply's status and headers, and a
    /// body to read with [`Self::next`].
    pub async fn begin(
        &mut self,
        request: &Request,
        headers: &[(HeaderName, String)],
    ) -> Result<(Reply, Incoming), Failure> {
        let message = message(request, headers).map_err(Failure::unreachable)?;
        let sent = self.sender.send_request(message);
        let (head, body) = self.pumping(sent).await?.into_parts();
        let headers = head
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.into())))
            .collect();
        let status = head.status.as_u16();
        Ok((Reply { status, headers, body: Vec::new(), peer: Some(self.peer) }, body))
    }

    /// The next bytes of a reply's `body`, unless it has ended.
    pub async fn next(&mut self, body: &mut Incoming) -> Result<Option<Bytes>, Failure> {
        let frame = self.pumping(body.frame().map(Option::transpose)).await?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    }

    /// Awaits `step`, and meanwhile reads and writes the socket.
    async fn pumping<T>(
        &mut self,
        step: impl Future<Output = hyper::Result<T>>,
    ) -> Result<T, Failure> {
        let outcome = match select(pin!(step), &mut self.pump).await {
            Either::Left((outcome, _)) => outcome,
            // What had been read before the socket closed is still to be taken.
            Either::Right(((), step)) => step.await,
        };
        outcome.map_err(|cause| {
            let mistake = self.reply_mistake(&cause);
            Failure::broke_off(cause).with_mistake(mistake)
        })
    }

    /// The mistake with TLS that a failure to read a reply points to, if any.
    fn reply_mistake(&self, error: &hyper::Error) -> Option<TlsMistake> {
        let is_plain = matches!(&self.origin, Origin::Tuple(scheme, ..) if scheme == "http");
        // hyper reads a reply's status only after it has found that the reply begins as HTTP.
        let may_be_tls = error.is_parse() && !error.is_parse_status();
        (is_plain && may_be_tls).then_some(TlsMistake::ServerIsEncrypted)
    }
}

/// A socket to `peer`, or else to the first of the host's addresses that answers. With a `peer` the
/// name is not looked up again, since it might now lead to another share's server.
async fn connect(
    url: &Url,
    peer: Option<SocketAddr>,
    resolver: &Resolver,
) -> io::Result<TcpStream> {
    let addresses = match peer {
        Some(peer) => vec![peer],
        None => resolver.resolve(url).await?,
    };

    // IPv4 and IPv6 take turns, beginning with the family of the first address.
    let first = *addresses.first().ok_or_else(|| io::Error::other("its name has no address"))?;
    let (alike, others): (Vec<_>, _) =
        addresses.into_iter().partition(|address| address.is_ipv4() == first.is_ipv4());
    let attempts = (0..).zip(alike.into_iter().interleave(others)).map(|(turn, address)| {
        Box::pin(async move {
            if turn > 0 {
                time::sleep(turn * HEAD_START).await;
            }
            TcpStream::connect(address).await
        })
    });
    let (socket, _) = select_ok(attempts.collect_vec()).await?;
    Ok(socket)
}

/// `request` and its further `headers`, in the form that hyper takes.
fn message(
    request: &Request,
    headers: &[(HeaderName, String)],
) -> http::Result<http::Request<Full<Bytes>>> {
    let mut head = http::Request::builder()
        .uri(&request.url[Position::BeforePath..Position::AfterQuery])
        .header(header::HOST, &request.url[Position::BeforeHost..Position::AfterPort]);
    for (name, value) in headers {
        head = head.header(name, value);
    }
    if let Some(token) = &request.token {
        head = head.header(header::AUTHORIZATION, format!("Bearer {}", token.0));
    }
    match &request.body {
        Some((media_type, body)) => head
            .method(Method::POST)
            .header(header::CONTENT_TYPE, *media_type)
            .body(body.clone().into()),
        None => head.body(Full::default()),
    }
}

/// The error of rustls that the `error` of a handshake holds, or else that error itself.
fn handshake_error(error: io::Error) -> AnyError {
    match error.downcast::<rustls::Error>() {
        Ok(inner) => inner.into(),
        Err(error) => error.into(),
    }
}

/// The mistake with TLS that a failed handshake shows, if any.
pub(super) fn handshake_mistake(error: &rustls::Error) -> Option<TlsMistake> {
    use rustls::Error::{InvalidCertRevocationList, InvalidCertificate, NoCertificatesPresented};
    match error {
        InvalidCertificate(CertificateError::UnknownIssuer) => Some(TlsMistake::UnknownAuthority),
        InvalidCertificate(CertificateError::Other(OtherError(cause)))
            if matches!(cause.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)) =>
        {
            Some(TlsMistake::AuthorityAsServer)
        }
        InvalidCertificate(_) | InvalidCertRevocationList(_) | NoCertificatesPresented => {
            Some(TlsMistake::BadCertificate)
        }
        rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            Some(TlsMistake::ServerIsPlain)
        }
        _ => None,
    }
}
