//! A cache of a share's digests, one for each of the ways to cut it that are most used.

use std::{
    cmp::Reverse,
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use itertools::Itertools;

use super::digest::{Digest, Pieces};
use crate::engine::{Cpu, Rows};

const MAX_DIGESTS: usize = 8;
/// Digests may take a sixteenth of the share's memory, or this if it is more.
const MIN_BUDGET: usize = 32 << 20;
/// The counts of uses are halved each time that this many more products have been checked.
const MEMORY: u32 = 256;
/// A fold can be checked without a digest of its own, so it must be used this often to earn the pass that makes one.
pub(super) const FOLD_USES: u32 = 8;

/// A share's digests. One gives way to pieces that are used more than twice as often, so a product or two
/// of odd shapes cannot displace what clients really use. The digest of whole rows always stays.
pub(super) struct Cache {
    budget: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    digests: HashMap<Pieces, Arc<Digest>>,
    uses: HashMap<Pieces, u32>,
    since_halving: u32,
}

impl Cache {
    pub fn new(rows: &Rows) -> Self {
        Self { budget: MIN_BUDGET.max(rows.bytes().len() / 16), state: Mutex::default() }
    }

    /// The digest of these `pieces` of `rows`, made now if need be. `None` if it is used too little to earn room.
    pub fn get(&self, rows: &Rows, cpu: &Cpu, pieces: Pieces) -> Option<Arc<Digest>> {
        let mut state = self.lock();
        state.count(pieces);
        if let Some(digest) = state.digests.get(&pieces) {
            return Some(digest.clone());
        }
        let survivors = self.survivors(&state, rows, pieces)?;
        state.digests.retain(|kept, _| survivors.contains(kept));
        // Not under the lock: this waits for a thread pool whose threads may be our callers.
        drop(state);
        let digest = Arc::new(Digest::new(rows, cpu, pieces));

        let mut state = self.lock();
        if self.fits(rows, &state.digests.keys().copied().collect_vec(), pieces) {
            state.digests.insert(pieces, digest.clone());
        }
        Some(digest)
    }

    /// The digests that can stay beside one for `newcomer`. `None` if it has not earned the room that it needs.
    fn survivors(&self, state: &State, rows: &Rows, newcomer: Pieces) -> Option<Vec<Pieces>> {
        if newcomer.is_folded() && state.uses(newcomer) < FOLD_USES {
            return None;
        }
        let whole_rows = Pieces::stripes(1);
        let by_worth = |&kept: &Pieces| Reverse((kept == whole_rows, state.uses(kept)));
        let mut kept = state.digests.keys().copied().sorted_by_key(by_worth).collect_vec();
        while !self.fits(rows, &kept, newcomer) {
            let least = kept.pop()?;
            if least == whole_rows || state.uses(newcomer) <= 2 * state.uses(least) + 1 {
                return None;
            }
        }
        Some(kept)
    }

    /// Whether a digest for `newcomer` fits beside those that are `kept`.
    fn fits(&self, rows: &Rows, kept: &[Pieces], newcomer: Pieces) -> bool {
        let bytes = kept.iter().chain([&newcomer]).map(|&pieces| Digest::bytes(rows, pieces));
        kept.len() < MAX_DIGESTS && bytes.fold(0, usize::saturating_add) <= self.budget
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn uses(&self, pieces: Pieces) -> u32 {
        self.uses.get(&pieces).copied().unwrap_or(0)
    }

    fn count(&mut self, pieces: Pieces) {
        *self.uses.entry(pieces).or_default() += 1;
        self.since_halving = (self.since_halving + 1) % MEMORY;
        if self.since_halving == 0 {
            self.uses.values_mut().for_each(|uses| *uses /= 2);
            self.uses.retain(|_, uses| *uses > 0);
        }
    }
}
