//! A client's rules for reaching servers: which addresses are allowed, their tokens, and the timeout.

use std::time::Duration;

use itertools::Itertools;

use super::{Address, Server, message::Token};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    table::Publishers,
};

/// The longest that a request may be given.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

/// The settings from which a [`Server`] is made, and the checks that its address must pass.
#[derive(Debug, Clone)]
pub(crate) struct Access {
    tokens: Vec<(Address, Token)>,
    timeout: Duration,
    pub allow_http: bool,
}

impl Default for Access {
    fn default() -> Self {
        Self { tokens: Vec::new(), timeout: Duration::from_secs(30), allow_http: false }
    }
}

impl Access {
    pub fn add_token(&mut self, server: &str, token: &str) -> Result<()> {
        let address = Address::parse(server)?;
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            Invalid,
            "the token for {address} must be one word of printable ASCII"
        );
        ensure!(self.token_for(&address).is_none(), Invalid, "{address} is given two tokens");
        self.tokens.push((address, Token(token.into())));
        Ok(())
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout.min(MAX_TIMEOUT);
    }

    /// A [`Server`] for each of `urls`, once the addresses and tokens are checked. Nothing is sent yet.
    pub fn servers(&self, urls: &[impl AsRef<str>]) -> Result<Vec<Server>> {
        let addresses: Vec<_> =
            urls.iter().map(|url| Address::parse(url.as_ref())).try_collect()?;
        self.check_privacy(&addresses)?;
        self.check_tokens(&addresses)?;

        let server = |address| {
            let token = self.token_for(&address).cloned();
            Server::new(address, token, self.timeout)
        };
        Ok(addresses.into_iter().map(server).collect())
    }

    /// The gate at `url`. Its token is then no longer among those for `servers`, unless one of them has
    /// the same address.
    pub fn gate(&mut self, url: &str, servers: &[String]) -> Result<Server> {
        let address = Address::parse(url).map_err(|cause| cause.context("the gate"))?;
        ensure!(
            self.allows_route_to(&address),
            Invalid,
            "the gate {address} is not encrypted, and would be sent a token in the clear: use https://"
        );
        let token = self.token_for(&address).cloned();
        if !servers.iter().any(|url| Address::parse(url).is_ok_and(|server| server == address)) {
            self.tokens.retain(|(other, _)| *other != address);
        }
        Ok(Server::new(address, token, self.timeout))
    }

    /// The static web server at `url`, from which a share is installed. A share is public, so plain
    /// HTTP will do if one of `publishers` must have signed it, unless a token goes with the requests.
    pub fn site(&self, url: &str, publishers: Option<&Publishers>) -> Result<Server> {
        let address = Address::parse(url)?;
        let token = self.token_for(&address).cloned();
        let is_harmless = publishers.is_some() && token.is_none();
        ensure!(
            self.allows_route_to(&address) || is_harmless,
            Invalid,
            hint = Hint::AllowHttp,
            "{address} is not encrypted: use https://, or {} and no token, or {hint} on a network that you trust",
            Hint::Publisher
        );
        self.check_tokens(std::slice::from_ref(&address))?;
        Ok(Server::new(address, token, self.timeout))
    }

    fn token_for(&self, server: &Address) -> Option<&Token> {
        self.tokens.iter().find(|(address, _)| address == server).map(|(_, token)| token)
    }

    /// Whether traffic to `address` is hidden from the network, or the user does not mind.
    fn allows_route_to(&self, address: &Address) -> bool {
        address.is_encrypted() || address.is_loopback() || self.allow_http
    }

    /// Fails if sending queries to `addresses` could show one party more than one share's.
    fn check_privacy(&self, addresses: &[Address]) -> Result<()> {
        for address in addresses {
            if !self.allows_route_to(address) {
                return Err(unencrypted(address));
            }
        }
        for (first, second) in addresses.iter().tuple_combinations() {
            ensure!(
                first.listener() != second.listener(),
                Invalid,
                "one server is given twice, as {first} and as {second}: it would see two shares' \
                 queries, so give each server once"
            );
        }
        Ok(())
    }

    /// Fails if there is a token for any server that is not among `addresses`.
    fn check_tokens(&self, addresses: &[Address]) -> Result<()> {
        for (address, _) in &self.tokens {
            ensure!(
                addresses.contains(address),
                Invalid,
                "there is a token for {address}, which is not among the servers"
            );
        }
        Ok(())
    }
}

/// The error for a server whose queries would cross a network in the clear.
fn unencrypted(address: &Address) -> Error {
    let problem = format!(
        "{address} is not encrypted, and whoever sees the traffic to all servers learns the key"
    );
    if !Hint::AllowHttp.is_offered() {
        return error!(Invalid, "{problem}: use https://");
    }
    error!(
        Invalid,
        hint = Hint::AllowHttp,
        "{problem}: use https://, or {hint} on a network that you trust"
    )
}
