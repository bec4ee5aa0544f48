//! Decides which versions a share's folder keeps, and which a server keeps in memory.
//!
//! A lookup needs one version that all its servers hold, and operators do not update at the same
//! moment, so some older versions stay. A patch is small and a base is large, so a folder and a server
//! both keep up to [`KEPT_VERSIONS`] versions, but on two bases at most. They differ in that a server
//! also knows which versions its clients are asking for, and favours those.
//!
//! Nothing here reads a file: callers say which versions there are, and act on the answer.

use std::cmp::Reverse;

use itertools::Itertools;

use crate::table::Manifest;

/// The most versions that a share keeps, counting the newest.
pub const KEPT_VERSIONS: usize = 8;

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

    /// Whether a client has queried the version lately.
    fn is_in_use(&self) -> bool;
}

/// The versions that a server keeps beside `newest`, newest first, of those `held` and those `on_disk`.
///
/// They are on the base of `newest` or on one other. A version that is held stays even if its files
/// are gone, since other operators may be on it. It stays past `KEPT_VERSIONS` too, if it was being
/// served until now or is in use.
pub fn in_server<'a>(
    newest: &'a Manifest,
    held: &'a [impl InMemory],
    on_disk: &[&'a Manifest],
) -> impl Iterator<Item = &'a Manifest> {
    let other = second_base(newest, held, on_disk);
    let is_on_kept_base = move |version: &Manifest| {
        version.has_base_of(newest) || other.is_some_and(|other| version.has_base_of(other))
    };
    let candidates = held.iter().map(InMemory::manifest).chain(on_disk.iter().copied());
    let candidates = candidates.filter(|&version| version != newest && is_on_kept_base(version));

    newest_first(candidates.unique_by(|version| version.version()))
        .zip(1..)
        .filter(move |&(version, age)| age < KEPT_VERSIONS || is_needed(version, held))
        .map(|(version, _)| version)
}

/// The versions of those `held` that a server keeps while it loads `next`, so that it never has three
/// bases in memory. It is `None` if `next` brings no new base, and so nothing need go.
pub fn while_loading<'a, V: InMemory>(next: &Manifest, held: &'a [V]) -> Option<Vec<&'a V>> {
    if held.iter().any(|version| version.manifest().has_base_of(next)) {
        return None;
    }
    let kept = second_base(next, held, &[])?;
    Some(held.iter().filter(|version| version.manifest().has_base_of(kept)).collect())
}

/// A version on the one base that a server keeps beside that of `newest`. Of the versions on other
/// bases, it is the first that is in use, or else the first that is held, or else the first on disk.
fn second_base<'a>(
    newest: &Manifest,
    held: &'a [impl InMemory],
    on_disk: &[&'a Manifest],
) -> Option<&'a Manifest> {
    let others = held.iter().filter(|version| !version.manifest().has_base_of(newest));
    match others.min_by_key(|version| !version.is_in_use()) {
        Some(version) => Some(version.manifest()),
        None => on_disk.iter().copied().find(|version| !version.has_base_of(newest)),
    }
}

/// Whether clients may be relying on `version`, because it is the one being served or is in use.
fn is_needed(version: &Manifest, held: &[impl InMemory]) -> bool {
    let position = held.iter().position(|held| held.manifest() == version);
    position.is_some_and(|position| position == 0 || held[position].is_in_use())
}

/// Sorts `versions` by falling sequence number. Those with the same number keep their order.
fn newest_first<'a>(
    versions: impl Iterator<Item = &'a Manifest>,
) -> std::vec::IntoIter<&'a Manifest> {
    versions.sorted_by_key(|version| Reverse(version.sequence()))
}
