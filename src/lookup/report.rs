//! What a lookup gives back.

use std::{fmt, sync::Arc, time::Duration};

use crate::{
    query::Queries,
    table::{Manifest, Record},
    transport::Fault,
};

/// What a lookup found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Lookup {
    /// For each key in the order asked, its records. An absent key has none.
    ///
    /// In a table of rules they are those of every rule that covers the key, the narrowest first.
    pub records: Vec<Vec<Record>>,
    /// The positions of the keys that no rule could cover, since they are no name or no address, and
    /// of those that could mean several hosts and found nothing under the likeliest.
    /// They have no records, and were asked like any other.
    pub malformed: Vec<usize>,
    /// The one version that all the records are from.
    pub manifest: Manifest,
    /// A newer version that some server holds or says it does, and too few do. A key may have changed in it.
    pub newer: Option<String>,
    /// The t that the table is shaped for, if none was set and too few servers were given for it, or
    /// the other settings ruled it out. [`Stats::collude`] is then lower, and the user should be told.
    ///
    /// If the lookup began again under another version, this may be the t of the earlier one, since
    /// queries were sent for that too.
    pub unmet_collude: Option<usize>,
    /// The servers that failed or lied, and were tolerated.
    pub faults: Vec<Fault>,
    /// What the lookup cost.
    pub stats: Stats,
}

/// What a lookup cost. One that was merged with others bears its keys' part of their queries and answers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The scheme's name.
    pub scheme: &'static str,
    /// The t of the lookup: its keys were hidden from any group of this many servers.
    pub collude: usize,
    /// The kind of query that was sent, which is never `Auto`.
    pub queries: Queries,
    /// The scheme's bytes of block over bytes downloaded, as numerator and denominator.
    pub rate: (u64, u64),
    /// The bytes of the queries that were answered, and of any requests to a gate.
    pub bytes_up: u64,
    /// The bytes of the replies to those.
    pub bytes_down: u64,
    /// The bytes of the side files that the lookup had to fetch, which the client then keeps.
    pub side_bytes: u64,
    /// The time from the first request to the last record.
    pub elapsed: Duration,
}

/// A callback that gets the number of keys answered so far, and the number in all.
#[derive(Clone)]
pub(crate) struct ProgressCallback(pub Arc<dyn Fn(usize, usize) + Send + Sync>);

impl ProgressCallback {
    pub fn report(&self, answered: usize, total: usize) {
        (self.0)(answered, total);
    }
}

impl Default for ProgressCallback {
    fn default() -> Self {
        Self(Arc::new(|_, _| ()))
    }
}

impl fmt::Debug for ProgressCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
