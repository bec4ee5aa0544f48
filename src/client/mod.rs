//! Private lookups over HTTP.
//!
//! A lookup has three steps, strictly in turn: agree on a manifest (`discovery`), send every query
//! and collect every answer (`exchange`), then decode and authenticate (`recovery`). Nothing is sent
//! once the last has begun, so no server can see how it went.

mod address;
pub mod blocking;
mod builder;
mod discovery;
mod election;
mod exchange;
mod job;
mod network;
mod recovery;
mod roster;
mod shards;
mod tasks;
#[cfg(test)]
mod tests;
pub(crate) mod transport;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub use builder::Builder;
use job::Job;
pub use network::Network;
pub(crate) use tasks::block_on;
use tasks::compute;
pub use transport::Fault;

use crate::{
    error::Result,
    table::{Manifest, Record},
};

/// How often a lookup begins again because a server no longer holds the version chosen.
const RETRIES: usize = 2;

/// Looks keys up so that no t of the servers learn which. Clones are cheap.
///
/// It runs on Tokio. [`blocking::Client`] needs no runtime.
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
#[derive(Debug, Clone)]
pub struct Client {
    servers: Arc<[transport::Server]>,
    choices: Arc<builder::Choices>,
}

/// What a lookup found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Lookup {
    /// For each key in the order asked, its records. An absent key has none.
    pub records: Vec<Vec<Record>>,
    /// The one version that all the records are from.
    pub manifest: Manifest,
    /// The servers that failed or lied, and were tolerated.
    pub faults: Vec<Fault>,
    /// What it cost.
    pub stats: Stats,
}

/// What a lookup cost.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The scheme's name.
    pub scheme: &'static str,
    /// The scheme's bytes of block over bytes downloaded, as numerator and denominator.
    pub rate: (u64, u64),
    /// The bytes of the queries that were answered.
    pub bytes_up: u64,
    /// The bytes of their answers.
    pub bytes_down: u64,
    /// The time from the first request to the last record.
    pub elapsed: Duration,
}

impl Client {
    /// Starts to set up a client of the servers at these addresses, in any order.
    pub fn builder(servers: impl IntoIterator<Item = impl Into<String>>) -> Builder {
        Builder::new(servers.into_iter().map(Into::into).collect())
    }

    /// Fetches the records of each key, from the newest version that the servers all hold.
    ///
    /// Servers see how many keys there are, and nothing else of them. What you do next may tell
    /// them more: do not ask again because of what a lookup gave.
    pub fn get(
        &self,
        keys: impl IntoIterator<Item = impl Into<String>>,
    ) -> impl Future<Output = Result<Lookup>> + Send {
        self.look_up(keys.into_iter().map(Into::into).collect())
    }

    async fn look_up(&self, keys: Arc<[String]>) -> Result<Lookup> {
        let start = Instant::now();
        let mut refused = Vec::new();
        loop {
            let (manifest, mut roster) =
                discovery::discover(&self.servers, &self.choices, &refused).await?;
            let (choices, keys) = (self.choices.clone(), keys.clone());
            let job = Arc::new(compute(move || Job::new(manifest, &choices, keys)).await?);
            match exchange::exchange(&job, &mut roster).await {
                Ok(answers) => {
                    return compute(move || {
                        let (bytes_up, bytes_down) = (answers.bytes_up, answers.bytes_down);
                        let records = recovery::recover(&job, &mut roster, answers)?;
                        let (scheme, rate, elapsed) = (job.scheme, job.rate, start.elapsed());
                        let stats = Stats { scheme, rate, bytes_up, bytes_down, elapsed };
                        let (manifest, faults) = (job.manifest.clone(), roster.faults);
                        Ok(Lookup { records, manifest, faults, stats })
                    })
                    .await;
                }
                Err(_) if refused.len() < RETRIES && roster.faults.iter().any(Fault::is_stale) => {
                    refused.push(job.manifest.version().to_owned());
                }
                Err(error) => return Err(error),
            }
        }
    }
}
