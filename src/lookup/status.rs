//! What each server holds, and what a lookup would read, found without any query.

use std::{sync::Arc, time::Duration};

use super::{
    Lag, Session,
    discovery::{discover, list_all, settle},
    election::versions,
    planner::Planner,
    roster::Agreement,
};
use crate::{
    error::Result,
    table::Manifest,
    transport::{Fault, Io},
    wire::Database,
};

/// The state of a client's servers.
pub struct Status {
    /// Each server's address, and the databases that it holds.
    pub servers: Vec<(String, Result<Vec<Held>, Fault>)>,
    /// The version that the servers agree on.
    pub agreed: Result<Manifest>,
    /// Why a lookup could not read the `agreed` version, if it could not.
    pub obstacle: Option<crate::Error>,
}

/// One server's share of one database, in that server's own words.
pub struct Held {
    /// The database.
    pub name: String,
    /// The share's number.
    pub share: usize,
    /// The versions held, newest first.
    pub versions: Vec<String>,
    /// The device that the server computes on. The first releases do not say.
    pub backend: Option<String>,
    /// The manifest of the newest version, if it is usable.
    pub manifest: Option<Manifest>,
    /// Whether the server has a newer version on disk, which it cannot load.
    pub is_behind: bool,
    /// How many of the server's polls of its publisher in a row have failed.
    pub follow_failures: u32,
}

impl Held {
    fn new(database: &Database) -> Self {
        Self {
            name: database.name.clone(),
            share: database.server,
            versions: versions(database).map(String::from).collect(),
            backend: database.backend.clone(),
            manifest: Manifest::from_json(database.manifest.get()).ok(),
            is_behind: database.behind,
            follow_failures: database.follow_failures,
        }
    }
}

impl Session {
    /// Runs discovery, waiting for every server, and reports what it finds.
    pub async fn status(self: Arc<Self>, io: Io) -> Status {
        let inventories = list_all(&io, &self.servers, &self.choices, self.servers.len()).await;

        let mut servers = Vec::new();
        for (server, inventory) in self.servers.iter().zip(&inventories) {
            let held = match inventory {
                Ok(inventory) => Ok(inventory.databases.iter().map(Held::new).collect()),
                Err(fault) => Err(fault.clone()),
            };
            servers.push((server.address().to_string(), held));
        }

        let agreement = settle(&io, inventories, &self, &[]).await;
        let obstacle = match &agreement {
            Ok(agreement) => self.accept_and_plan(&io, agreement).err(),
            Err(_) => None,
        };
        Status { servers, agreed: agreement.map(|agreement| agreement.manifest), obstacle }
    }

    /// Does with `agreement` what a lookup of one key would do before sending anything, and fails if
    /// that would. Accepting a signed version makes it the oldest that this session will use.
    fn accept_and_plan(&self, io: &Io, agreement: &Agreement) -> Result<()> {
        self.trust.accept(&agreement.manifest, io.now())?;
        // The strategy is not cached, since its manifest lacks the side files that a lookup needs.
        let default_t = self.trust.default_t(&agreement.manifest);
        Planner::new(agreement, &self.choices, &default_t, 1, 0)?.plan()?;
        Ok(())
    }

    /// Runs discovery as a lookup would, and returns the version that it would read.
    pub async fn current(self: Arc<Self>, io: Io) -> Result<Manifest> {
        let Agreement { manifest, .. } = discover(&io, &self, &[]).await?;
        self.trust.accept(&manifest, io.now())?;
        // Otherwise a server could show this version here, and hold lookups to the remembered one.
        self.memory.keep_only(&manifest);
        Ok(manifest)
    }

    /// How far `manifest` is behind at the time `now`, if the session believes in a newer version.
    pub fn lag(&self, manifest: &Manifest, now: Duration) -> Option<Lag> {
        self.trust.lag(manifest, now)
    }
}
