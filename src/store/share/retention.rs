//! Decides which versions a share's folder keeps, and which a server keeps in memory.
//!
//! A lookup needs one version that all its servers hold, and operators do not update at the same
//! moment, so some older versions stay. A patch is small and a base is large, so a folder and a server
//! both keep up to [`KEPT_VERSIONS`] versions, but on two bases at most.
//!
//! A server also knows which versions its clients are asking for, and favours those. But one operator
//! can hold every client to an old version by listing no other. So queries never keep a version for
//! longer than [`LINGER`] after it has left the disk.
//!
//! Nothing here reads a file: callers say which versions there are, and act on the answer.

use std::{cmp::Reverse, time::Duration};

use itertools::Itertools;

use crate::table::Manifest;

/// The most versions that a share keeps, counting the newest.
pub const KEPT_VERSIONS: usize = 8;
/// The longest that a server keeps an older version after it has left the disk. Operators who follow
/// a publisher poll it several times in this.
pub const LINGER: Duration = Duration::from_secs(300);
/// A version is in use for this long after a query.
pub const IN_USE: Duration = Duration::from_secs(10);

/// The versions that a share's folder keeps, newest first, so that each one's index is its age.
///
/// They begin with `latest`, which the caller has settled on, and go on with those `candidates` that
/// are older than all of these. Of candidates with one sequence number, the first wins. The list ends
/// where its base would change for the second time, or at a version that the newest has withdrawn.
pub(crate) fn in_folder<'a>(
    latest: &[&'a Manifest],
    candidates: impl IntoIterator<Item = &'a Manifest>,
) -> Vec<&'a Manifest> {
    let oldest_settled = latest.last().expect("a share has a newest version").sequence();
    let older = candidates.into_iter().filter(|version| version.sequence() < oldest_settled);
    let older = newest_first(older).unique_by(|version| version.sequence());

    let stands = |version: &&Manifest| version.sequence() >= latest[0].oldest();
    let versions = latest.iter().copied().chain(older).filter(stands);
    let versions = versions.take(KEPT_VERSIONS).collect_vec();
    versions.chunk_by(|a, b| a.has_base_of(b)).take(2).flatten().copied().collect()
}

/// A version that a server has in memory. Each list of them begins with the one that it serves.
pub trait InMemory {
    /// The version's manifest.
    fn manifest(&self) -> &Manifest;

    /// The time since the version's last query, if it has had one.
    fn since_query(&self) -> Option<Duration>;

    /// The time since the server found the version gone from its disk, if it is gone.
    fn since_left_disk(&self) -> Option<Duration>;
}

fn is_in_use(version: &impl InMemory) -> bool {
    version.since_query().is_some_and(|time| time < IN_USE)
}

/// Whether a server may still answer from `version`. One that has left the disk goes as soon as nobody
/// is asking for it, and after [`LINGER`] in any case.
pub fn may_stay(version: &impl InMemory) -> bool {
    version.since_left_disk().is_none_or(|time| time < LINGER && is_in_use(version))
}

/// The versions that a server keeps beside `newest`, newest first, of those `held` and those `on_disk`.
///
/// They are on the base of `newest` or on one other, and `newest` has not withdrawn them. A version
/// that is held needs no files, for as long as it [may stay](may_stay).
pub fn in_server<'a>(
    newest: &'a Manifest,
    held: &'a [impl InMemory],
    on_disk: &[&'a Manifest],
) -> impl Iterator<Item = &'a Manifest> {
    let candidates = by_preference(held).map(InMemory::manifest).chain(on_disk.iter().copied());
    let stands = |version: &&Manifest| version.sequence() >= newest.oldest();
    let mut kept = candidates.filter(stands).filter(|&version| version != newest).collect_vec();

    let other = kept.iter().copied().find(|version| !version.has_base_of(newest));
    kept.retain(|version| {
        version.has_base_of(newest) || other.is_some_and(|other| version.has_base_of(other))
    });
    newest_first(kept.into_iter().unique_by(|version| version.version()))
}

/// The versions of those `held` that a server keeps while it loads `next`, so that it never has three
/// bases in memory. It is `None` if `next` brings no new base, and so nothing need go.
///
/// They are on the base that it serves, even if another is in use. Without its newest version, it
/// could not show clients that they are behind.
pub fn while_loading<'a, V: InMemory>(next: &Manifest, held: &'a [V]) -> Option<Vec<&'a V>> {
    if held.iter().any(|version| version.manifest().has_base_of(next)) {
        return None;
    }
    let served = held.first()?.manifest();
    Some(held.iter().filter(|version| version.manifest().has_base_of(served)).collect())
}

/// Those of the `held` versions that may stay, with the ones in use first. The earlier a version
/// comes, the better is the claim of its base.
fn by_preference<V: InMemory>(held: &[V]) -> impl Iterator<Item = &V> {
    let staying = held.iter().filter(|version| may_stay(*version));
    staying.sorted_by_cached_key(|version| !is_in_use(*version))
}

/// Sorts `versions` by falling sequence number. Those with the same number keep their order.
fn newest_first<'a>(
    versions: impl Iterator<Item = &'a Manifest>,
) -> std::vec::IntoIter<&'a Manifest> {
    versions.sorted_by_key(|version| Reverse(version.sequence()))
}

/// A version in a server's memory, whose times a test sets.
#[cfg(test)]
#[derive(Clone)]
pub(crate) struct Resident {
    pub manifest: Manifest,
    pub since_query: Option<Duration>,
    pub since_left_disk: Option<Duration>,
}

#[cfg(test)]
impl InMemory for Resident {
    fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    fn since_query(&self) -> Option<Duration> {
        self.since_query
    }

    fn since_left_disk(&self) -> Option<Duration> {
        self.since_left_disk
    }
}
