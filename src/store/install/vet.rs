//! Decides whether what a source offers may replace what a share holds.
//!
//! The source must be the same server's share of the same database, and its version must not be
//! withdrawn. If the operator has named publishers, the version must also be signed by one, be
//! unexpired, and not go back.

use std::path::Path;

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
    table::{Manifest, Publishers},
};

/// What an operator requires of a share. Whatever is `None` may be anything.
pub(super) struct Terms {
    pub publishers: Option<Publishers>,
    pub database: Option<String>,
    pub share_number: Option<usize>,
}

impl Terms {
    /// Whether `manifest` is signed as the operator requires.
    pub fn trusts(&self, manifest: &Manifest) -> bool {
        self.publishers.as_ref().is_none_or(|publishers| publishers.have_signed(manifest))
    }

    /// Fails unless `newest`, a part of the source at `from`, meets all the terms.
    pub fn check(&self, newest: &Part, from: &Path) -> Result<()> {
        if let Some(publishers) = &self.publishers {
            publishers.check(newest.manifest())?;
        }
        self.check_pins(newest, from)
    }

    /// Fails unless `part`, of the share at `root`, has the required database and share number.
    pub fn check_pins(&self, part: &Part, root: &Path) -> Result<()> {
        let name = part.manifest().name();
        let wanted_name = self.database.as_deref().unwrap_or(name);
        let wanted_number = self.share_number.unwrap_or(part.server());
        ensure!(
            name == wanted_name && part.server() == wanted_number,
            Invalid,
            "{} is the share of {}, and must be that of server {wanted_number} of {wanted_name:?}",
            root.display(),
            describe(part)
        );
        Ok(())
    }

    /// The lowest sequence number that no trusted version among those `held` has withdrawn.
    pub fn oldest_standing(&self, held: &[Part]) -> u64 {
        self.trusted(held).into_iter().map(Manifest::oldest).max().unwrap_or(0)
    }

    /// Looks for reasons why `parts` should not follow those `held`. A withdrawal is always an error.
    /// Any other reason is one if publishers are named, and else is returned as a warning.
    pub fn check_succession(&self, parts: &[Part], held: &[Part]) -> Result<Vec<String>> {
        let newest = parts[0].manifest();
        let oldest = self.oldest_standing(held);
        ensure!(
            newest.sequence() >= oldest,
            Damaged,
            "version {} is withdrawn, as are all before {oldest}: {OUT_OF_DATE}",
            newest.version()
        );

        let trusted = self.trusted(held);
        let doubts = [reused_number(parts, &trusted), step_back(newest, &trusted), expiry(newest)];
        let mut warnings = Vec::new();
        for doubt in doubts.into_iter().flatten() {
            if self.publishers.is_some() {
                return Err(doubt);
            }
            warnings.push(doubt.to_string());
        }
        Ok(warnings)
    }

    fn trusted<'a>(&self, held: &'a [Part]) -> Vec<&'a Manifest> {
        held.iter().map(Part::manifest).filter(|version| self.trusts(version)).collect()
    }
}

/// The likeliest reason why a source offers an older version than a share holds.
const OUT_OF_DATE: &str = "the source is out of date, as a cache or a mirror may be for a while";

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
    let theirs = describe(new);
    // An older version speaks for the share only if no later one's header is left.
    for old in held.iter().min_set_by_key(|part| part.age()) {
        let ours = describe(old);
        let is_same_shards = lone_shard(old, share) == new.lone_shard(from);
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

/// The shard of `part`, if `share` is the folder of that one shard, whatever the part's age.
fn lone_shard(part: &Part, share: &Path) -> Option<usize> {
    let top = part.folder().ancestors().nth(part.age())?;
    part.moved(top.to_owned()).lone_shard(share)
}

fn describe(part: &Part) -> String {
    format!("server {} of {:?}", part.server(), part.manifest().name())
}

/// An error if one of `parts` has the sequence number of another signed version that is `held`.
fn reused_number(parts: &[Part], held: &[&Manifest]) -> Option<Error> {
    let mut pairs = iproduct!(held.iter().copied(), parts.iter().map(Part::manifest));
    let (old, new) = pairs.find(|(old, new)| {
        old.sequence() == new.sequence() && old != new && old.publisher().is_some()
    })?;
    Some(error!(
        Damaged,
        hint = Hint::Recover,
        "one number was signed twice, as {} and as {}, and clients could not tell which is the later: \
         if the publisher's folder was lost or restored from a backup, {hint} makes it again from the operators' shares",
        old.version(),
        new.version()
    ))
}

/// An error if a version that is `held` is later than the source's `newest`.
fn step_back(newest: &Manifest, held: &[&Manifest]) -> Option<Error> {
    let later = held.iter().filter(|old| old.sequence() > newest.sequence());
    let latest = later.max_by_key(|old| old.sequence())?;
    Some(error!(
        Damaged,
        "this goes back from version {} to {}: {OUT_OF_DATE}",
        latest.version(),
        newest.version()
    ))
}

/// An error if the source's `newest` version has expired.
fn expiry(newest: &Manifest) -> Option<Error> {
    Some(Error::new(ErrorKind::Damaged, newest.expiry_warning()?).with_hint(Hint::Update))
}
