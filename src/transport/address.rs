//! A server's address, as the user gave it.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
};

use url::Url;

use crate::error::{Result, ensure, error};

/// An `http` or `https` URL that holds no credentials, so it is safe to show.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Address(Url);

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let has_credentials = match &url {
            Some(url) => url.authority().contains('@'),
            None => text.contains('@'),
        };
        // Neither message repeats the address, which may hold a secret.
        ensure!(
            !has_credentials,
            Invalid,
            "a server's address may hold no user name or password: give the server a token"
        );
        ensure!(
            !text.contains(['?', '#']),
            Invalid,
            "a server's address may hold no `?` or `#`: end it before that"
        );
        let mut url = url.ok_or_else(|| {
            error!(Invalid, "{text:?} is not a server's address: begin it with https:// or http://")
        })?;
        let path = url.path().trim_end_matches('/').to_owned();
        url.set_path(&path);
        Ok(Self(url))
    }

    pub fn is_encrypted(&self) -> bool {
        self.0.scheme() == "https"
    }

    /// Whether traffic to this address stays on this machine, whatever a name server says.
    pub fn is_loopback(&self) -> bool {
        self.host() == "localhost" || self.ip().is_some_and(|ip| ip.is_loopback())
    }

    /// The host and port, spelled one way. Whoever listens there sees every path under it.
    pub fn listener(&self) -> (String, Option<u16>) {
        let name = self.host().trim_end_matches('.');
        let host = match self.ip() {
            Some(ip) => ip.to_string(),
            None if name.rsplit('.').next() == Some("localhost") => Ipv4Addr::LOCALHOST.to_string(),
            None => name.into(),
        };
        (host, self.0.port_or_known_default())
    }

    /// The URL of the path `segments` below this address, with `parameters` as its query. Each
    /// segment and value is escaped, so none can add another.
    pub fn route(&self, segments: &[&str], parameters: &[(&str, String)]) -> Url {
        let mut url = self.0.clone();
        url.path_segments_mut().expect("http URLs have paths").pop_if_empty().extend(segments);
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }
        url
    }

    fn host(&self) -> &str {
        self.0.host_str().expect("http URLs have hosts")
    }

    /// The host's IP address, if it is given as one. `0.0.0.0`, `::` and `::1` all become `127.0.0.1`.
    fn ip(&self) -> Option<IpAddr> {
        let ip = self.host().trim_matches(['[', ']']).parse::<IpAddr>().ok()?.to_canonical();
        let local = ip.is_unspecified() || ip.is_ipv6() && ip.is_loopback();
        Some(if local { Ipv4Addr::LOCALHOST.into() } else { ip })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str().trim_end_matches('/'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_at_sign_may_be_in_a_path_and_never_shows_a_secret() {
        let address = Address::parse("https://cdn.example/npm/@scope/db@2/").unwrap();
        let url = address.route(&["share.json"], &[]);
        assert_eq!(url.as_str(), "https://cdn.example/npm/@scope/db@2/share.json");

        for text in [
            "https://me:hunter2@cdn.example/db@2",
            "https://hunter2@cdn.example",
            "https://:hunter2@cdn.example",
            "https://me:hunter2/more@cdn.example",
            "ftp://me:hunter2@cdn.example",
            "me:hunter2@cdn.example",
        ] {
            let message = Address::parse(text).unwrap_err().to_string();
            assert!(message.contains("no user name") && !message.contains("hunter2"), "{message}");
        }
    }
}
