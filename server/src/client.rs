//! Tells clients apart, by token or by address. The engine's time and the queue's room are shared
//! among clients, not requests.

use std::net::{IpAddr, Ipv6Addr};

use axum::http::HeaderMap;
use ipnet::IpNet;

use crate::Error;

/// Whom a request counts against.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Client {
    /// A client known by the hash of its bearer token.
    Token(blake3::Hash),
    /// A client known by its address. One host commonly has a whole /64 of IPv6, so that counts as one.
    Address(IpAddr),
    /// Every client whose address is not known, since the program that mounts the router does not tell it.
    Unknown,
}

impl From<IpAddr> for Client {
    fn from(address: IpAddr) -> Self {
        Self::Address(match address.to_canonical() {
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
            v4 => v4,
        })
    }
}

/// The peers whose `X-Forwarded-For` is believed.
pub struct Proxies(Vec<IpNet>);

impl Proxies {
    pub fn parse(texts: &[String]) -> Result<Self, Error> {
        let parse = |text: &String| {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                Error::new(format!("{text:?} is not an address or a network such as 10.0.0.0/8"))
            })
        };
        texts.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// The client behind a request from `peer` with these `headers`: the last hop that is not a
    /// trusted proxy. Whatever `X-Forwarded-For` lists before it is only that hop's own word.
    pub fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Client {
        let lists = headers.get_all("x-forwarded-for").iter().rev();
        let hops = lists.flat_map(|list| list.as_bytes().rsplit(|&byte| byte == b','));
        let mut hops = hops.map(|hop| str::from_utf8(hop).ok()?.trim().parse::<IpAddr>().ok());
        let mut address = peer;
        while self.0.iter().any(|network| network.contains(&address.to_canonical()))
            && let Some(Some(earlier)) = hops.next()
        {
            address = earlier;
        }
        address.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarding_header_counts_only_as_far_as_named_proxies_wrote_it() {
        let proxies = Proxies::parse(&["10.0.0.0/8".into(), "::1".into()]).unwrap();
        for (peer, forwarded, expected) in [
            ("192.0.2.1", "192.0.2.9", "192.0.2.1"),
            ("10.1.1.1", "192.0.2.8, 192.0.2.9", "192.0.2.9"),
            ("::ffff:10.1.1.1", "192.0.2.8,192.0.2.9, 10.2.2.2", "192.0.2.9"),
            ("10.1.1.1", "192.0.2.8, unknown", "10.1.1.1"),
            ("::1", "2001:db8:0:1:2:3:4:5", "2001:db8:0:1::"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", forwarded.parse().unwrap());
            let client = proxies.client(peer.parse().unwrap(), &headers);
            assert_eq!(client, Client::Address(expected.parse().unwrap()), "{peer}: {forwarded}");
        }
        assert!(Proxies::parse(&["proxy.example".into()]).is_err());
    }
}
