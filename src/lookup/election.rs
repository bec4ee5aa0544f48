//! Which version of which database to read, given what each server says that it holds.
//!
//! A version is a candidate if a *quorum* lists it: all the servers but those that may be faulty.
//! The newest candidate wins. Age is judged by a version's place in the servers' lists, and not by
//! its sequence number, which only a signature can vouch for.

use std::{cmp::Reverse, collections::BTreeMap};

use itertools::Itertools;

use crate::{
    error::{Hint, Result, ensure},
    wire::{Database, MAX_VERSIONS},
};

/// One version of one database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate<'a> {
    pub name: &'a str,
    pub version: &'a str,
}

/// The servers that list one candidate.
#[derive(Default)]
struct Support {
    servers: Vec<usize>,
    /// The candidate's place in the list of each of those servers, where 0 is the newest.
    ages: Vec<usize>,
}

/// How good a candidate is. The lowest rank wins, and the fields are compared in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CandidateRank {
    is_last_resort: bool,
    vouched_age: usize,
    servers: Reverse<usize>,
    total_age: usize,
}

impl Support {
    /// The candidate's age once the `tolerate` lowest claims are dropped. Liars cannot make that lower
    /// than some honest server has it, nor higher than all do.
    fn vouched_age(&self, tolerate: usize) -> usize {
        self.ages.iter().copied().sorted().nth(tolerate).unwrap_or(usize::MAX)
    }
}

/// The versions of `database` that its server says it holds, newest first.
pub(super) fn versions(database: &Database) -> impl Iterator<Item = &str> {
    let listed = database.versions.iter().take(MAX_VERSIONS);
    listed.chain([&database.version]).map(String::as_str).unique()
}

/// The sequence number that begins `version`: the 2 of `2-9f86d081884c7d65`.
pub(super) fn sequence(version: &str) -> Option<u64> {
    version.split('-').next()?.parse().ok()
}

/// The servers' descriptions of the database that a lookup is about: the one that has a candidate, or
/// else the only one that at least `quorum` of `listings` have. There are none if that is unclear.
pub(super) fn common_database<'a>(listings: &[&'a [Database]], quorum: usize) -> Vec<&'a Database> {
    let distinct = |listing: &&'a [Database]| listing.iter().unique_by(|database| &database.name);
    let mut by_name =
        listings.iter().flat_map(distinct).into_group_map_by(|database| &*database.name);
    if let Some(candidate) = by_sequence(listings, quorum).first() {
        return by_name.remove(candidate.name).unwrap_or_default();
    }
    let common = by_name.into_values().filter(|descriptions| descriptions.len() >= quorum);
    common.exactly_one().unwrap_or_default()
}

/// Each name and version that at least `quorum` servers list.
fn candidates<'a>(listings: &[&'a [Database]], quorum: usize) -> BTreeMap<Candidate<'a>, Support> {
    let mut candidates = BTreeMap::<_, Support>::new();
    for (server, listing) in listings.iter().enumerate() {
        for database in listing.iter().unique_by(|database| &database.name) {
            for (age, version) in versions(database).enumerate() {
                let candidate = Candidate { name: &database.name, version };
                let support = candidates.entry(candidate).or_default();
                support.servers.push(server);
                support.ages.push(age);
            }
        }
    }
    candidates.retain(|_, support| support.servers.len() >= quorum);
    candidates
}

/// Each name and version in at least `quorum` of `listings`, highest sequence number first, or none if
/// they are of several databases. Only a signature can vouch for that number.
pub(super) fn by_sequence<'a>(listings: &[&'a [Database]], quorum: usize) -> Vec<Candidate<'a>> {
    let mut all = candidates(listings, quorum).into_keys().collect_vec();
    all.sort_by_key(|candidate| Reverse(sequence(candidate.version)));
    if all.iter().map(|candidate| candidate.name).all_equal() { all } else { Vec::new() }
}

/// The name and the newest version that at least `quorum` servers hold. No more than `tolerate` of the
/// `listings` are lies.
///
/// A version is the last resort if the client has gone past it, or if a server listed it and then
/// replied 409. That happens while the shards or replicas behind one address are being updated.
pub(super) fn elect<'a>(
    listings: &[&'a [Database]],
    quorum: usize,
    tolerate: usize,
    is_last_resort: &dyn Fn(Candidate) -> bool,
) -> Result<Option<Candidate<'a>>> {
    let candidates = candidates(listings, quorum);
    let names = candidates.keys().map(|candidate| candidate.name).dedup().collect_vec();
    ensure!(
        names.len() <= 1,
        Invalid,
        hint = Hint::Database,
        "the servers hold {} databases, so name one with {hint}: {}",
        names.len(),
        names
            .iter()
            .take(20)
            .map(|name| format!("{:.255}", name.escape_debug().to_string()))
            .join(", ")
    );

    let best = candidates.iter().min_by_key(|(candidate, support)| CandidateRank {
        is_last_resort: is_last_resort(**candidate),
        vouched_age: support.vouched_age(tolerate),
        servers: Reverse(support.servers.len()),
        total_age: support.ages.iter().sum(),
    });
    let Some((&winner, support)) = best else { return Ok(None) };

    // If no more than `tolerate` servers list the winner, they might all be liars. That can be ruled
    // out only if no other group of servers has a candidate.
    ensure!(
        support.servers.len() > tolerate
            || candidates.values().all(|rival| rival.servers == support.servers),
        Server,
        hint = Hint::Manifest,
        "the servers are too far apart or of different builds, and with {tolerate} of them faulty \
         either side could be the true one: pin it with {hint}"
    );
    Ok(Some(winner))
}
