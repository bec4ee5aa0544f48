//! Requests to one server, bounded in time and in what they read.

use std::{
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use http::StatusCode;
use rand::{TryRng, rngs::SysRng};
use serde::de::DeserializeOwned;

use super::{
    Address, Io,
    message::{Failure, Reply, Request, TlsMistake, Token},
};
use crate::{
    error::{Cause, Error, ErrorKind, Hint},
    table::{Manifest, side::SideFile},
    wire::{Database, Databases, Problem, SERVER_HEADER, VERSION_HEADER},
};

const MAX_DESCRIPTION_BYTES: usize = 16 << 20;
/// Once enough of the others have replied, a server gets the timeout divided by this number, and at
/// least this duration. By default that outlasts one lost SYN, or one `Retry-After: 1`.
const GRACE: (u32, Duration) = (24, Duration::from_millis(500));
/// After a failed connection, a request is sent again for this part of the timeout. The pauses double
/// from the first of these to the second.
const RETRYING: u32 = 6;
const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(1)];
/// How long a request that can be done without is retried. It may yet be needed, if another server has lied.
const BRIEFLY: Duration = Duration::from_millis(150);
/// The most characters of a server's own text that a message repeats.
const MAX_QUOTE: usize = 400;
/// So that `Retry-After: 0` makes no busy loop.
const MIN_WAIT: Duration = Duration::from_millis(100);

/// A server whose address has passed the client's checks, with its token and the timeout for each request.
#[derive(Debug, Clone)]
pub(crate) struct Server {
    address: Address,
    token: Option<Token>,
    pub(super) timeout: Duration,
}

/// What went wrong with one server.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{server} {problem}")]
pub struct Fault {
    server: String,
    problem: String,
    status: Option<StatusCode>,
    is_unreachable: bool,
    hint: Option<Hint>,
    /// Why no reply came. An error that may quote a reply is not kept, since that may hold our token.
    source: Option<Cause>,
}

impl Fault {
    /// The server's address.
    pub fn server(&self) -> &str {
        &self.server
    }

    /// The setting that the fault's text advises.
    pub(crate) fn hint(&self) -> Option<Hint> {
        self.hint
    }

    /// This fault, with the hint that its text mentions.
    pub(crate) fn with_hint(self, hint: Hint) -> Self {
        Self { hint: Some(hint), ..self }
    }

    /// Whether the server does not hold the version that it was asked for.
    pub(crate) fn is_stale(&self) -> bool {
        self.status == Some(StatusCode::CONFLICT)
    }

    /// Whether no connection was made, so that nothing was sent.
    pub(crate) fn is_unreachable(&self) -> bool {
        self.is_unreachable
    }

    /// Whether the server is away or overloaded, and did not just refuse.
    pub(crate) fn is_down(&self) -> bool {
        self.status.is_none_or(|status| {
            status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
        })
    }

    /// Whether the server found the request unfit for what it holds.
    pub(crate) fn is_refusal(&self) -> bool {
        use StatusCode as S;
        matches!(
            self.status,
            Some(S::BAD_REQUEST | S::NOT_FOUND | S::CONFLICT | S::PAYLOAD_TOO_LARGE)
        )
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(ErrorKind::Server, fault.to_string()).with_hint(fault.hint).with_source(fault)
    }
}

/// A `POST` to `/v1/databases/{database}/{route}`, whose reply has a known length.
pub(crate) struct Post<'a> {
    pub database: &'a str,
    pub version: &'a str,
    /// The number of the share that the request is meant for.
    pub share: usize,
    /// The socket that claimed that share.
    pub peer: Option<SocketAddr>,
    pub route: &'a [&'a str],
    pub parameters: &'a [(&'a str, String)],
    pub content_type: &'static str,
    pub body: Bytes,
    pub reply_bytes: usize,
}

impl Server {
    pub(super) fn new(address: Address, token: Option<Token>, timeout: Duration) -> Self {
        Self { address, token, timeout }
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    /// A fault of this server. `problem` follows its address in a sentence, and may hold text that it sent.
    pub fn fault(&self, problem: impl AsRef<str>) -> Fault {
        Fault {
            server: self.address.to_string(),
            problem: self.quote(problem.as_ref()),
            status: None,
            is_unreachable: false,
            hint: None,
            source: None,
        }
    }

    /// Text that the server chose, made safe to show: short, on one line, without our token.
    fn quote(&self, text: &str) -> String {
        let text = self
            .token
            .as_ref()
            .map_or_else(|| text.into(), |token| text.replace(&token.0, "[token]"));
        text.chars().take(MAX_QUOTE).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    /// Asks for the newest version of every database that the server holds. Also returns the socket
    /// that replied.
    pub async fn databases(&self, io: &Io) -> Result<(Vec<Database>, Option<SocketAddr>), Fault> {
        let (listing, peer) = self.get::<Databases>(io, &["v1", "databases"], &[]).await?;
        Ok((listing.databases, peer))
    }

    /// Asks for `version` of the database `name`, or else its newest. Also returns the socket that replied.
    pub async fn describe(
        &self,
        io: &Io,
        name: &str,
        version: Option<&str>,
    ) -> Result<(Database, Option<SocketAddr>), Fault> {
        let version = version.map(|version| ("version", version.to_owned()));
        self.get(io, &["v1", "databases", name], version.as_slice()).await
    }

    /// Fetches the side `file` of the version `manifest`, from `peer` if given, and checks its digest.
    pub async fn side_file(
        &self,
        io: &Io,
        peer: Option<SocketAddr>,
        manifest: &Manifest,
        file: SideFile,
    ) -> Result<Vec<u8>, Fault> {
        let url = self.address.route(
            &["v1", "databases", manifest.name(), "files", &file.name()],
            &[("version", manifest.version().into())],
        );
        let token = self.token.clone();
        let reply_bytes = file.bytes;
        let reply = self.send(io, Request { url, peer, token, body: None, reply_bytes }).await?;
        match file.is(&reply.body) {
            true => Ok(reply.body),
            false => Err(self.fault("sent a side file that does not match the manifest")),
        }
    }

    /// A `GET` request for `path` below this server's address.
    pub(super) fn request(&self, path: &[&str]) -> Request {
        Request {
            url: self.address.route(path, &[]),
            peer: None,
            token: self.token.clone(),
            body: None,
            reply_bytes: 0,
        }
    }

    /// How long this server may lag behind the others, before a lookup that can do without it goes on.
    pub fn grace(&self) -> Duration {
        GRACE.1.max(self.timeout / GRACE.0)
    }

    pub async fn post(&self, io: &Io, post: Post<'_>) -> Result<Reply, Fault> {
        let Post {
            database,
            version,
            share,
            peer,
            route,
            parameters,
            content_type,
            body,
            reply_bytes,
        } = post;
        let url = self.address.route(
            &[&["v1", "databases", database], route].concat(),
            &[parameters, &[("version", version.into())]].concat(),
        );
        let token = self.token.clone();
        let body = Some((content_type, body));
        let reply = self.send(io, Request { url, peer, token, body, reply_bytes }).await?;
        if reply.header(VERSION_HEADER) != Some(version) {
            return Err(self.fault(format!("did not answer from version {version}")));
        }
        if reply.header(SERVER_HEADER).is_some_and(|answered| answered != share.to_string()) {
            let fault =
                self.fault(format!("did not answer from share {share}, which it had claimed"));
            return Err(Fault { status: Some(StatusCode::NOT_FOUND), ..fault });
        }
        match reply.body.len() {
            length if length == reply_bytes => Ok(reply),
            length => Err(self.fault(format!("sent {length} bytes, not {reply_bytes}"))),
        }
    }

    async fn get<T: DeserializeOwned>(
        &self,
        io: &Io,
        route: &[&str],
        parameters: &[(&str, String)],
    ) -> Result<(T, Option<SocketAddr>), Fault> {
        let url = self.address.route(route, parameters);
        let token = self.token.clone();
        let request =
            Request { url, peer: None, token, body: None, reply_bytes: MAX_DESCRIPTION_BYTES };
        let reply = self.send(io, request).await?;
        let description = serde_json::from_slice(&reply.body)
            .map_err(|e| self.fault(format!("does not describe a pirx database: {e}")))?;
        Ok((description, reply.peer))
    }

    /// Sends the request, and the same bytes again while the server asks us to wait or may be restarting.
    async fn send(&self, io: &Io, request: Request) -> Result<Reply, Fault> {
        let deadline = io.now() + self.timeout;
        let limit = request.reply_bytes;
        let attempts = async {
            let mut pause = PAUSES[0];
            let mut first_failure = None;
            loop {
                let reply = match io.send(request.clone()).await {
                    Ok(reply) => reply,
                    Err(failure) => {
                        let first = *first_failure.get_or_insert(io.now());
                        let last = first + self.timeout / RETRYING;
                        let next = io.now() + jitter(pause);
                        if failure.mistake.is_some()
                            || next > last.min(deadline)
                            || io
                                .before(
                                    next,
                                    io.hurried().then(|()| io.sleep_until(first + BRIEFLY)),
                                )
                                .await
                                .is_some()
                        {
                            return Err(self.broken(failure));
                        }
                        pause = PAUSES[1].min(2 * pause);
                        continue;
                    }
                };
                match (reply.status, retry_after(&reply, io.now())) {
                    (200, _) if reply.body.len() > limit => {
                        return Err(self.fault(format!("sent more than {limit} bytes")));
                    }
                    (200, _) => return Ok(reply),
                    (429 | 503, Some(wait)) if wait < deadline.saturating_sub(io.now()) => {
                        io.sleep_until(io.now() + wait + jitter(MIN_WAIT) - MIN_WAIT / 2).await;
                    }
                    _ => return Err(self.refusal(&reply)),
                }
            }
        };
        io.before(deadline, attempts).await.unwrap_or_else(|| Err(self.timed_out()))
    }

    fn timed_out(&self) -> Fault {
        let hint = Hint::Timeout;
        let problem = format!("gave no reply in {:?}: on a slow link, raise {hint}", self.timeout);
        self.fault(problem).with_hint(hint)
    }

    pub(super) fn refusal(&self, reply: &Reply) -> Fault {
        let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::BAD_GATEWAY);
        let detail = match serde_json::from_slice(&reply.body) {
            _ if status.is_redirection() => ": redirects are never followed".into(),
            Ok(Problem { detail, .. }) if !detail.is_empty() => format!(": {detail}"),
            _ => String::new(),
        };
        let hint = (status == StatusCode::UNAUTHORIZED).then_some(Hint::Token);
        let advice = hint.map(|hint| format!("; see {hint}")).unwrap_or_default();
        let fault = self.fault(format!("replied {status}{detail}{advice}"));
        Fault { status: Some(status), hint, ..fault }
    }

    pub(super) fn broken(&self, failure: Failure) -> Fault {
        let Failure { is_unreachable, cause, mistake } = failure;
        let what = if is_unreachable { "is unreachable" } else { "broke off" };
        let advice = mistake.map(advice_on).unwrap_or_default();
        let hint = (mistake == Some(TlsMistake::UnknownAuthority)).then_some(Hint::Ca);
        let fault = self.fault(format!("{what}: {}{advice}", cause.root()));
        Fault { is_unreachable, hint, source: Some(cause), ..fault }
    }
}

/// What to do about a `mistake` with TLS, as a clause to end a fault's text with.
fn advice_on(mistake: TlsMistake) -> String {
    match mistake {
        TlsMistake::UnknownAuthority => {
            format!("; give its authority's certificate with {}", Hint::Ca)
        }
        TlsMistake::AuthorityAsServer => {
            "; its certificate is an authority's, so make one with CA:FALSE".into()
        }
        TlsMistake::BadCertificate => String::new(),
        TlsMistake::ServerIsPlain => "; it may not speak TLS, so try http://".into(),
        TlsMistake::ServerIsEncrypted => "; it may speak TLS, so try https://".into(),
    }
}

/// From half of `pause` to all of it, so that the clients of a server do not all come back at once.
fn jitter(pause: Duration) -> Duration {
    let draw = SysRng.try_next_u32().unwrap_or(u32::MAX);
    pause.mul_f64(0.5 + 0.5 * f64::from(draw) / f64::from(u32::MAX))
}

/// How long a server asks us to wait.
fn retry_after(reply: &Reply, now: Duration) -> Option<Duration> {
    let header = reply.header("retry-after")?;
    let wait = header.parse().map(Duration::from_secs).ok().or_else(|| {
        let date = httpdate::parse_http_date(header).ok()?;
        Some(date.duration_since(SystemTime::UNIX_EPOCH + now).unwrap_or_default())
    })?;
    Some(wait.max(MIN_WAIT))
}

/// Runs `requests` at the same time, and returns the result of each, in order.
///
/// Once `enough` have succeeded, the rest get a grace period, so that a server which can be done
/// without does not cost a whole timeout. It follows from the times of replies alone.
pub(crate) async fn gather<T>(
    io: &Io,
    requests: Vec<(&Server, impl Future<Output = Result<T, Fault>>)>,
    enough: usize,
) -> Vec<Result<T, Fault>> {
    let start = io.now();
    let mut results = Vec::new();
    let mut pending = FuturesUnordered::new();
    let mut grace = Duration::ZERO;
    for (index, (server, request)) in requests.into_iter().enumerate() {
        grace = grace.max(server.grace());
        results.push(Err(server.fault("was far slower than the others")));
        pending.push(request.map(move |result| (index, result)));
    }

    let mut successes = 0;
    while successes < enough
        && let Some((index, result)) = pending.next().await
    {
        successes += usize::from(result.is_ok());
        results[index] = result;
    }
    let deadline = io.now() + grace + 3 * (io.now() - start);
    io.hurry(true);
    while let Some(Some((index, result))) = io.before(deadline, pending.next()).await {
        results[index] = result;
    }
    io.hurry(false);
    results
}
