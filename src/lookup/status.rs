//! What each server holds, and what a lookup would read, found without any query.

use std::sync::Arc;

use super::{
    Session,
    discovery::{list_all, settle},
    election::versions,
};
use crate::{
    error::Result,
    table::Manifest,
    transport::{Fault, Io},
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
}

impl Session {
    pub async fn status(self: Arc<Self>, io: Io) -> Status {
        let listings = list_all(&io, &self.servers, &self.choices, self.servers.len()).await;
        let held = |database: &crate::wire::Database| Held {
            name: database.name.clone(),
            share: database.server,
            versions: versions(database).map(String::from).collect(),
            backend: database.backend.clone(),
            manifest: Manifest::from_json(database.manifest.get()).ok(),
        };
        let servers = self.servers.iter().zip(&listings).map(|(server, listing)| {
            let databases =
                listing.as_ref().map(|listing| listing.databases.iter().map(held).collect());
            (server.address().to_string(), databases.map_err(Fault::clone))
        });
        let servers = servers.collect();
        let agreement = settle(&io, listings, &self.choices, &|_| false).await;
        let obstacle = agreement.as_ref().ok().and_then(|agreement| {
            let accepted = self.trust.accept(&agreement.manifest, io.now());
            accepted.and_then(|()| self.strategies.get(agreement, &self.choices, 1)).err()
        });
        Status { servers, agreed: agreement.map(|agreement| agreement.manifest), obstacle }
    }
}
