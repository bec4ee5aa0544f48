//! Requests to one server, bounded in time and in what they read.
//!
//! A request is sent again after a failed connection, or when the server says `Retry-After`. It then
//! has the very same bytes, so the server learns nothing more.

use std::{
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use http::StatusCode;
use rand::{TryRng, rngs::SysRng};
use serde::de::DeserializeOwned;

use super::{
    Address, Fault, Io,
    message::{Failure, Reply, Request, TlsMistake, Token},
};
use crate::{
    error::Hint,
    hiding::prf::{self, Blinding, GateKey},
    table::{Manifest, side::SideFile},
    wire::{BINARY, Database, Databases, Problem, SERVER_HEADER, VERSION_HEADER},
};

const MAX_DESCRIPTION_BYTES: usize = 16 << 20;
/// The most characters of a server's own text that a message repeats.
const MAX_QUOTE: usize = 400;

/// Once enough of the others have replied, a server gets the timeout divided by this. By default that
/// outlasts one lost SYN, or one `Retry-After: 1`.
const GRACE_DIVISOR: u32 = 24;
const MIN_GRACE: Duration = Duration::from_millis(500);

/// After a failed connection, a request is sent again for the timeout divided by this.
const RETRY_DIVISOR: u32 = 6;
/// How long a request that can be done without is sent again. It may yet be needed, if another server
/// has lied.
const HURRIED_RETRY: Duration = Duration::from_millis(150);
/// The pause after a first failed connection. It doubles after each one.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// The shortest wait for a `Retry-After`, so that a value of 0 makes no busy loop.
const MIN_WAIT: Duration = Duration::from_millis(100);

/// A server whose address has passed the client's checks, with its token and the timeout for each request.
#[derive(Debug, Clone)]
pub(crate) struct Server {
    address: Address,
    token: Option<Token>,
    pub(super) timeout: Duration,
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

/// What a server says that it holds.
pub(crate) struct Described<T> {
    pub description: T,
    /// The socket that replied, where the driver can tell.
    pub peer: Option<SocketAddr>,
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
            problem: self.quote(problem.as_ref()).into(),
            advice: Box::default(),
            status: None,
            is_unreachable: false,
            hint: None,
            source: None,
        }
    }

    /// Text that the server chose, made safe to show: short, on one line, without our token.
    fn quote(&self, text: &str) -> String {
        let text = match &self.token {
            Some(token) => text.replace(&token.0, "[token]"),
            None => text.to_owned(),
        };
        text.chars().take(MAX_QUOTE).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    /// Asks for the newest version of every database that the server holds.
    pub async fn databases(&self, io: &Io) -> Result<Described<Vec<Database>>, Fault> {
        let Described { description, peer } =
            self.get::<Databases>(io, &["v1", "databases"], &[]).await?;
        Ok(Described { description: description.databases, peer })
    }

    /// Asks for `version` of the database `name`, or else its newest.
    pub async fn describe(
        &self,
        io: &Io,
        name: &str,
        version: Option<&str>,
    ) -> Result<Described<Database>, Fault> {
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
        if !file.is(&reply.body) {
            return Err(self.fault("sent a side file that does not match the manifest"));
        }
        Ok(reply.body)
    }

    /// Sends a gate the request of `blinding` for its `secret`, and returns the reply's body unverified.
    pub async fn evaluate(
        &self,
        io: &Io,
        secret: &GateKey,
        blinding: &Blinding,
    ) -> Result<Vec<u8>, Fault> {
        let request = Request {
            body: Some((BINARY, blinding.body().into())),
            reply_bytes: blinding.reply_bytes(),
            ..self.request(&["v1", prf::ROUTE, &secret.to_string()])
        };
        Ok(self.send(io, request).await?.body)
    }

    /// Begins to connect, to `peer` if given, for a request that will come later.
    pub fn connect(&self, io: &Io, peer: Option<SocketAddr>) {
        io.connect(Request { peer, ..self.request(&[]) });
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
        MIN_GRACE.max(self.timeout / GRACE_DIVISOR)
    }

    /// Sends `post`, and checks that the reply has the right version, share and length.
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
            // This counts as an unfit request, so that a client which remembered the share asks afresh.
            return Err(Fault { status: Some(StatusCode::NOT_FOUND), ..fault });
        }
        let length = reply.body.len();
        if length != reply_bytes {
            return Err(self.fault(format!("sent {length} bytes, not {reply_bytes}")));
        }
        Ok(reply)
    }

    /// Fetches a description as JSON.
    async fn get<T: DeserializeOwned>(
        &self,
        io: &Io,
        route: &[&str],
        parameters: &[(&str, String)],
    ) -> Result<Described<T>, Fault> {
        let url = self.address.route(route, parameters);
        let token = self.token.clone();
        let request =
            Request { url, peer: None, token, body: None, reply_bytes: MAX_DESCRIPTION_BYTES };
        let reply = self.send(io, request).await?;
        let description = serde_json::from_slice(&reply.body)
            .map_err(|e| self.fault(format!("does not describe a pirx database: {e}")))?;
        Ok(Described { description, peer: reply.peer })
    }

    /// Sends `request`, and returns a reply with status 200 that came within the timeout.
    async fn send(&self, io: &Io, request: Request) -> Result<Reply, Fault> {
        let deadline = io.now() + self.timeout;
        let outcome = io.before(deadline, self.send_with_retries(io, request, deadline)).await;
        outcome.unwrap_or_else(|| Err(self.timed_out()))
    }

    /// Sends `request`, and the same bytes again while the server asks us to wait or may be restarting.
    async fn send_with_retries(
        &self,
        io: &Io,
        request: Request,
        deadline: Duration,
    ) -> Result<Reply, Fault> {
        let mut backoff = None;
        loop {
            let reply = match io.send(request.clone()).await {
                Ok(reply) => reply,
                Err(failure) => {
                    let backoff = backoff
                        .get_or_insert_with(|| Backoff::new(io.now(), self.timeout, deadline));
                    // Trying again mends no mistake with TLS.
                    if failure.mistake.is_none() && backoff.pause(io).await {
                        continue;
                    }
                    return Err(self.broken(failure));
                }
            };

            let limit = request.reply_bytes;
            match (reply.status, retry_after(&reply, io.now())) {
                (200, _) if reply.body.len() > limit => {
                    return Err(self.fault(format!("sent more than {limit} bytes")));
                }
                (200, _) => return Ok(reply),
                (429 | 503, Some(wait)) if wait < deadline.saturating_sub(io.now()) => {
                    let spread = jitter(MIN_WAIT).saturating_sub(MIN_WAIT / 2);
                    io.sleep_until(io.now() + wait + spread).await;
                }
                _ => return Err(self.bad_status(&reply)),
            }
        }
    }

    fn timed_out(&self) -> Fault {
        let hint = Hint::Timeout;
        let fault = self.fault(format!("gave no reply in {:?}", self.timeout));
        fault.advising(format!(": on a slow link, raise {hint}"), hint)
    }

    /// The fault for a `reply` whose status is not 200.
    pub(super) fn bad_status(&self, reply: &Reply) -> Fault {
        let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::BAD_GATEWAY);
        let detail = match serde_json::from_slice(&reply.body) {
            _ if status.is_redirection() => ": redirects are never followed".into(),
            Ok(Problem { detail, .. }) if !detail.is_empty() => format!(": {detail}"),
            _ => String::new(),
        };
        let hint = (status == StatusCode::UNAUTHORIZED).then_some(Hint::Token);
        let advice = hint.map(|hint| format!("; see {hint}")).unwrap_or_default();
        let fault = self.fault(format!("replied {status}{detail}")).advising(advice, hint);
        Fault { status: Some(status), ..fault }
    }

    /// The fault for a request that got no whole reply.
    pub(super) fn broken(&self, failure: Failure) -> Fault {
        let Failure { is_unreachable, cause, mistake } = failure;
        let what = if is_unreachable { "is unreachable" } else { "broke off" };
        let advice = mistake.map(advice_on).unwrap_or_default();
        let hint = (mistake == Some(TlsMistake::UnknownAuthority)).then_some(Hint::Ca);
        let fault = self.fault(format!("{what}: {}", cause.root())).advising(advice, hint);
        Fault { is_unreachable, source: Some(cause), ..fault }
    }
}

/// The pauses between the tries of one request, after its connection has failed.
struct Backoff {
    first_failure: Duration,
    /// No try begins after this time.
    last_try: Duration,
    next_pause: Duration,
}

impl Backoff {
    fn new(first_failure: Duration, timeout: Duration, deadline: Duration) -> Self {
        let last_try = deadline.min(first_failure + timeout / RETRY_DIVISOR);
        Self { first_failure, last_try, next_pause: FIRST_PAUSE }
    }

    /// Waits until the next try. Returns `false` if the request should be given up instead.
    async fn pause(&mut self, io: &Io) -> bool {
        let next_try = io.now() + jitter(self.next_pause);
        if next_try > self.last_try {
            return false;
        }
        self.next_pause = MAX_PAUSE.min(2 * self.next_pause);

        let is_not_needed = async {
            io.hurried().await;
            io.sleep_until(self.first_failure + HURRIED_RETRY).await;
        };
        io.before(next_try, is_not_needed).await.is_none()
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
pub(super) fn retry_after(reply: &Reply, now: Duration) -> Option<Duration> {
    let header = reply.header("retry-after")?;
    let wait = match header.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let date = httpdate::parse_http_date(header).ok()?;
            date.duration_since(SystemTime::UNIX_EPOCH + now).unwrap_or_default()
        }
    };
    Some(wait.max(MIN_WAIT))
}
