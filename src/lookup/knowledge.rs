//! What a client knows of a database's versions, besides the one that it reads.
//!
//! One operator can hold every lookup to an old version, by listing no other. But each server
//! describes its own newest version, so the client still sees the manifests that it cannot read. From
//! those it learns the highest t, which versions are withdrawn, and since when it has been behind.
//!
//! Each of these can make a lookup fail, so one server's word is not enough. `trust` says which
//! manifests are *proven*, and those count for as long as the client runs. Others may be *hearsay*,
//! which counts only until the next discovery. The withdrawals of a manifest that the client
//! has read under count for good in either case, and so does every t.

use std::{collections::BTreeMap, time::Duration};

use super::{collusion::DefaultT, election::sequence};
use crate::table::Manifest;

/// The most versions whose first sighting is remembered.
const MAX_SIGHTINGS: usize = 256;

/// What is known of one database.
#[derive(Default)]
pub(super) struct Knowledge {
    /// From the manifests that the client has read under.
    read: Demands,
    proven: Demands,
    hearsay: Demands,
    /// The highest t of any of those, ever. It outlasts hearsay, since a high t alone fails no lookup.
    highest_t: usize,
    /// The versions that are proven or hearsay, by their sequence numbers.
    sightings: BTreeMap<u64, Sighting>,
}

/// The most that any of some manifests demands of a client.
#[derive(Default)]
struct Demands {
    /// For each t above 1, the newest manifest that is shaped for it.
    by_t: BTreeMap<usize, Manifest>,
    /// The manifest that withdraws the most versions.
    withdrawal: Option<Manifest>,
}

/// A version, and when the client first knew of it.
struct Sighting {
    version: String,
    time: Duration,
}

/// How far a version is behind.
#[derive(Debug, Clone)]
pub struct Lag {
    /// The newest version that is known.
    pub newest: String,
    /// For how long the client has known of any newer version.
    pub time: Duration,
}

impl Demands {
    fn add(&mut self, manifest: &Manifest) {
        let t = manifest.collude();
        if t > 1 && self.by_t.get(&t).is_none_or(|other| other.sequence() < manifest.sequence()) {
            self.by_t.insert(t, manifest.clone());
        }
        if manifest.oldest() > self.withdrawal.as_ref().map_or(0, Manifest::oldest) {
            self.withdrawal = Some(manifest.clone());
        }
    }
}

impl Knowledge {
    /// Notes that the client reads under `manifest`.
    pub fn add_read(&mut self, manifest: &Manifest) {
        self.read.add(manifest);
        self.highest_t = self.highest_t.max(manifest.collude());
    }

    /// Learns for good from `manifest`.
    pub fn add_proven(&mut self, manifest: &Manifest, now: Duration) {
        self.proven.add(manifest);
        self.sight(manifest, now);
    }

    /// Takes `manifests` as the hearsay, in place of what the last discovery heard.
    pub fn set_hearsay(&mut self, manifests: &[Manifest], now: Duration) {
        let highest = manifests.iter().map(Manifest::sequence).max().unwrap_or(0);
        let retracted = self.sightings.split_off(&highest.saturating_add(1));
        self.hearsay = Demands::default();
        for manifest in manifests {
            self.hearsay.add(manifest);
            self.sight(manifest, now);
        }

        // A false version may have taken over a true one's time, which must not go with it.
        if let Some(earliest) = retracted.values().map(|sighting| sighting.time).min()
            && let Some(last) = self.sightings.values_mut().next_back()
        {
            last.time = last.time.min(earliest);
        }
    }

    fn sight(&mut self, manifest: &Manifest, now: Duration) {
        self.highest_t = self.highest_t.max(manifest.collude());
        let version = manifest.version().to_owned();
        let time = self.sightings.get(&manifest.sequence()).map_or(now, |earlier| earlier.time);
        self.sightings.insert(manifest.sequence(), Sighting { version, time });

        // The lowest sighting hands its time on, so that forgetting it shortens no lag.
        if self.sightings.len() > MAX_SIGHTINGS
            && let Some((_, forgotten)) = self.sightings.pop_first()
            && let Some(next) = self.sightings.values_mut().next()
        {
            next.time = next.time.min(forgotten.time);
        }
    }

    /// Whether the manifest of `version` is proven or hearsay.
    pub fn has_seen(&self, version: &str) -> bool {
        let sighting = sequence(version).and_then(|sequence| self.sightings.get(&sequence));
        sighting.is_some_and(|sighting| sighting.version == version)
    }

    /// The manifest that withdraws the most versions, if any does.
    pub fn withdrawal(&self) -> Option<&Manifest> {
        let all = [&self.read, &self.proven, &self.hearsay];
        all.into_iter().flat_map(|demands| &demands.withdrawal).max_by_key(|other| other.oldest())
    }

    /// The t of a lookup under `manifest` whose user has set none.
    pub fn default_t(&self, manifest: &Manifest) -> DefaultT {
        let seen = self.proven.by_t.values().chain(self.hearsay.by_t.values());
        // Any one server can show an old manifest, so that must not be enough to stop a lookup.
        let newer = seen.filter(|other| other.sequence() > manifest.sequence());
        DefaultT::new(manifest, self.highest_t, self.read.by_t.values().chain(newer))
    }

    /// How far `manifest` is behind at the time `now`, if any newer version is known.
    pub fn lag(&self, manifest: &Manifest, now: Duration) -> Option<Lag> {
        let newer = self.sightings.range(manifest.sequence().checked_add(1)?..);
        let since = newer.clone().map(|(_, sighting)| sighting.time).min()?;
        let (_, newest) = newer.last()?;
        Some(Lag { newest: newest.version.clone(), time: now.saturating_sub(since) })
    }
}
