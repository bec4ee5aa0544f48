//! Which version of which database to read, given what each server says that it holds.

use std::{cmp::Reverse, collections::BTreeMap};

use itertools::Itertools;

use crate::{
    error::{Hint, Result, ensure},
    wire::{Database, MAX_VERSIONS},
};

#[derive(Default)]
struct Support {
    servers: Vec<usize>,
    /// Its places in their lists: lower is newer.
    ages: Vec<usize>,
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

/// Each name and version that at least `quorum` servers list.
fn candidates<'a>(
    listings: &[&'a [Database]],
    quorum: usize,
) -> BTreeMap<(&'a str, &'a str), Support> {
    let mut candidates = BTreeMap::<_, Support>::new();
    for (server, listing) in listings.iter().enumerate() {
        for database in listing.iter().unique_by(|database| &database.name) {
            for (age, version) in versions(database).enumerate() {
                let support = candidates.entry((database.name.as_str(), version)).or_default();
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
pub(super) fn by_sequence<'a>(
    listings: &[&'a [Database]],
    quorum: usize,
) -> Vec<(&'a str, &'a str)> {
    let mut all = candidates(listings, quorum).into_keys().collect_vec();
    all.sort_by_key(|&(_, version)| Reverse(sequence(version)));
    if all.iter().map(|(name, _)| name).all_equal() { all } else { Vec::new() }
}

/// The name and the newest version that at least `quorum` servers hold. No more than `tolerate` of the
/// `listings` are lies.
///
/// A version is the last resort if the client has gone past it, or if it was listed and then
/// refused. That happens while the shards or replicas behind one address are being updated.
pub(super) fn elect<'a>(
    listings: &[&'a [Database]],
    quorum: usize,
    tolerate: usize,
    is_last_resort: &dyn Fn(&str) -> bool,
) -> Result<Option<(&'a str, &'a str)>> {
    let candidates = candidates(listings, quorum);
    let names = candidates.keys().map(|&(name, _)| name).dedup().collect_vec();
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
    let best = candidates.iter().min_by_key(|((_, version), support)| {
        // Liars can neither make a version look newer than an honest server has it, nor older than all do.
        let vouched = support.ages.iter().copied().sorted().nth(tolerate).unwrap_or(usize::MAX);
        (
            is_last_resort(version),
            vouched,
            Reverse(support.servers.len()),
            support.ages.iter().sum::<usize>(),
        )
    });
    let Some((&winner, support)) = best else { return Ok(None) };
    // So few servers might all be liars, unless they are the only ones who could be the honest.
    ensure!(
        support.servers.len() > tolerate
            || candidates.values().all(|rival| rival.servers == support.servers),
        Server,
        hint = Hint::Manifest,
        "the servers are of different builds, and with {tolerate} of them faulty either side could \
         be the true one: pin it with {hint}"
    );
    Ok(Some(winner))
}
