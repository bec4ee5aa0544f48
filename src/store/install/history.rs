//! Chooses the older versions that are installed behind the newest.
//!
//! A signature shows that a version was once published, and not that its publisher still keeps it.
//! That follows only from all the versions since. So the history runs back from the newest one number
//! at a time, and ends at the first gap, or where the publisher's own folder would end.

use super::{
    source::{Source, SourceArrangement},
    vet::Terms,
};
use crate::{
    error::Result,
    store::{Part, share::retention},
    table::Manifest,
};

/// Where the versions behind a source's newest may come from.
pub(super) struct History<'a> {
    pub source: &'a Source,
    /// The first part of the source's newest version.
    pub newest: &'a Part,
    /// What the share has now.
    pub held: &'a [Part],
    pub terms: &'a Terms,
}

impl History<'_> {
    /// The parts to install, by version and newest first, with the paths that they have in the source.
    pub fn parts(&self) -> Result<Vec<Part>> {
        let root = self.source.root();
        let lone_shard = self.newest.lone_shard(root);
        let mut parts = Vec::new();
        for (age, version) in self.versions()?.iter().enumerate() {
            let firsts = Part::firsts(version, self.newest.server(), root, lone_shard, age)?;
            parts.extend(firsts.iter().flat_map(Part::all));
        }
        Ok(parts)
    }

    fn versions(&self) -> Result<Vec<Manifest>> {
        let newest = self.newest.manifest();
        let mut oldest = self.terms.oldest_standing(self.held).max(newest.oldest());
        let mut versions = vec![newest.clone()];
        for sequence in (1..newest.sequence()).rev().take(retention::KEPT_VERSIONS - 1) {
            if sequence < oldest {
                break;
            }
            let Some(version) = self.before(&versions, sequence)? else { break };
            let kept = retention::in_folder(&[newest], versions.iter().chain([&version]));
            if !kept.contains(&&version) {
                break;
            }
            oldest = oldest.max(version.oldest());
            versions.push(version);
        }
        Ok(versions)
    }

    /// The version numbered `sequence`, which comes just before those `chosen`.
    ///
    /// The source's word comes first, so that a number which was signed twice is noticed. But behind
    /// a version that both have, the source is asked only for what the share lacks.
    fn before(&self, chosen: &[Manifest], sequence: u64) -> Result<Option<Manifest>> {
        let later = chosen.last().expect("the newest is chosen");
        let held = self.held.iter().find(|part| self.is_version(part, sequence));
        let held = held.map(|part| part.manifest().clone());
        if held.is_some() && self.held.iter().any(|part| part.manifest() == later) {
            return Ok(held);
        }

        let guess = match later.shards() {
            1 => SourceArrangement::Flat,
            _ => SourceArrangement::of(self.newest, self.source.root()),
        };
        match self.header_of(sequence, chosen.len(), guess) {
            Ok(Some(first))
                if self.is_version(&first, sequence) && self.terms.trusts(first.manifest()) =>
            {
                Ok(Some(first.manifest().clone()))
            }
            // A source that fails for a moment must not cost the share its older versions.
            Err(cause) if !Source::may_lack(&cause) => Err(cause),
            Ok(_) | Err(_) => Ok(held),
        }
    }

    /// The source's header of the version numbered `sequence`, or whatever lies in its place. It had this
    /// `age` when the newest was read, and is older by each version that the source has gained since.
    fn header_of(
        &self,
        sequence: u64,
        mut age: usize,
        guess: SourceArrangement,
    ) -> Result<Option<Part>> {
        loop {
            let Some(first) = self.source.header(age, guess)? else { return Ok(None) };
            let gained = first.manifest().sequence().saturating_sub(sequence);
            if gained == 0 || gained >= (retention::KEPT_VERSIONS - age) as u64 {
                return Ok(Some(first));
            }
            age += gained as usize;
        }
    }

    /// Whether `part` is of the same share as the newest version, and has this `sequence` number.
    fn is_version(&self, part: &Part, sequence: u64) -> bool {
        part.server() == self.newest.server()
            && part.manifest().name() == self.newest.manifest().name()
            && part.manifest().sequence() == sequence
    }
}
