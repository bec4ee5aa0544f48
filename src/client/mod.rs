//! Private lookups over HTTP. Start with [`Client`], or [`blocking::Client`] without an async runtime.
//!
//! All that a lookup decides is in a core without I/O, which this module runs on Tokio.

pub mod blocking;
mod builder;
pub(crate) mod keep_alive;
#[cfg(test)]
mod tests;

use std::{
    fmt,
    sync::Arc,
    time::{Instant, SystemTime},
};

pub use builder::Builder;
use keep_alive::{KeepAlive, Timed};
use tempfile::SpooledTempFile;

use crate::{
    error::Result,
    lookup::{Lag, Session, Spool},
    table::Manifest,
    transport::Driver,
};
pub use crate::{
    lookup::{Config, Lookup, Stats},
    transport::{Connector, Fault},
};

/// An older name for [`Connector`].
pub use crate::transport::Connector as Network;

/// The most bytes of answers to hold in memory. More than that wait in a temporary file that has no name.
const MEMORY_BYTES: usize = 64 << 20;

/// Looks keys up so that no t of the servers learn which. Clones are cheap.
///
/// A client and its clones remember the manifest, so each lookup after the first is one request to each
/// server. With [`Builder::keep_alive`] that takes one round trip, on a connection that is open already.
///
/// This client runs on Tokio. [`blocking::Client`] needs no runtime.
///
/// ```no_run
/// # async fn example() -> pirx::Result<()> {
/// let servers = ["https://a.example", "https://b.example", "https://c.example"];
/// let client = pirx::client::Client::builder(servers).collude(2).build()?;
/// let lookup = client.get(["Fe", "Au"]).await?;
/// println!("{:?}", lookup.records[0]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Client {
    session: Arc<Session>,
    driver: Driver,
    keep_alive: Option<Arc<KeepAlive>>,
}

impl Client {
    /// Starts to set up a client. `servers` are the servers' addresses, in any order.
    pub fn builder(servers: impl IntoIterator<Item = impl Into<String>>) -> Builder {
        Config { servers: servers.into_iter().map(Into::into).collect(), ..Config::default() }
            .builder()
    }

    /// Fetches the records of each key, from the newest version that the servers all hold.
    ///
    /// Servers see how many keys there are, and nothing else of them. What you do next may tell
    /// them more: do not ask again because of what a lookup gave.
    pub fn get(
        &self,
        keys: impl IntoIterator<Item = impl Into<String>>,
    ) -> impl Future<Output = Result<Lookup>> + Send {
        let keys = keys.into_iter().map(Into::into).collect();
        async move { self.get_timed(keys).await.outcome }
    }

    /// Like [`Self::get`], and also tells when the answers arrived. Only with `keep_alive` does that
    /// time leave out the decoding.
    pub(crate) async fn get_timed(&self, keys: Vec<String>) -> Timed {
        if let Some(keep_alive) = &self.keep_alive {
            return keep_alive.get(keys).await;
        }
        let session = self.session.clone();
        let outcome = self.driver.run(move |io| session.look_up(io, keys)).await;
        Timed::new(outcome, Instant::now())
    }

    /// Asks the servers which version a lookup would read now. It sends no query.
    pub(crate) fn current(&self) -> impl Future<Output = Result<Manifest>> + Send {
        self.driver.run(|io| self.session.clone().current(io))
    }

    /// The version of the latest answers to arrive. Unlike a lookup's own manifest, it is known whether
    /// or not its keys' records could be read.
    pub(crate) fn last_answered(&self) -> Option<Manifest> {
        self.session.last_answered()
    }

    /// How far `manifest` is behind by now, if the client believes in a newer version.
    pub(crate) fn lag(&self, manifest: &Manifest) -> Option<Lag> {
        self.session.lag(manifest, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Session { servers, choices, .. } = &*self.session;
        f.debug_struct("Client").field("servers", servers).field("choices", choices).finish()
    }
}

/// The storage for one exchange's answers.
fn spool() -> Box<dyn Spool> {
    Box::new(SpooledTempFile::new(MEMORY_BYTES))
}
