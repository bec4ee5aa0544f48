//! A cache of a share's digests, one for each of the ways to cut it that are most used.

use std::{
    cmp::Reverse,
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use itertools::Itertools;

use super::{digest::ShareDigest, shape::DigestShape};
use crate::engine::Rows;

const MAX_DIGESTS: usize = 8;
/// Digests may take a sixteenth of the share's memory, or this if it is more.
const MIN_BUDGET: usize = 32 << 20;
/// The counts of uses are halved each time that this many more products have been checked.
const MEMORY: u32 = 256;
/// A fold can be checked without a digest of its own, so it must be used this often to earn the pass that makes one.
pub(super) const FOLD_USES: u32 = 8;

/// A share's digests. A digest is evicted only for a shape that is used more than twice as often, so a few
/// products of odd shapes cannot displace what clients really use. The digest of whole rows always stays,
/// and so does one that a computation holds, since evicting it would free no memory.
pub(super) struct Cache {
    budget: usize,
    state: Mutex<CacheState>,
}

#[derive(Default)]
struct CacheState {
    digests: HashMap<DigestShape, Arc<ShareDigest>>,
    /// How often each shape has been asked for lately, whether or not it has a digest.
    uses: HashMap<DigestShape, u32>,
    since_halving: u32,
}

impl Cache {
    pub fn new(rows: &Rows) -> Self {
        Self { budget: MIN_BUDGET.max(rows.bytes().len() / 16), state: Mutex::default() }
    }

    /// The digest of these `pieces` of `rows`, which its users make if it is new. `None` if it is used too little
    /// to earn room.
    pub fn get(&self, rows: &Rows, pieces: DigestShape) -> Option<Arc<ShareDigest>> {
        let mut state = self.lock();
        state.count(pieces);
        if let Some(digest) = state.digests.get(&pieces) {
            return Some(digest.clone());
        }
        let survivors = self.survivors(&state, rows, pieces)?;
        state.digests.retain(|kept, _| survivors.contains(kept));
        let digest = Arc::new(ShareDigest::new(rows, pieces));
        state.digests.insert(pieces, digest.clone());
        Some(digest)
    }

    /// The digests that can stay beside one for `newcomer`. `None` if it has not earned the room that it needs.
    fn survivors(
        &self,
        state: &CacheState,
        rows: &Rows,
        newcomer: DigestShape,
    ) -> Option<Vec<DigestShape>> {
        if newcomer.is_folded() && state.uses(newcomer) < FOLD_USES {
            return None;
        }
        let whole_rows = DigestShape::stripes(1);
        let must_stay = |kept| kept == whole_rows || Arc::strong_count(&state.digests[&kept]) > 1;
        let by_worth = |&kept: &DigestShape| Reverse((must_stay(kept), state.uses(kept)));
        let mut kept = state.digests.keys().copied().sorted_by_cached_key(by_worth).collect_vec();
        while !self.fits(rows, &kept, newcomer) {
            let least = kept.pop()?;
            if must_stay(least) || state.uses(newcomer) <= 2 * state.uses(least) + 1 {
                return None;
            }
        }
        Some(kept)
    }

    /// Whether a digest for `newcomer` fits beside those that are `kept`.
    fn fits(&self, rows: &Rows, kept: &[DigestShape], newcomer: DigestShape) -> bool {
        let bytes = kept.iter().chain([&newcomer]).map(|&pieces| ShareDigest::bytes(rows, pieces));
        kept.len() < MAX_DIGESTS && bytes.fold(0, usize::saturating_add) <= self.budget
    }

    fn lock(&self) -> MutexGuard<'_, CacheState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl CacheState {
    fn uses(&self, pieces: DigestShape) -> u32 {
        self.uses.get(&pieces).copied().unwrap_or(0)
    }

    /// Counts a use of `pieces`, and now and then lets all the counts fade.
    fn count(&mut self, pieces: DigestShape) {
        *self.uses.entry(pieces).or_default() += 1;
        self.since_halving = (self.since_halving + 1) % MEMORY;
        if self.since_halving == 0 {
            self.uses.values_mut().for_each(|uses| *uses /= 2);
            self.uses.retain(|_, uses| *uses > 0);
        }
    }
}
