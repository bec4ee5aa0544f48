//! A session's latest strategies. They are kept because certifying one can take longer than the
//! lookup that uses it.

use std::sync::{Arc, Mutex};

use rand::{TryRng, rngs::SysRng};

use super::{
    Choices, claimant::Terms, collusion::DefaultT, lock, planner::Planner, roster::Agreement,
    strategy::Strategy,
};
use crate::{error::Result, table::Manifest};

/// The most strategies that are kept. Each number of keys and each set of servers needs its own.
const CAPACITY: usize = 256;

/// The strategies for one manifest, the newest first.
#[derive(Default)]
pub(super) struct StrategyCache(Mutex<Vec<CachedStrategy>>);

struct CachedStrategy {
    grounds: Grounds,
    /// The random number that picked among the sets of servers that cost the same.
    turn: usize,
    strategy: Arc<Strategy>,
}

/// All that a strategy follows from, besides the user's choices and the turn.
#[derive(PartialEq)]
struct Grounds {
    manifest: Manifest,
    default_t: DefaultT,
    keys: usize,
    faults: usize,
    /// The share and the terms of each claimant.
    claims: Vec<(usize, Terms)>,
}

impl StrategyCache {
    /// The strategy for a lookup of `keys` keys under `agreement`, cached or new. Where several sets of
    /// servers cost the same, each call draws one at random.
    pub fn get(
        &self,
        agreement: &Agreement,
        choices: &Choices,
        default_t: &DefaultT,
        keys: usize,
    ) -> Result<Arc<Strategy>> {
        let grounds = Grounds::new(agreement, default_t, keys);
        let turn = SysRng.try_next_u32().unwrap_or(0) as usize;
        if let Some(cached) = lock(&self.0).iter().find(|cached| cached.fits(&grounds, turn)) {
            return Ok(cached.strategy.clone());
        }

        let strategy = Arc::new(Planner::new(agreement, choices, default_t, keys, turn)?.plan()?);

        let mut cache = lock(&self.0);
        // A strategy for another version would keep that version's side files in memory.
        cache.retain(|cached| cached.grounds.manifest == grounds.manifest);
        cache.insert(0, CachedStrategy { grounds, turn, strategy: strategy.clone() });
        cache.truncate(CAPACITY);
        Ok(strategy)
    }
}

impl CachedStrategy {
    /// Whether this strategy has these `grounds`, and the set of servers that `turn` picks.
    fn fits(&self, grounds: &Grounds, turn: usize) -> bool {
        let sets = self.strategy.sections[0].retrieval.sets();
        self.grounds == *grounds && self.turn % sets == turn % sets
    }
}

impl Grounds {
    fn new(
        Agreement { manifest, roster, .. }: &Agreement,
        default_t: &DefaultT,
        keys: usize,
    ) -> Self {
        let claims =
            roster.claimants.iter().map(|claimant| (claimant.share, claimant.terms.clone()));
        Self {
            manifest: manifest.clone(),
            default_t: default_t.clone(),
            keys,
            faults: roster.faults.len(),
            claims: claims.collect(),
        }
    }
}
