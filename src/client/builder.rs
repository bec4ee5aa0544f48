//! Setting up a client.

use std::sync::Arc;

use super::{Client, Network, blocking, spool};
use crate::{
    code::MAX_SERVERS,
    error::{Result, ensure},
    lookup::{Choices, Progress, Session},
    query::Queries,
    table::{Manifest, PublicKey, manifest::check_name},
};

/// The settings of a [`Client`]. No server has a say in any of them.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    servers: Vec<String>,
    network: Network,
    choices: Choices,
}

impl Builder {
    pub(super) fn new(servers: Vec<String>) -> Self {
        let choices = Choices { collude: 1, ..Choices::default() };
        Self { servers, network: Network::default(), choices }
    }

    /// The database, where the servers hold several.
    pub fn database(mut self, name: impl Into<String>) -> Self {
        self.choices.database = Some(name.into());
        self
    }

    /// Uses this version or fails. Otherwise the servers must agree on a manifest.
    pub fn manifest(mut self, manifest: Manifest) -> Self {
        self.choices.manifest = Some(manifest);
        self
    }

    /// Accepts only manifests that this key has signed and that have not expired, whatever the servers
    /// say. The client and its clones then never go back to an older version than they have used.
    pub fn publisher(mut self, key: PublicKey) -> Self {
        self.choices.publisher = Some(key);
        self
    }

    /// Hides the keys from any so many servers together: 1 unless set.
    pub fn collude(mut self, servers: usize) -> Self {
        self.choices.collude = servers;
        self
    }

    /// Succeeds though so many servers are dead, slow or wrong: none unless set.
    pub fn tolerate(mut self, servers: usize) -> Self {
        self.choices.tolerate = servers;
        self
    }

    /// Uses this scheme, in place of the cheapest.
    pub fn scheme(mut self, name: impl Into<String>) -> Self {
        self.choices.scheme = Some(name.into());
        self
    }

    /// Writes the queries this way, in place of the cheapest that the servers take.
    pub fn queries(mut self, queries: Queries) -> Self {
        self.choices.queries = queries;
        self
    }

    /// Tells `progress` how many keys of a lookup have been answered, of how many, after each batch.
    pub fn progress(mut self, progress: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        self.choices.progress = Progress(Arc::new(progress));
        self
    }

    /// How to reach the servers: certificate authorities, tokens and the timeout.
    pub fn network(self, network: Network) -> Self {
        Self { network, ..self }
    }

    /// Checks the settings. Nothing is sent until the first lookup.
    pub fn build(self) -> Result<Client> {
        let Self { servers, network, mut choices } = self;
        let (count, tolerate) = (servers.len(), choices.tolerate);
        ensure!(
            (1..=MAX_SERVERS).contains(&count),
            Invalid,
            "give from 1 to {MAX_SERVERS} servers, not {count}"
        );
        ensure!(
            tolerate < count,
            Invalid,
            "{tolerate} faulty servers of {count} would leave none: tolerate fewer"
        );
        if let Some(pinned) = choices.manifest.as_ref().map(Manifest::name) {
            let name = choices.database.get_or_insert_with(|| pinned.into());
            ensure!(name == pinned, Invalid, "the manifest is of {pinned:?}, not of {name:?}");
        }
        choices.database.as_deref().map(check_name).transpose()?;
        let (servers, driver) = network.servers(&servers)?;
        Ok(Client { session: Arc::new(Session::new(servers, choices, spool)), driver })
    }

    /// The same, for a program without an async runtime.
    pub fn build_blocking(self) -> Result<blocking::Client> {
        self.build().map(blocking::Client)
    }
}
