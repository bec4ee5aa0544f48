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
//! Where a table changes every second, eight versions last no longer than a hiccup. A server then keeps
//! every version for a time, [`HOLD`], asked for or not. That is cheap, since they share all but their
//! top layers. Its folder still keeps eight, as a follower needs only the newest to catch up.
//!
//! Nothing here reads a file: callers say which versions there are, and act on the answer.

use std::{cmp::Reverse, time::Duration};

use itertools::Itertools;

use crate::{table::Manifest, wire};

/// The most versions that a share keeps, counting the newest.
pub const KEPT_VERSIONS: usize = 8;
/// The longest that a server keeps an older version after it has left the disk. Operators who follow
/// a publisher poll it several times in this.
pub const LINGER: Duration = Duration::from_secs(300);
/// A version is in use for this long after a query.
pub const IN_USE: Duration = Duration::from_secs(10);
/// How long a server keeps every version that has left the disk, if the table changes often. It is how
/// far apart operators may be: one poll of a follower that has not yet learnt the pace, and as much again.
pub const HOLD: Duration = Duration::from_secs(120);
/// The most bytes on further bases than two, if the table changes often. A small table may get a new
/// base with each version.
const FURTHER_BASES_BYTES: u64 = 32 << 20;

/// The versions that a share's folder keeps, newest first, so that each one's index is its age.
///
/// They begin with `latest`, which the caller has settled on, and go on with those `candidates` that
/// are older than all of these. Of candidates with one sequence number, the first wins. The list ends
/// at a base that there is no room for, or at a version that the newest has withdrawn.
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
    let mut room = BaseRoom::beside(latest[0]);
    let mut runs = versions.chunk_by(|a, b| a.has_base_of(b));
    let on_newest_base = runs.next();
    let on_others = runs.take_while(|run| room.take(run[0]));
    on_newest_base.into_iter().chain(on_others).flatten().copied().collect()
}

/// The room for other bases than that of the newest version: one of any size, and small ones besides if
/// the table changes often.
struct BaseRoom {
    has_second: bool,
    spare_bytes: u64,
}

impl BaseRoom {
    fn beside(newest: &Manifest) -> Self {
        let spare_bytes = if newest.changes_often() { FURTHER_BASES_BYTES } else { 0 };
        Self { has_second: false, spare_bytes }
    }

    /// Takes the room for the base of `version`, and returns whether there was enough.
    fn take(&mut self, version: &Manifest) -> bool {
        if !self.has_second {
            self.has_second = true;
            return true;
        }
        let fits = version.table_bytes() < self.spare_bytes;
        if fits {
            self.spare_bytes -= version.table_bytes();
        }
        fits
    }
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

/// Whether a server may still answer from `version`, beside its `newest`. One that has left the disk goes
/// once nobody is asking for it and any [`HOLD`] is over, and after [`LINGER`] in any case.
pub fn may_stay(version: &impl InMemory, newest: &Manifest) -> bool {
    let Some(time) = version.since_left_disk() else { return true };
    let is_held = newest.changes_often() && time < HOLD;
    is_held || time < LINGER && is_in_use(version)
}

/// The versions that a server keeps beside `newest`, newest first, of those `held` and those `on_disk`.
///
/// They are on the base of `newest` or on those that there is room for, and `newest` has not
/// withdrawn them. A version that is held needs no files, for as long as it [may stay](may_stay).
pub fn in_server<'a>(
    newest: &'a Manifest,
    held: &'a [impl InMemory],
    on_disk: &[&'a Manifest],
) -> impl Iterator<Item = &'a Manifest> {
    // The earlier a version comes, the better is the claim of its base.
    let staying = held.iter().filter(|version| may_stay(*version, newest));
    let (in_use, idle): (Vec<_>, Vec<_>) = staying.partition(|version| is_in_use(*version));
    let candidates = in_use.into_iter().chain(idle).map(InMemory::manifest);
    let candidates = candidates.chain(on_disk.iter().copied());
    let candidates = candidates.filter(|version| version.sequence() >= newest.oldest());
    let candidates = candidates.filter(|&version| version != newest);

    let mut room = BaseRoom::beside(newest);
    let mut bases = vec![newest];
    let mut kept = Vec::new();
    for version in candidates.unique_by(|version| version.version()) {
        if bases.iter().any(|base| base.has_base_of(version)) {
            kept.push(version);
        } else if room.take(version) {
            bases.push(version);
            kept.push(version);
        }
    }

    // If they are too many to list, no queries for old ones may crowd out those that a folder would keep.
    let is_recent =
        |version: &Manifest| newest.sequence().abs_diff(version.sequence()) < KEPT_VERSIONS as u64;
    kept.sort_by_key(|version| !is_recent(version) && !on_disk.contains(version));
    let most = if newest.changes_often() { wire::MAX_VERSIONS } else { wire::MAX_ANNOUNCED };
    newest_first(kept.into_iter().take(most - 1))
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
