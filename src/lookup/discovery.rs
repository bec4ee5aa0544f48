//! Discovery, a lookup's first step: finds the manifest to use, and which server holds which share of it.
//!
//! Every server is asked for its inventory. `trust` learns from the newest manifest in each, and
//! `election` picks a version. Then each server's manifest of that version is checked against the
//! others'. Nothing here sees a key.

use std::{net::SocketAddr, time::Duration};

use itertools::Itertools;

use super::{
    Choices, Session,
    claimant::{Claimant, Terms},
    election::{Candidate, by_sequence, common_database, elect, sequence, versions},
    roster::{Agreement, Roster},
    trust::Trust,
};
use crate::{
    error::{Error, Result, ensure, error},
    table::Manifest,
    transport::{Described, Fault, Io, Server, gather},
    wire::{Database, MAX_ANNOUNCED},
};

/// What one server says that it holds.
pub(super) struct Inventory<'a> {
    server: &'a Server,
    peer: Option<SocketAddr>,
    pub databases: Vec<Database>,
}

/// Asks the servers of `session` what they hold, and settles on a version: [`list_all`], then [`settle`].
pub(super) async fn discover(io: &Io, session: &Session, dropped: &[String]) -> Result<Agreement> {
    let Session { servers, choices, .. } = session;
    let asked_at = io.now();
    let inventories = list_all(io, servers, choices, servers.len() - choices.tolerate).await;
    let agreement = settle(io, inventories, session, dropped).await?;
    Ok(Agreement { asked_at, ..agreement })
}

/// Asks each of `servers` what it holds. Once `enough` have replied, the others get only a little longer.
pub(super) async fn list_all<'a>(
    io: &Io,
    servers: &'a [Server],
    choices: &Choices,
    enough: usize,
) -> Vec<Result<Inventory<'a>, Fault>> {
    let requests = servers.iter().map(|server| (server, list(io, server, choices))).collect();
    gather(io, requests, enough).await
}

/// Chooses the version to read from the servers' `inventories`, and finds who holds each share of it. A
/// version that a server has `dropped`, or that the session has moved past, is chosen only if no other can be.
pub(super) async fn settle(
    io: &Io,
    inventories: Vec<Result<Inventory<'_>, Fault>>,
    Session { choices, trust, .. }: &Session,
    dropped: &[String],
) -> Result<Agreement> {
    let mut roster = Roster::new(choices.tolerate);
    let quorum = inventories.len() - choices.tolerate;
    if choices.manifest.is_none() {
        // This comes first, so that a server cannot hide the others' news by failing.
        observe(&inventories, trust, choices.tolerate, io.now());
    }
    let inventories = roster.keep(inventories)?;
    if let Some(pinned) = &choices.manifest {
        let candidate = Candidate { name: pinned.name(), version: pinned.version() };
        return agree(io, &inventories, roster, candidate, choices).await;
    }

    let databases = inventories.iter().map(|inventory| &inventory.databases[..]).collect_vec();
    let is_last_resort = |Candidate { name, version }: Candidate| {
        trust.has_moved_past(name, version) || dropped.iter().any(|other| other == version)
    };
    let elected =
        elect(&databases, quorum, choices.tolerate, &is_last_resort).and_then(|elected| {
            elected.ok_or_else(|| discord(&inventories, &common_database(&databases, quorum)))
        });

    // A signature proves that a version is real and that its sequence number is true. So a signed
    // version with a higher number is preferred to the one that the servers' word elects.
    if choices.publishers.is_some() {
        let newer = by_sequence(&databases, quorum)
            .into_iter()
            .filter(|&candidate| !is_last_resort(candidate))
            .take_while(|candidate| elected.as_ref().ok() != Some(candidate))
            .collect_vec();
        for candidate in newer {
            if let Ok(agreement) = agree(io, &inventories, roster.clone(), candidate, choices).await
                && trust.vouches_for(&agreement.manifest, io.now())
            {
                return Ok(agreement);
            }
        }
    }
    agree(io, &inventories, roster, elected?, choices).await
}

/// Has `trust` learn from those of the `inventories` that have arrived.
fn observe(
    inventories: &[Result<Inventory, Fault>],
    trust: &Trust,
    tolerate: usize,
    now: Duration,
) {
    let arrived = inventories.iter().flatten();
    let databases = arrived.map(|inventory| &inventory.databases[..]).collect_vec();
    let quorum = (inventories.len() - tolerate).min(databases.len());
    let descriptions = common_database(&databases, quorum);
    if let Some(first) = descriptions.first() {
        trust.observe(&first.name, &descriptions, tolerate, now);
    }
}

/// Gets each server's manifest of `candidate`, and checks that they are all the same. A server that
/// lacks the version counts as faulty.
async fn agree(
    io: &Io,
    inventories: &[Inventory<'_>],
    mut roster: Roster,
    candidate: Candidate<'_>,
    choices: &Choices,
) -> Result<Agreement> {
    let quorum = inventories.len() + roster.faults.len() - roster.tolerate;
    let requests = inventories
        .iter()
        .map(|inventory| (inventory.server, inventory.claim(io, candidate)))
        .collect();
    let claims = roster.keep(gather(io, requests, quorum).await)?;
    let (manifests, claimants): (Vec<_>, _) = claims.into_iter().unzip();

    // Two manifests could share a version's name, which holds only the start of a checksum.
    let manifest = choices.manifest.as_ref().unwrap_or(&manifests[0]);
    ensure!(
        manifests.iter().all(|other| other == manifest),
        Server,
        "two different manifests both claim version {}",
        manifest.version()
    );
    roster.enrol(claimants)?;
    Ok(Agreement { manifest: manifest.clone(), roster, asked_at: io.now() })
}

/// Asks `server` about the database that the user named, or else about all that it holds.
async fn list<'a>(io: &Io, server: &'a Server, choices: &Choices) -> Result<Inventory<'a>, Fault> {
    let Some(name) = &choices.database else {
        let Described { description: databases, peer } = server.databases(io).await?;
        return Ok(Inventory { server, peer, databases });
    };
    let Described { description: database, peer } =
        server.describe(io, name, choices.manifest.as_ref().map(Manifest::version)).await?;
    if database.name != *name {
        return Err(server.fault(format!("described {:?} when asked for {name:?}", database.name)));
    }
    Ok(Inventory { server, peer, databases: vec![database] })
}

impl Inventory<'_> {
    /// This server's manifest of `candidate`, and its claim to a share of it.
    async fn claim(
        &self,
        io: &Io,
        candidate: Candidate<'_>,
    ) -> Result<(Manifest, Claimant), Fault> {
        let database = self.description(io, candidate).await?;
        let manifest = self.checked_manifest(&database, candidate)?;

        // Kinds of query that this release does not know are ignored.
        let queries =
            database.queries.iter().filter_map(|kind| kind.parse().ok()).unique().collect();
        // A version that has come since the inventory is not listed, since `trust` has not seen it.
        let inventoried = self.databases.iter().find(|listed| listed.name == candidate.name);
        let claimant = Claimant {
            server: self.server.clone(),
            peer: self.peer,
            share: database.server,
            terms: Terms { limits: database.limits, queries },
            listed: inventoried.into_iter().flat_map(versions).map(String::from).collect(),
            announced: None,
        };
        Ok((manifest, claimant))
    }

    /// This server's description of `candidate`. It takes a request unless that is the version which
    /// the server has described already.
    async fn description(&self, io: &Io, candidate: Candidate<'_>) -> Result<Database, Fault> {
        let Candidate { name, version } = candidate;
        let listed = self.databases.iter().find(|database| database.name == name);
        match listed {
            Some(listed) if listed.version == version => Ok(listed.clone()),
            Some(listed) if versions(listed).contains(&version) => {
                Ok(self.server.describe(io, name, Some(version)).await?.description)
            }
            _ => Err(self.server.fault(format!("lacks version {version}: it {}", self.holdings()))),
        }
    }

    /// The manifest in this server's description, if it is that of `candidate` and fits the share
    /// that the server claims.
    fn checked_manifest(
        &self,
        database: &Database,
        candidate: Candidate,
    ) -> Result<Manifest, Fault> {
        let server = self.server;
        let Candidate { name, version } = candidate;
        let manifest = Manifest::from_json(database.manifest.get())
            .map_err(|cause| server.fault(format!("is not to be trusted: {cause}")))?;
        if manifest.name() != name || manifest.version() != version {
            return Err(server.fault(format!("sent the {manifest:?} for version {version}")));
        }

        let Database { server: share, rows, row_bytes, .. } = *database;
        if share >= manifest.code().servers()
            || rows != manifest.rows(share)
            || row_bytes != manifest.row_bytes()
        {
            return Err(server.fault(format!(
                "claims share {share} with {rows} rows of {row_bytes} bytes, against its manifest"
            )));
        }
        Ok(manifest)
    }

    /// What this server holds, in words that can follow its address in a message.
    fn holdings(&self) -> String {
        let held = |database: &Database| {
            let mut all = versions(database);
            let newest = all.by_ref().take(MAX_ANNOUNCED).join(", ");
            let rest = all.last().map(|oldest| format!(", and more back to {oldest}"));
            format!("{} {newest}{}", database.name, rest.unwrap_or_default())
        };
        match &self.databases[..] {
            [] => "holds no database".into(),
            databases => format!("holds {}", databases.iter().take(8).map(held).join("; ")),
        }
    }
}

/// The error for servers that have no version in common. `common` are their descriptions of the one
/// database that they all have, if there is one.
fn discord(inventories: &[Inventory], common: &[&Database]) -> Error {
    let listed = common.iter().flat_map(|database| versions(database)).unique();
    let is_one_history = !common.is_empty() && listed.map(sequence).all_unique();
    let cause = if is_one_history { "too far apart" } else { "of different builds" };

    let holdings = inventories.iter().map(|inventory| inventory.server.fault(inventory.holdings()));
    error!(
        Server,
        "the servers are {cause}, with no version in common:\n  {}",
        holdings.format("\n  ")
    )
}
