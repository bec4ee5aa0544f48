//! Discovery, a lookup's first step: finds the manifest to use, and which server holds which share of it.

use std::{net::SocketAddr, time::UNIX_EPOCH};

use itertools::Itertools;

use super::{
    Choices,
    claimant::{Claimant, Terms},
    election::{by_sequence, elect, versions},
    roster::{Agreement, Roster},
};
use crate::{
    error::{Error, Result, ensure, error},
    table::Manifest,
    transport::{Fault, Io, Server, gather},
    wire::Database,
};

/// What one server says that it holds.
pub(super) struct Listing<'a> {
    server: &'a Server,
    peer: Option<SocketAddr>,
    pub databases: Vec<Database>,
}

/// Asks `servers` what they hold, and settles on a version: [`list_all`], then [`settle`].
pub(super) async fn discover(
    io: &Io,
    servers: &[Server],
    choices: &Choices,
    is_last_resort: &(dyn Fn(&str) -> bool + Sync),
) -> Result<Agreement> {
    let listings = list_all(io, servers, choices, servers.len() - choices.tolerate).await;
    settle(io, listings, choices, is_last_resort).await
}

/// Asks each of `servers` what it holds. Once `enough` have replied, the others get only a little longer.
pub(super) async fn list_all<'a>(
    io: &Io,
    servers: &'a [Server],
    choices: &Choices,
    enough: usize,
) -> Vec<Result<Listing<'a>, Fault>> {
    gather(io, servers.iter().map(|server| (server, list(io, server, choices))).collect(), enough)
        .await
}

/// Chooses the version to read from the servers' `listings`, and finds who holds each share of it. A
/// version that `is_last_resort` is chosen only if no other can be.
pub(super) async fn settle(
    io: &Io,
    listings: Vec<Result<Listing<'_>, Fault>>,
    choices: &Choices,
    is_last_resort: &(dyn Fn(&str) -> bool + Sync),
) -> Result<Agreement> {
    let mut roster = Roster::new(choices.tolerate);
    let quorum = listings.len() - choices.tolerate;
    let listings = roster.keep(listings)?;
    let agree = |(name, version)| agree(io, &listings, roster.clone(), name, version, choices);
    if let Some(pinned) = &choices.manifest {
        return agree((pinned.name(), pinned.version())).await;
    }
    let databases = listings.iter().map(|listing| &listing.databases[..]).collect_vec();
    let elected = elect(&databases, quorum, choices.tolerate, is_last_resort)
        .and_then(|elected| elected.ok_or_else(|| discord(&listings)));
    // A signature settles what the servers' word leaves open: that a version is real, and newer.
    if choices.publisher.is_some() {
        let mut newer = by_sequence(&databases, quorum);
        newer.retain(|(_, version)| !is_last_resort(version));
        newer.truncate(
            newer.iter().position(|one| elected.as_ref().ok() == Some(one)).unwrap_or(usize::MAX),
        );
        for candidate in newer {
            if let Ok(agreement) = agree(candidate).await
                && agreement.manifest.publisher() == choices.publisher
                && agreement.manifest.expires().is_none_or(|end| UNIX_EPOCH + io.now() < end)
            {
                return Ok(agreement);
            }
        }
    }
    agree(elected?).await
}

/// The manifest of one version, and those of the servers that hold it.
async fn agree(
    io: &Io,
    listings: &[Listing<'_>],
    mut roster: Roster,
    name: &str,
    version: &str,
    choices: &Choices,
) -> Result<Agreement> {
    let quorum = listings.len() + roster.faults.len() - roster.tolerate;
    let requests = listings.iter().map(|l| (l.server, l.holder(io, name, version))).collect();
    let (manifests, holders): (Vec<_>, _) =
        roster.keep(gather(io, requests, quorum).await)?.into_iter().unzip();

    // A version holds only the start of its manifest's checksum.
    let manifest = choices.manifest.as_ref().unwrap_or(&manifests[0]);
    ensure!(
        manifests.iter().all(|other| other == manifest),
        Server,
        "two different manifests both claim version {}",
        manifest.version()
    );
    roster.enrol(holders)?;
    Ok(Agreement { manifest: manifest.clone(), roster })
}

async fn list<'a>(io: &Io, server: &'a Server, choices: &Choices) -> Result<Listing<'a>, Fault> {
    let Some(name) = &choices.database else {
        let (databases, peer) = server.databases(io).await?;
        return Ok(Listing { server, peer, databases });
    };
    let (database, peer) =
        server.describe(io, name, choices.manifest.as_ref().map(Manifest::version)).await?;
    if database.name != *name {
        return Err(server.fault(format!("described {:?} when asked for {name:?}", database.name)));
    }
    Ok(Listing { server, peer, databases: vec![database] })
}

impl Listing<'_> {
    /// This server's manifest of one version, and its part in it.
    async fn holder(
        &self,
        io: &Io,
        name: &str,
        version: &str,
    ) -> Result<(Manifest, Claimant), Fault> {
        let Self { server, peer, .. } = *self;
        let listed = self.databases.iter().find(|database| database.name == name);
        let database = match listed {
            Some(listed) if listed.version == version => listed.clone(),
            Some(listed) if versions(listed).contains(&version) => {
                server.describe(io, name, Some(version)).await?.0
            }
            _ => {
                return Err(
                    server.fault(format!("lacks version {version}: it {}", self.holdings()))
                );
            }
        };
        let listed = versions(&database).map(String::from).collect();
        let Database { manifest, server: share, rows, row_bytes, limits, queries, .. } = database;
        let manifest = Manifest::from_json(manifest.get());
        let manifest = manifest.map_err(|e| server.fault(format!("is not to be trusted: {e}")))?;
        if (manifest.name(), manifest.version()) != (name, version) {
            return Err(server.fault(format!("sent the {manifest:?} for version {version}")));
        }
        if share >= manifest.code().servers()
            || (rows, row_bytes) != (manifest.rows(share), manifest.row_bytes())
        {
            return Err(server.fault(format!(
                "claims share {share} with {rows} rows of {row_bytes} bytes, against its manifest"
            )));
        }
        let terms = Terms {
            limits,
            queries: queries.iter().flat_map(|kind| kind.parse()).unique().collect(),
        };
        Ok((manifest, Claimant { server: server.clone(), peer, share, terms, listed, news: None }))
    }

    fn holdings(&self) -> String {
        let held =
            |database: &Database| format!("{} {}", database.name, versions(database).join(", "));
        match &self.databases[..] {
            [] => "holds no database".into(),
            databases => format!("holds {}", databases.iter().take(8).map(held).join("; ")),
        }
    }
}

fn discord(listings: &[Listing]) -> Error {
    let holdings = listings.iter().map(|listing| listing.server.fault(listing.holdings()));
    error!(
        Server,
        "the servers are of different builds, with no version in common:\n  {}",
        holdings.format("\n  ")
    )
}
