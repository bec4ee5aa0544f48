//! Setting up a client.

use std::sync::Arc;

use super::{Client, Connector, blocking, spool};
use crate::{
    error::Result,
    lookup::{Choices, Config, Progress, Session},
    query::Queries,
    table::{Manifest, PublicKey},
};

/// The settings of a [`Client`]. No server has a say in any of them.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    servers: Vec<String>,
    network: Connector,
    choices: Choices,
}

impl Config {
    /// Starts to set up a client with these settings.
    pub fn builder(self) -> Builder {
        Builder { choices: self.choices(), servers: self.servers, network: Connector::default() }
    }
}

impl Builder {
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

    /// Hides the keys from any so many servers together. The default is the t that the table is
    /// shaped for, or else [the most that can be had](super::Lookup::unmet_collude).
    pub fn collude(mut self, servers: usize) -> Self {
        self.choices.collude = Some(servers);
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
    pub fn network(self, network: Connector) -> Self {
        Self { network, ..self }
    }

    /// Checks the settings. Nothing is sent until the first lookup.
    pub fn build(self) -> Result<Client> {
        let session = Session::new(&self.servers, &self.network.access, self.choices, spool)?;
        Ok(Client { driver: self.network.driver(&session.servers)?, session: Arc::new(session) })
    }

    /// The same, for a program without an async runtime.
    pub fn build_blocking(self) -> Result<blocking::Client> {
        self.build().map(blocking::Client)
    }
}
