//! Requests to one server, bounded in time and in what they read.

use std::{
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use reqwest::{
    RequestBuilder, Response, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, RETRY_AFTER},
};
use serde::de::DeserializeOwned;
use tokio::time::{self, Instant};

use super::address::Address;
use crate::{
    error::{Error, error},
    wire::{Database, Databases, Problem, VERSION_HEADER},
};

const MAX_DESCRIPTION_BYTES: usize = 16 << 20;
const MAX_PROBLEM_BYTES: usize = 16 << 10;
/// The most characters of a server's own text that a message repeats.
const MAX_QUOTE: usize = 400;
/// So that `Retry-After: 0` makes no busy loop.
const MIN_WAIT: Duration = Duration::from_millis(100);

/// What to do about the usual mistakes with TLS, by the words of rustls and hyper.
const ADVICE: [(&str, &str); 4] = [
    ("UnknownIssuer", "; give its authority's certificate with --ca"),
    ("CaUsedAsEndEntity", "; its certificate is an authority's, so make one with CA:FALSE"),
    ("InvalidContentType", "; it may not speak TLS, so try http://"),
    ("invalid HTTP version", "; it may speak TLS, so try https://"),
];

/// A server that we may send to.
#[derive(Debug, Clone)]
pub(crate) struct Server {
    http: reqwest::Client,
    address: Address,
    token: Option<HeaderValue>,
    timeout: Duration,
}

/// What went wrong with one server.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{server} {problem}")]
pub struct Fault {
    server: String,
    problem: String,
    status: Option<StatusCode>,
}

impl Fault {
    /// The server's address.
    pub fn server(&self) -> &str {
        &self.server
    }

    /// Whether the server does not hold the version that it was asked for.
    pub(super) fn is_stale(&self) -> bool {
        self.status == Some(StatusCode::CONFLICT)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        error!(Server, "{fault}")
    }
}

/// A `POST` to `/v1/databases/{database}/{route}`, whose reply has a known length.
pub(crate) struct Post<'a> {
    pub database: &'a str,
    pub version: &'a str,
    pub route: &'a [&'a str],
    pub parameters: &'a [(&'a str, &'a str)],
    pub content_type: &'static str,
    pub body: Bytes,
    pub reply_bytes: usize,
}

struct Reply {
    body: Vec<u8>,
    version: Option<HeaderValue>,
    peer: Option<SocketAddr>,
}

impl Server {
    pub(super) fn new(
        http: reqwest::Client,
        address: Address,
        token: Option<HeaderValue>,
        timeout: Duration,
    ) -> Self {
        Self { http, address, token, timeout }
    }

    pub(super) fn address(&self) -> &Address {
        &self.address
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Blames this server. `problem` follows its address in a sentence, and may quote it.
    pub fn fault(&self, problem: impl AsRef<str>) -> Fault {
        Fault {
            server: self.address.to_string(),
            problem: self.quote(problem.as_ref()),
            status: None,
        }
    }

    /// Text that the server chose, made safe to show: short, on one line, without our token.
    fn quote(&self, text: &str) -> String {
        let token = self.token.as_ref().and_then(|header| header.to_str().ok()?.split(' ').nth(1));
        let text = token.map_or_else(|| text.into(), |token| text.replace(token, "[token]"));
        text.chars().take(MAX_QUOTE).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    /// The newest version of every database that it holds, and the socket that said so.
    pub async fn databases(&self) -> Result<(Vec<Database>, Option<SocketAddr>), Fault> {
        let (listing, peer) = self.get::<Databases>(&["v1", "databases"], &[]).await?;
        Ok((listing.databases, peer))
    }

    /// One version of a database, or its newest, and the socket that said so.
    pub async fn describe(
        &self,
        name: &str,
        version: Option<&str>,
    ) -> Result<(Database, Option<SocketAddr>), Fault> {
        let version = version.map(|version| ("version", version));
        self.get(&["v1", "databases", name], version.as_slice()).await
    }

    pub async fn post(&self, post: Post<'_>) -> Result<Vec<u8>, Fault> {
        let Post { database, version, route, parameters, content_type, body, reply_bytes } = post;
        let url = self.address.route(
            &[&["v1", "databases", database], route].concat(),
            &[parameters, &[("version", version)]].concat(),
        );
        let request = self.http.post(url).header(CONTENT_TYPE, content_type).body(body);
        let reply = self.send(request, reply_bytes).await?;
        if reply.version.is_none_or(|answered| answered != version) {
            return Err(self.fault(format!("did not answer from version {version}")));
        }
        match reply.body.len() {
            length if length == reply_bytes => Ok(reply.body),
            length => Err(self.fault(format!("sent {length} bytes, not {reply_bytes}"))),
        }
    }

    async fn get<T: DeserializeOwned>(
        &self,
        route: &[&str],
        parameters: &[(&str, &str)],
    ) -> Result<(T, Option<SocketAddr>), Fault> {
        let request = self.http.get(self.address.route(route, parameters));
        let reply = self.send(request, MAX_DESCRIPTION_BYTES).await?;
        let description = serde_json::from_slice(&reply.body)
            .map_err(|e| self.fault(format!("does not describe a pirx database: {e}")))?;
        Ok((description, reply.peer))
    }

    /// Sends the request, and the same bytes again for as long as the server asks us to wait.
    async fn send(&self, mut request: RequestBuilder, limit: usize) -> Result<Reply, Fault> {
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, token);
        }
        let deadline = Instant::now() + self.timeout;
        let attempts = async {
            loop {
                let attempt = request.try_clone().expect("the request is valid and in memory");
                let response = attempt.send().await.map_err(|e| self.broken(&e))?;
                if response.status() == StatusCode::OK {
                    return self.read(response, limit).await;
                }
                let wait = retry_after(&response);
                let refusal = self.refusal(response).await;
                match wait {
                    Some(wait) if wait < deadline - Instant::now() => time::sleep(wait).await,
                    _ => return Err(refusal),
                }
            }
        };
        time::timeout_at(deadline, attempts).await.unwrap_or_else(|_| {
            let timeout = self.timeout;
            Err(self
                .fault(format!("gave no reply in {timeout:?}: on a slow link, raise --timeout")))
        })
    }

    async fn read(&self, mut response: Response, limit: usize) -> Result<Reply, Fault> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|e| self.broken(&e))? {
            if chunk.len() > limit - body.len() {
                return Err(self.fault(format!("sent more than {limit} bytes")));
            }
            body.extend_from_slice(&chunk);
        }
        let version = response.headers().get(VERSION_HEADER).cloned();
        Ok(Reply { body, version, peer: response.remote_addr() })
    }

    async fn refusal(&self, response: Response) -> Fault {
        let status = response.status();
        let reply = self.read(response, MAX_PROBLEM_BYTES).await.ok();
        let problem = reply.and_then(|reply| serde_json::from_slice::<Problem>(&reply.body).ok());
        let detail = match problem {
            _ if status.is_redirection() => ": redirects are never followed".into(),
            Some(Problem { detail, .. }) if !detail.is_empty() => format!(": {detail}"),
            _ => String::new(),
        };
        let advice = if status == StatusCode::UNAUTHORIZED { "; see --token-file" } else { "" };
        Fault { status: Some(status), ..self.fault(format!("replied {status}{detail}{advice}")) }
    }

    fn broken(&self, error: &reqwest::Error) -> Fault {
        let what = if error.is_connect() { "is unreachable" } else { "broke off" };
        let cause = root_cause(error);
        let advice = ADVICE.iter().find(|(symptom, _)| cause.contains(symptom));
        self.fault(format!("{what}: {cause}{}", advice.map_or("", |(_, advice)| advice)))
    }
}

/// How long an overloaded server asks us to wait.
fn retry_after(response: &Response) -> Option<Duration> {
    let overloaded = [StatusCode::SERVICE_UNAVAILABLE, StatusCode::TOO_MANY_REQUESTS];
    let header = response.headers().get(RETRY_AFTER)?.to_str().ok()?;
    let wait = header.parse().map(Duration::from_secs).ok().or_else(|| {
        let date = httpdate::parse_http_date(header).ok()?;
        Some(date.duration_since(SystemTime::now()).unwrap_or_default())
    })?;
    overloaded.contains(&response.status()).then_some(wait.max(MIN_WAIT))
}

/// The innermost cause, which is the one that tells a user something.
pub(super) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
