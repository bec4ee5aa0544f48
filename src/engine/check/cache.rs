//! A cache of a share's digests, one for each of its most used stripe counts.

use std::{
    cmp::Reverse,
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use itertools::Itertools;

use super::digest::Digest;
use crate::engine::{Cpu, Rows};

const MAX_DIGESTS: usize = 8;
/// Digests may take a sixteenth of the share's memory, or this if it is more.
const MIN_BUDGET: usize = 32 << 20;
/// The counts of uses are halved each time that this many more products have been checked.
const MEMORY: u32 = 256;

/// A share's digests, by stripe count. One gives way to a stripe count that is used more than twice as
/// often, so a product or two at odd counts cannot displace what clients really use. The digest for one
/// stripe always stays.
pub(super) struct Cache {
    budget: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    digests: HashMap<usize, Arc<Digest>>,
    uses: HashMap<usize, u32>,
    since_halving: u32,
}

impl Cache {
    pub fn new(rows: &Rows) -> Self {
        Self { budget: MIN_BUDGET.max(rows.bytes().len() / 16), state: Mutex::default() }
    }

    /// The digest of `rows` for `stripes` stripes, made now if need be. `None` if it is used too little
    /// to earn room.
    pub fn get(&self, rows: &Rows, cpu: &Cpu, stripes: usize) -> Option<Arc<Digest>> {
        let fits = |kept: &[usize]| {
            let bytes = kept.iter().chain([&stripes]).map(|&stripes| Digest::bytes(rows, stripes));
            kept.len() < MAX_DIGESTS && bytes.fold(0, usize::saturating_add) <= self.budget
        };
        let lock = || self.state.lock().unwrap_or_else(PoisonError::into_inner);

        let mut state = lock();
        state.count(stripes);
        if let Some(digest) = state.digests.get(&stripes) {
            return Some(digest.clone());
        }
        let uses = |stripes: &usize| state.uses.get(stripes).copied().unwrap_or(0);
        let mut kept = state
            .digests
            .keys()
            .copied()
            .sorted_by_key(|kept| Reverse((*kept == 1, uses(kept))))
            .collect_vec();
        while !fits(&kept) {
            kept.pop().filter(|least| *least != 1 && uses(&stripes) > 2 * uses(least) + 1)?;
        }
        state.digests.retain(|stripes, _| kept.contains(stripes));
        // Not under the lock: this waits for a thread pool whose threads may be our callers.
        drop(state);
        let digest = Arc::new(Digest::new(rows, cpu, stripes));

        let mut state = lock();
        if fits(&state.digests.keys().copied().collect_vec()) {
            state.digests.insert(stripes, digest.clone());
        }
        Some(digest)
    }
}

impl State {
    fn count(&mut self, stripes: usize) {
        *self.uses.entry(stripes).or_default() += 1;
        self.since_halving = (self.since_halving + 1) % MEMORY;
        if self.since_halving == 0 {
            self.uses.values_mut().for_each(|uses| *uses /= 2);
            self.uses.retain(|_, uses| *uses > 0);
        }
    }
}
