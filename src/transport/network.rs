//! How servers are reached: TLS, tokens and patience.

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use itertools::Itertools;
use reqwest::{Certificate, redirect};

use super::{Address, Driver, Server, driver::root_cause, message::Token};
use crate::error::{Result, ensure, error};

/// The longest that a request may be given.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

/// How to reach servers.
///
/// No proxy is taken from the environment and no redirect is followed, since either could show one
/// party the queries to several servers. TLS uses the process's rustls provider, and installs
/// `ring` if there is none yet.
#[derive(Clone)]
pub struct Network {
    authorities: Vec<Certificate>,
    tokens: Vec<(Address, Token)>,
    timeout: Duration,
    allow_http: bool,
}

impl Default for Network {
    fn default() -> Self {
        let timeout = Duration::from_secs(30);
        Self { authorities: Vec::new(), tokens: Vec::new(), timeout, allow_http: false }
    }
}

impl Network {
    /// Trusts the certificate authorities in this PEM text, beside the system's.
    pub fn ca(mut self, pem: &[u8]) -> Result<Self> {
        let authorities = Certificate::from_pem_bundle(pem).unwrap_or_default();
        ensure!(!authorities.is_empty(), Invalid, "it holds no certificate in PEM form");
        self.authorities.extend(authorities);
        Ok(self)
    }

    /// Sends a bearer token to this server, and to no other.
    pub fn token(mut self, server: &str, token: &str) -> Result<Self> {
        let address = Address::parse(server)?;
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            Invalid,
            "the token for {address} must be one word of printable ASCII"
        );
        ensure!(self.token_for(&address).is_none(), Invalid, "{address} is given two tokens");
        self.tokens.push((address, Token(token.into())));
        Ok(self)
    }

    /// The time for each request, waits for `Retry-After` included: 30 seconds unless set, and a
    /// day at most.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Allows plain `http://` beyond this machine. Whoever sees the traffic to all servers then
    /// learns the keys.
    pub fn allow_http(self, allow_http: bool) -> Self {
        Self { allow_http, ..self }
    }

    /// The servers at these addresses, and what reaches them. Nothing is sent yet.
    pub(crate) fn servers(&self, urls: &[impl AsRef<str>]) -> Result<(Vec<Server>, Driver)> {
        let addresses: Vec<_> =
            urls.iter().map(|url| Address::parse(url.as_ref())).try_collect()?;
        self.check(&addresses)?;
        let http = self.http(addresses.iter().any(Address::is_encrypted))?;
        let server = |address| {
            let token = self.token_for(&address).cloned();
            Server::new(address, token, self.timeout)
        };
        Ok((addresses.into_iter().map(server).collect(), Driver(http)))
    }

    fn token_for(&self, server: &Address) -> Option<&Token> {
        self.tokens.iter().find(|(address, _)| address == server).map(|(_, token)| token)
    }

    fn check(&self, addresses: &[Address]) -> Result<()> {
        for address in addresses {
            ensure!(
                address.is_encrypted() || address.is_loopback() || self.allow_http,
                Invalid,
                "{address} is not encrypted, and whoever sees the traffic to all servers learns \
                 the key: use https://, or --allow-http on a network that you trust"
            );
        }
        for (first, second) in addresses.iter().tuple_combinations() {
            ensure!(
                first.listener() != second.listener(),
                Invalid,
                "one server is given twice, as {first} and as {second}: it would see two shares' \
                 queries, so give each server once"
            );
        }
        for (address, _) in &self.tokens {
            ensure!(
                addresses.contains(address),
                Invalid,
                "there is a token for {address}, which is not among the servers"
            );
        }
        Ok(())
    }

    fn http(&self, encrypted: bool) -> Result<reqwest::Client> {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let loopback = [(Ipv4Addr::LOCALHOST, 0).into(), (Ipv6Addr::LOCALHOST, 0).into()];
        let builder = reqwest::Client::builder()
            // Plain HTTP is allowed to this name, so no name server may say where it is.
            .resolve_to_addrs("localhost", &loopback)
            .no_proxy()
            .redirect(redirect::Policy::none())
            // A connection kept open would close when we finish decoding, and tell its server when.
            .pool_max_idle_per_host(0);
        // Reading the system's authorities is slow, and fails where there are none.
        let builder = match encrypted {
            true => builder.tls_certs_merge(self.authorities.clone()),
            false => builder.tls_certs_only([]),
        };
        builder.build().map_err(|e| error!(Invalid, "cannot set up TLS: {}", root_cause(&e)))
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network")
            .field("timeout", &self.timeout)
            .field("allow_http", &self.allow_http)
            .finish_non_exhaustive()
    }
}
