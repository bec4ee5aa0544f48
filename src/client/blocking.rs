//! Lookups for programs without an async runtime.

use super::Lookup;
use crate::{error::Result, transport::block_on};

/// A [`super::Client`] whose lookups block.
///
/// ```no_run
/// let servers = ["https://a.example", "https://b.example"];
/// let client = pirx::client::Client::builder(servers).build_blocking()?;
/// println!("{:?}", client.get(["Fe"])?.records[0]);
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Client(pub(super) super::Client);

impl Client {
    /// Fetches the records of each key, as [`super::Client::get`] does.
    ///
    /// # Panics
    /// If called from an async task.
    pub fn get(&self, keys: impl IntoIterator<Item = impl Into<String>>) -> Result<Lookup> {
        block_on(self.0.get(keys))?
    }

    /// What each server holds, and what a lookup would read. It sends no query.
    pub(crate) fn status(&self) -> Result<crate::lookup::Status> {
        block_on(self.0.driver.run(|io| self.0.session.clone().status(io)))
    }
}
