//! Finds the addresses of a server's host.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    panic::AssertUnwindSafe,
    sync::Arc,
};

use futures_util::future::BoxFuture;
use tokio::net;
use url::{Host, Url};

/// A function from a host's name to its addresses.
pub type NameService =
    Arc<dyn Fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>> + Send + Sync>;

/// Who is asked about names.
#[derive(Clone, Default)]
pub(crate) enum Resolver {
    #[default]
    System,
    /// A `Connector` is unwind safe, and a panic leaves this function as it was.
    Own(Arc<AssertUnwindSafe<NameService>>),
}

impl Resolver {
    pub fn own(service: NameService) -> Self {
        Self::Own(Arc::new(AssertUnwindSafe(service)))
    }

    /// The addresses that the host of `url` stands for.
    pub async fn resolve(&self, url: &Url) -> io::Result<Vec<SocketAddr>> {
        let port = url.port_or_known_default().unwrap_or_default();
        let name = url.host_str().unwrap_or_default();
        let addresses = match (url.host(), self) {
            (Some(Host::Ipv4(address)), _) => vec![address.into()],
            (Some(Host::Ipv6(address)), _) => vec![address.into()],
            // Plain HTTP is allowed to this name, so no name server may say where it is.
            (Some(Host::Domain("localhost")), _) => {
                vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
            }
            (_, Self::System) => return Ok(net::lookup_host((name, port)).await?.collect()),
            (_, Self::Own(service)) => (service.0)(name.into()).await?,
        };
        Ok(addresses.into_iter().map(|address| SocketAddr::new(address, port)).collect())
    }
}
