//! The settings and limits that an operator may choose for a service.

use std::{path::PathBuf, time::Duration};

use pirx::{
    engine::Verify,
    internal::query::{MAX_BUCKETS, MAX_FOLD},
    internal::wire,
};

use crate::Error;

const MIB: usize = 1 << 20;

/// How a [`Service`](crate::Service) behaves. Start from the default, and change its fields.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// How the CPU checks each answer.
    pub verify: Verify,
    /// What clients may ask for.
    pub limits: Limits,
    /// A file of bearer tokens, one a line, each perhaps with a name after it. The databases and the
    /// metrics then need one of them.
    pub tokens: Option<PathBuf>,
    /// The web origins whose pages may call the service, or `*` for all.
    pub cors: Vec<String>,
    /// The addresses or networks, such as `10.0.0.0/8`, whose `X-Forwarded-For` says who a client is.
    pub proxies: Vec<String>,
    /// Whether to do without the previous version, which saves its memory. Lookups then fail while
    /// the operators of a database are on different versions.
    pub newest_only: bool,
    /// Whether to help other servers rebuild their shares.
    pub allow_repair: bool,
    /// The certificate and key with which [`Service::serve`](crate::Service::serve) speaks HTTPS, if any.
    pub tls: Option<Tls>,
    /// How long [`Service::serve`](crate::Service::serve) goes on taking work after `/readyz`
    /// turns off, so that a load balancer can notice.
    pub shutdown_delay: Duration,
}

/// Where a certificate chain and its private key are, as PEM files.
#[derive(Debug, Clone)]
pub struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

impl Tls {
    /// Names the PEM files: `certificate` holds the chain, with the server's own first, and `key`
    /// its private key.
    pub fn new(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate: certificate.into(), key: key.into() }
    }
}

/// Bounds on one request (past them, 413) and on all of them together (past them, 503).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Limits {
    /// The most bytes in a request's body, and in what the keys of one query expand to.
    pub body_bytes: usize,
    /// The most queries in a request.
    pub queries: usize,
    /// The most pieces that a request may cut a row into.
    pub stripes: usize,
    /// The most bytes in a reply.
    pub reply_bytes: usize,
    /// The most bytes in the bodies and replies of all unfinished requests together.
    pub queued_bytes: usize,
    /// The most requests that have arrived whole and are not yet answered. An eighth more are let
    /// in from clients that have few.
    pub queued_requests: usize,
    /// The longest that a request may be expected to wait, if that is for more than one other batch.
    pub wait: Duration,
    /// The bit queries a second from each client, past which it gets 429. A field query counts as four,
    /// and a bucket query as sixteen times more.
    pub quota: Option<usize>,
    /// The most bit queries in one product. A field query counts as four, and 1 turns merging off.
    /// 1,024 fills the widest tile of a card's kernels.
    pub batch_queries: usize,
    /// The most open connections. Only [`Service::serve`](crate::Service::serve) can enforce it.
    pub connections: usize,
    /// The time for a TLS handshake, and to send a request's headers, so also how long a
    /// connection may idle. Only [`Service::serve`](crate::Service::serve) can enforce it.
    pub header_timeout: Duration,
    /// The time to send a body and, under [`Service::serve`](crate::Service::serve), to read a
    /// reply.
    pub body_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 64 * MIB,
            queries: 4096,
            stripes: 1024,
            reply_bytes: 128 * MIB,
            queued_bytes: 512 * MIB,
            queued_requests: 2048,
            wait: Duration::from_secs(1),
            quota: None,
            batch_queries: 512,
            connections: 10_000,
            header_timeout: Duration::from_secs(30),
            body_timeout: Duration::from_secs(60),
        }
    }
}

impl Limits {
    /// The most that a request's keys may expand to. They are expanded a batch at a time, so 256 queries
    /// of any table may come together, and share a pass.
    pub(crate) fn expanded_bytes(&self) -> usize {
        self.body_bytes.saturating_mul(256)
    }

    /// The limits that clients are told, in a database's description.
    pub(crate) fn published(&self) -> wire::Limits {
        let Self { body_bytes, queries, stripes, reply_bytes, .. } = *self;
        wire::Limits {
            body_bytes,
            expanded_bytes: self.expanded_bytes() as u64,
            queries,
            stripes,
            reply_bytes,
            fold: MAX_FOLD,
            buckets: MAX_BUCKETS,
        }
    }

    /// Refuses limits that let nothing through, or are so large that sums of them overflow.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        const MOST: u128 = usize::MAX as u128 / 8;
        const DAY: u128 = 86_400_000;
        for (name, value, most) in [
            ("body bytes", self.body_bytes as u128, MOST),
            ("queries", self.queries as u128, MOST),
            ("stripes", self.stripes as u128, 1 << 20),
            ("reply bytes", self.reply_bytes as u128, MOST),
            ("queued bytes", self.queued_bytes as u128, MOST),
            ("queued requests", self.queued_requests as u128, MOST),
            ("milliseconds of waiting", self.wait.as_millis(), DAY),
            ("queries a second", self.quota.unwrap_or(1) as u128, MOST),
            ("queries in a batch", self.batch_queries as u128, 1 << 16),
            ("connections", self.connections as u128, 1 << 24),
            ("milliseconds to send headers", self.header_timeout.as_millis(), DAY),
            ("milliseconds to send a body", self.body_timeout.as_millis(), DAY),
        ] {
            if !(1..=most).contains(&value) {
                return Err(Error::new(format!(
                    "the limit on {name} is {value}: it must be from 1 to {most}"
                )));
            }
        }
        let Self { body_bytes, reply_bytes, queued_bytes, .. } = *self;
        if queued_bytes < body_bytes + reply_bytes {
            return Err(Error::new(format!(
                "{queued_bytes} queued bytes cannot hold one body of {body_bytes} and its reply \
                 of {reply_bytes}: raise that limit, or lower the other two"
            )));
        }
        Ok(())
    }
}
