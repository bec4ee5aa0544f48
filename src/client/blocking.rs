//! Lookups for programs without an async runtime.

use std::{fmt, sync::Arc};

use super::Lookup;
use crate::{error::Result, lookup::Status, transport::RuntimePool};

/// A [`super::Client`] whose lookups block.
///
/// Clones are cheap, and any number of threads may look keys up at once. The client keeps the Tokio
/// runtime that a lookup starts, for the next.
///
/// ```no_run
/// let servers = ["https://a.example", "https://b.example"];
/// let client = pirx::client::Client::builder(servers).build_blocking()?;
/// println!("{:?}", client.get(["Fe"])?.records[0]);
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Clone)]
pub struct Client {
    inner: super::Client,
    runtimes: Arc<RuntimePool>,
}

impl Client {
    pub(super) fn new(inner: super::Client) -> Self {
        Self { inner, runtimes: Arc::default() }
    }

    /// Fetches the records of each key, as [`super::Client::get`] does.
    ///
    /// # Panics
    /// If called from an async task.
    pub fn get(&self, keys: impl IntoIterator<Item = impl Into<String>>) -> Result<Lookup> {
        self.runtimes.block_on(self.inner.get(keys))?
    }

    /// What each server holds, and what a lookup would read. It sends no query.
    pub(crate) fn status(&self) -> Result<Status> {
        let super::Client { session, driver, .. } = &self.inner;
        self.runtimes.block_on(driver.run(|io| session.clone().status(io)))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(&self.inner).finish()
    }
}
