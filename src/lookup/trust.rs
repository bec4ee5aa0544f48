//! Which manifests a client believes, and which it will read under, whatever the servers say.
//!
//! A client that has the publisher's keys believes just the manifests that they have signed, even if
//! only one server shows them. A client without keys has only the servers' word. It takes a manifest
//! as hearsay if more servers list it than may be faulty.
//! `knowledge` keeps what follows from either.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, SystemTime},
};

use itertools::Itertools;

use super::{
    collusion::DefaultT,
    election::{sequence, versions},
    knowledge::{Knowledge, Lag},
    lock,
};
use crate::{
    error::{Result, ensure},
    table::{Manifest, Publishers},
    wire::Database,
};

/// The publisher's keys and what has been seen so far, which together rule out forged, older and
/// withdrawn manifests.
pub(super) struct Trust {
    /// The keys of which one must have signed each manifest, if the user gave any.
    publishers: Option<Publishers>,
    /// The newest manifest that has been accepted. It stays `None` without a publisher's key.
    newest: Mutex<Option<Manifest>>,
    /// What is known of each database, by its name.
    knowledge: Mutex<HashMap<String, Knowledge>>,
}

impl Trust {
    pub fn new(publishers: Option<Publishers>) -> Self {
        Self { publishers, newest: Mutex::default(), knowledge: Mutex::default() }
    }

    /// The sequence number of the newest version that has been used.
    pub fn newest(&self) -> Option<u64> {
        lock(&self.newest).as_ref().map(Manifest::sequence)
    }

    /// Whether `version` of the database `name` is withdrawn, or older than the newest that has been used.
    pub fn has_moved_past(&self, name: &str, version: &str) -> bool {
        let oldest = self.known(name, |known| known.withdrawal().map(Manifest::oldest));
        sequence(version) < self.newest().max(oldest)
    }

    /// Whether the client has keys, and one of them has signed `manifest`, which has not expired by `now`.
    pub fn vouches_for(&self, manifest: &Manifest, now: Duration) -> bool {
        let is_signed = self.publishers.as_ref().is_some_and(|keys| keys.have_signed(manifest));
        is_signed && check_expiry(manifest, now).is_ok()
    }

    /// Learns from each server's description of the database `name`, if it is to be believed. No
    /// more than `tolerate` of the `descriptions` are lies.
    pub fn observe(&self, name: &str, descriptions: &[&Database], tolerate: usize, now: Duration) {
        let texts = descriptions.iter().map(|description| description.manifest.get()).unique();
        let manifests = texts.filter_map(|text| Manifest::from_json(text).ok());
        let manifests = manifests.filter(|manifest| manifest.name() == name);

        if let Some(publishers) = &self.publishers {
            for manifest in manifests.filter(|manifest| publishers.have_signed(manifest)) {
                self.known(name, |known| known.add_proven(&manifest, now));
            }
        } else {
            let hearsay = manifests.filter(|manifest| listers(manifest, descriptions) > tolerate);
            let hearsay = hearsay.collect_vec();
            self.known(name, |known| known.set_hearsay(&hearsay, now));
        }
    }

    /// Fails if `manifest` is withdrawn. With a publisher's key, it also fails if `manifest` is not the
    /// publisher's, or has expired by `now`.
    pub fn check(&self, manifest: &Manifest, now: Duration) -> Result<()> {
        if let Some(publishers) = &self.publishers {
            publishers.check(manifest)?;
            check_expiry(manifest, now)?;
        }
        self.known(manifest.name(), |known| check_standing(manifest, known))
    }

    /// Notes that the client reads under `manifest`, which must pass [`Self::check`]. With a publisher's
    /// key, it must also be no older than one accepted before.
    pub fn accept(&self, manifest: &Manifest, now: Duration) -> Result<()> {
        self.check(manifest, now)?;
        if self.publishers.is_some() {
            self.advance_to(manifest)?;
        }
        self.known(manifest.name(), |known| known.add_read(manifest));
        Ok(())
    }

    /// Makes `manifest` the newest that has been used, unless that would be a step back or aside.
    fn advance_to(&self, manifest: &Manifest) -> Result<()> {
        let mut newest = lock(&self.newest);
        if let Some(used) = &*newest {
            ensure!(
                used.name() == manifest.name(),
                Damaged,
                "the servers offer {:?} in place of {:?}",
                manifest.name(),
                used.name()
            );
            ensure!(
                used == manifest || used.sequence() < manifest.sequence(),
                Damaged,
                "the servers offer version {}, which is no newer than {}, which this client has used",
                manifest.version(),
                used.version()
            );
        }
        *newest = Some(manifest.clone());
        Ok(())
    }

    /// Whether the client has seen and believed the manifest of `version` of the database `name`.
    pub fn has_seen(&self, name: &str, version: &str) -> bool {
        self.known(name, |known| known.has_seen(version))
    }

    /// The t of a lookup under `manifest` whose user has set none.
    pub fn default_t(&self, manifest: &Manifest) -> DefaultT {
        self.known(manifest.name(), |known| known.default_t(manifest))
    }

    /// How far `manifest` is behind at the time `now`, if the client believes in a newer version.
    pub fn lag(&self, manifest: &Manifest, now: Duration) -> Option<Lag> {
        self.known(manifest.name(), |known| known.lag(manifest, now))
    }

    /// Calls `consult` with what is known of the database `name`.
    fn known<T>(&self, name: &str, consult: impl FnOnce(&mut Knowledge) -> T) -> T {
        consult(lock(&self.knowledge).entry(name.into()).or_default())
    }
}

/// How many of `descriptions` list the version of `manifest`.
fn listers(manifest: &Manifest, descriptions: &[&Database]) -> usize {
    let lists_it = |description: &Database| versions(description).contains(&manifest.version());
    descriptions.iter().filter(|description| lists_it(description)).count()
}

fn check_expiry(manifest: &Manifest, now: Duration) -> Result<()> {
    let Some(expiry) = manifest.expires() else { return Ok(()) };
    ensure!(
        SystemTime::UNIX_EPOCH + now < expiry,
        Damaged,
        "version {} of {:?} expired on {}: the servers are behind, or this clock is ahead",
        manifest.version(),
        manifest.name(),
        httpdate::fmt_http_date(expiry)
    );
    Ok(())
}

/// Fails if it is `known` that `manifest` is withdrawn.
fn check_standing(manifest: &Manifest, known: &Knowledge) -> Result<()> {
    let Some(withdrawal) = known.withdrawal() else { return Ok(()) };
    ensure!(
        manifest.sequence() >= withdrawal.oldest(),
        Server,
        "the servers offer version {} of {:?}, which version {} has withdrawn: too few of them are up to date",
        manifest.version(),
        manifest.name(),
        withdrawal.version()
    );
    Ok(())
}
