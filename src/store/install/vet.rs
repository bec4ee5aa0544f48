//! Decides whether what a source offers may replace what a share holds.
//!
//! The source must be the same server's share of the same database. If the operator has named a
//! publisher, the versions must also be signed by it, be unexpired, and not go back.

use std::{fmt, path::Path};

use itertools::{Itertools, iproduct};

use crate::{
    error::{Error, ErrorKind, Hint, Result, ensure, error},
    store::{
        Part, files,
        share::{
            self,
            names::HEADER,
            scan::{self, Evidence, RECENT},
            swap::check_replaceable,
        },
    },
    table::{Manifest, PublicKey},
};

/// Fails if there is a `publisher`, and it has not signed `manifest`.
pub(super) fn check_signer(manifest: &Manifest, publisher: Option<PublicKey>) -> Result<()> {
    match publisher {
        Some(key) => crate::table::Publishers::new(vec![key])?.check(manifest),
        None => Ok(()),
    }
}

/// The parts that the folder `share` holds now. It fails if the folder is not safe to replace.
pub(super) fn held_parts(share: &Path) -> Result<Vec<Part>> {
    if !share.exists() {
        return Ok(Vec::new());
    }
    check_replaceable(share)?;
    // A damaged header counts as absent, but one that cannot be read just now might be a newer version's.
    for folder in scan::folders(share, RECENT, Evidence::Header)? {
        files::read_document(&folder.join(HEADER))?;
    }
    Ok(share::readable_parts(share).unwrap_or_default())
}

/// Fails unless the parts `held` in `share` are of the same database, server and shards as `new`, a
/// part of the source at `from`.
pub(super) fn check_same_share(held: &[Part], share: &Path, new: &Part, from: &Path) -> Result<()> {
    let describe =
        |part: &Part| format!("server {} of {:?}", part.server(), part.manifest().name());
    let theirs = describe(new);
    let firsts = held.iter().filter(|part| part.number() == 0).collect_vec();
    // An older version speaks for the share only if no other header is left.
    for old in firsts.iter().filter(|part| !part.is_previous() || firsts.len() == 1) {
        let ours = describe(old);
        let is_same_shards = old.lone_shard(share) == new.lone_shard(from);
        let from = from.display();
        let share = share.display();
        ensure!(
            ours == theirs,
            Invalid,
            "{from} is the share of {theirs}, and {share} that of {ours}"
        );
        ensure!(is_same_shards, Invalid, "{from} and {share} are not the same shards of {ours}");
    }
    Ok(())
}

/// Ends `parts` before the first version that is neither signed by `publisher` nor `held` already.
/// Whoever can write to the source could have put any version behind the newest.
pub(super) fn drop_foreign(parts: &mut Vec<Part>, held: &[Part], publisher: Option<PublicKey>) {
    let is_foreign = |part: &Part| {
        check_signer(part.manifest(), publisher).is_err()
            && held.iter().all(|old| old.manifest() != part.manifest())
    };
    if let Some(first) = parts.iter().position(is_foreign) {
        parts.truncate(first);
    }
}

/// Looks for reasons why `parts` should not follow those `held`. With a `publisher` the first reason
/// is an error, and without one they are all returned as warnings.
pub(super) fn check_succession(
    parts: &[Part],
    held: &[Part],
    publisher: Option<PublicKey>,
) -> Result<Vec<String>> {
    let newest = parts[0].manifest();
    let trusted = held.iter().map(Part::manifest);
    let trusted = trusted.filter(|old| check_signer(old, publisher).is_ok()).collect_vec();

    let doubts = [reused_number(parts, &trusted), step_back(newest, &trusted), expiry(newest)];
    let mut warnings = Vec::new();
    for doubt in doubts.into_iter().flatten() {
        if publisher.is_some() {
            return Err(doubt);
        }
        warnings.push(doubt.to_string());
    }
    Ok(warnings)
}

/// An error if one of `parts` has the sequence number of another signed version that is `held`.
fn reused_number(parts: &[Part], held: &[&Manifest]) -> Option<Error> {
    let mut pairs = iproduct!(held.iter().copied(), parts.iter().map(Part::manifest));
    let (old, new) = pairs.find(|(old, new)| {
        old.sequence() == new.sequence() && old != new && old.publisher().is_some()
    })?;
    Some(miscounted(format_args!(
        "one number was signed twice, as {} and as {}, and clients could not tell which is the later",
        old.version(),
        new.version()
    )))
}

/// An error if a version that is `held` is later than the source's `newest`.
fn step_back(newest: &Manifest, held: &[&Manifest]) -> Option<Error> {
    let later = held.iter().filter(|old| old.sequence() > newest.sequence());
    let latest = later.max_by_key(|old| old.sequence())?;
    Some(miscounted(format_args!(
        "this goes back from version {} to {}",
        latest.version(),
        newest.version()
    )))
}

/// An error if the source's `newest` version has expired.
fn expiry(newest: &Manifest) -> Option<Error> {
    Some(Error::new(ErrorKind::Damaged, newest.expiry_warning()?).with_hint(Hint::Update))
}

/// The error for a version whose number shows, by this `symptom`, that its publisher has lost count.
fn miscounted(symptom: fmt::Arguments) -> Error {
    error!(
        Damaged,
        hint = Hint::Recover,
        "{symptom}: if the publisher's folder was lost or restored from a backup, {hint} makes it again from the operators' shares"
    )
}
