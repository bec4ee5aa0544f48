//! How servers are reached: TLS, tokens and patience.

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use reqwest::{Certificate, redirect};

use super::{
    Access, Driver, Server,
    driver::{Resolver, root_cause},
};
use crate::error::{Result, ensure, error};

/// How to reach servers.
///
/// No proxy is taken from the environment and no redirect is followed, since either could show one
/// party the queries to several servers. TLS uses the process's rustls provider, and installs
/// `ring` if there is none yet.
#[derive(Clone, Default)]
pub struct Connector {
    authorities: Vec<Certificate>,
    pub(crate) access: Access,
}

impl Connector {
    /// Trusts the certificate authorities in this PEM text, beside the system's.
    pub fn ca(mut self, pem: &[u8]) -> Result<Self> {
        let authorities = Certificate::from_pem_bundle(pem).unwrap_or_default();
        ensure!(!authorities.is_empty(), Invalid, "it holds no certificate in PEM form");
        self.authorities.extend(authorities);
        Ok(self)
    }

    /// Sends a bearer token to this server, and to no other.
    pub fn token(mut self, server: &str, token: &str) -> Result<Self> {
        self.access.add_token(server, token)?;
        Ok(self)
    }

    /// The time for each request, waits for `Retry-After` included: 30 seconds unless set, and a
    /// day at most.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.access.set_timeout(timeout);
        self
    }

    /// Allows plain `http://` beyond this machine. Whoever sees the traffic to all servers then
    /// learns the keys.
    pub fn allow_http(mut self, allow_http: bool) -> Self {
        self.access.allow_http = allow_http;
        self
    }

    /// What reaches these servers.
    pub(crate) fn driver(&self, servers: &[Server]) -> Result<Driver> {
        let encrypted = servers.iter().any(|server| server.address().is_encrypted());
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let loopback = [(Ipv4Addr::LOCALHOST, 0).into(), (Ipv6Addr::LOCALHOST, 0).into()];
        let builder = reqwest::Client::builder()
            // Plain HTTP is allowed to this name, so no name server may say where it is.
            .resolve_to_addrs("localhost", &loopback)
            .dns_resolver(Resolver)
            .no_proxy()
            .redirect(redirect::Policy::none())
            // A connection kept open would close when we finish decoding, and tell its server when.
            .pool_max_idle_per_host(0);
        // Reading the system's authorities is slow, and fails where there are none.
        let builder = match encrypted {
            true => builder.tls_certs_merge(self.authorities.clone()),
            false => builder.tls_certs_only([]),
        };
        builder
            .build()
            .map(Driver)
            .map_err(|e| error!(Invalid, "cannot set up TLS: {}", root_cause(&e)))
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector").field("access", &self.access).finish_non_exhaustive()
    }
}
