//! Setting up a client.

use std::{path::PathBuf, sync::Arc};

use super::{Client, Connector, KeepAlive, blocking, spool};
use crate::{
    error::Result,
    lookup::{Choices, Config, ProgressCallback, Session},
    query::Queries,
    table::{Manifest, PublicKey},
};

/// The settings of a [`Client`]. No server has a say in any of them.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    servers: Vec<String>,
    network: Connector,
    /// The config's file of certificate authorities. They are trusted beside those of `network`.
    ca: Option<PathBuf>,
    choices: Choices,
}

impl Config {
    /// Starts to set up a client with these settings.
    pub fn builder(self) -> Builder {
        Builder {
            choices: self.choices(),
            servers: self.servers,
            ca: self.ca,
            network: Connector::default(),
        }
    }
}

impl Builder {
    /// Names the database to read, where the servers hold several.
    pub fn database(mut self, name: impl Into<String>) -> Self {
        self.choices.database = Some(name.into());
        self
    }

    /// Reads the version that `manifest` describes, or fails. Without it, the servers must agree on
    /// a manifest.
    pub fn manifest(mut self, manifest: Manifest) -> Self {
        self.choices.manifest = Some(manifest);
        self
    }

    /// Accepts only manifests that `key` has signed and that have not expired, whatever the servers
    /// say. The client and its clones then never go back to an older version than they have used.
    pub fn publisher(self, key: PublicKey) -> Self {
        self.publishers([key])
    }

    /// Like [`Self::publisher`], but any of `keys` will do, as is needed while a publisher changes its key.
    pub fn publishers(mut self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        self.choices.publishers = Some(keys.into_iter().collect());
        self
    }

    /// Gives the address of the publisher's gate, which a hidden table needs, as it does
    /// [`Self::publisher`]. The gate learns the number of keys, and takes a [token](Connector::token).
    pub fn gate(mut self, url: impl Into<String>) -> Self {
        self.choices.gate = Some(url.into());
        self
    }

    /// Hides the keys from any group of up to `servers` servers that pool what they see. The default is the
    /// highest number that any version seen is shaped for, or else [the most that can be had](super::Lookup::unmet_collude).
    pub fn collude(mut self, servers: usize) -> Self {
        self.choices.collude = Some(servers);
        self
    }

    /// Lets a lookup succeed though up to `servers` servers are dead, slow or wrong. The default is 0.
    pub fn tolerate(mut self, servers: usize) -> Self {
        self.choices.tolerate = servers;
        self
    }

    /// For a program that looks up many keys: keeps connections open, merges lookups that overlap, and does
    /// without a tolerated server that was down or slow for the next ten seconds. It starts a thread.
    ///
    /// Each server can then tell which lookups are this client's, and when it is dropped. So drop it at a
    /// time that does not follow from a lookup's.
    pub fn keep_alive(mut self, keep_alive: bool) -> Self {
        self.choices.keep_alive = keep_alive;
        self
    }

    /// Uses the scheme called `name`, in place of the cheapest.
    pub fn scheme(mut self, name: impl Into<String>) -> Self {
        self.choices.scheme = Some(name.into());
        self
    }

    /// Sends the kind of query that `queries` names, in place of the cheapest that the servers take.
    pub fn queries(mut self, queries: Queries) -> Self {
        self.choices.queries = queries;
        self
    }

    /// Tells `progress` how many keys of a lookup have been answered, of how many, after each batch.
    pub fn progress(mut self, progress: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        self.choices.progress = ProgressCallback(Arc::new(progress));
        self
    }

    /// How to reach the servers: certificate authorities, tokens and the timeout.
    pub fn network(self, network: Connector) -> Self {
        Self { network, ..self }
    }

    /// Checks the settings and makes the client. Nothing is sent until the first lookup.
    pub fn build(self) -> Result<Client> {
        self.build_after(None)
    }

    /// Fails a lookup whose records would take more than `bytes` of memory.
    pub(crate) fn record_bytes(mut self, bytes: usize) -> Self {
        self.choices.record_bytes = Some(bytes);
        self
    }

    /// Makes a client to take the place of `earlier`, if there is one, and to go on from what that
    /// knows of versions.
    pub(crate) fn build_after(self, earlier: Option<&Client>) -> Result<Client> {
        let Self { servers, mut network, ca, choices } = self;
        if let Some(path) = ca {
            network = network.with_ca_file(&path)?;
        }

        let mut session = Session::new(&servers, &network.access, choices, spool)?;
        if let Some(earlier) = earlier {
            session.inherit(&earlier.session);
        }
        let session = Arc::new(session);
        let driver = network.driver(&[&session.servers[..], session.gate.as_slice()].concat())?;
        let keep_alive = if session.choices.keep_alive {
            Some(Arc::new(KeepAlive::start(session.clone(), driver.clone())?))
        } else {
            None
        };
        Ok(Client { session, driver, keep_alive })
    }

    /// Like [`Self::build`], but makes a client for a program without an async runtime.
    pub fn build_blocking(self) -> Result<blocking::Client> {
        self.build().map(blocking::Client::new)
    }
}
