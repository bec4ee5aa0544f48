//! Which manifests a client that knows the publisher's key accepts, whatever the servers say.

use std::{
    sync::Mutex,
    time::{Duration, SystemTime},
};

use super::{election::sequence, lock};
use crate::{
    error::{Result, ensure},
    table::{Manifest, PublicKey},
};

/// The publisher's key and the newest version used, which together rule out forged and older manifests.
pub(super) struct Trust {
    /// The key that must have signed each manifest. Without one, every manifest is accepted.
    publisher: Option<PublicKey>,
    /// The newest manifest that has been accepted. It stays `None` without a publisher's key.
    newest: Mutex<Option<Manifest>>,
}

impl Trust {
    pub fn new(publisher: Option<PublicKey>) -> Self {
        Self { publisher, newest: Mutex::default() }
    }

    /// The sequence number of the newest version that has been used.
    pub fn newest(&self) -> Option<u64> {
        lock(&self.newest).as_ref().map(Manifest::sequence)
    }

    /// Whether `version` is older than the newest that has been used.
    pub fn has_moved_past(&self, version: &str) -> bool {
        sequence(version) < self.newest()
    }

    /// Fails if `manifest` is not the publisher's, has expired by `now`, or is older than one accepted
    /// before. Otherwise it becomes the newest. Without a publisher's key, every manifest passes.
    pub fn accept(&self, manifest: &Manifest, now: Duration) -> Result<()> {
        let Some(publisher) = self.publisher else { return Ok(()) };
        let name = manifest.name();
        let version = manifest.version();

        crate::table::Publishers::new(vec![publisher])?.check(manifest)?;
        if let Some(expiry) = manifest.expires() {
            ensure!(
                SystemTime::UNIX_EPOCH + now < expiry,
                Damaged,
                "version {version} of {name:?} expired on {}: the servers are behind, or this clock is ahead",
                httpdate::fmt_http_date(expiry)
            );
        }

        let mut newest = lock(&self.newest);
        if let Some(used) = &*newest {
            ensure!(
                used.name() == name,
                Damaged,
                "the servers offer {name:?} in place of {:?}",
                used.name()
            );
            ensure!(
                used == manifest || used.sequence() < manifest.sequence(),
                Damaged,
                "the servers offer version {version}, which is no newer than {}, which this client has used",
                used.version()
            );
        }
        *newest = Some(manifest.clone());
        Ok(())
    }
}
