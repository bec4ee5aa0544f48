//! Fetches many blocks at once, by running a certified plan for one block in every bucket.
//!
//! A seed gives each word a *home* in each of three tables of buckets, and each wanted word is fetched
//! from one of its homes, as in cuckoo hashing (Angel, Chen, Laine and Setty, "PIR with Compressed Queries
//! and Amortized Query Processing").
//!
//! A plan draws each word's masks afresh, so the queries of all the buckets of a table are together
//! one dense query, with the selectors added at one word of each bucket. A bucket that is not needed gets
//! no selector, and so decodes to zeros.

mod matching;
#[cfg(test)]
mod tests;

use std::{collections::BTreeSet, ops::Range};

use itertools::Itertools;

use self::matching::matching;
use crate::{
    code::Code,
    error::{Result, ensure},
    query::{
        Encoding, Kind,
        buckets::{Homes, MAX_BUCKETS, Seed, TABLES, homes},
    },
    scheme::{Coins, Plan, Sent, Setting, Traffic},
};

/// The most bytes of answers to one run on one part, unless even the fewest buckets take more.
const RUN_BYTES: usize = 64 << 20;

/// The bucket encoding that fetches the blocks wanted in `setting` in the fewest equal runs that the
/// limits allow.
pub(super) fn encoding(traffic: &Traffic, setting: &Setting) -> Result<Encoding> {
    let blocks = traffic.blocks;
    let allowed = setting.allowed;
    ensure!(
        blocks == 1,
        Unsupported,
        "it fetches {blocks} blocks at a time, and a bucket gives one"
    );
    ensure!(!traffic.is_one_row, Unsupported, "it fetches one row, and a bucket gives a word");

    let piece_bytes = traffic.form.piece_bytes(setting.code.field(), setting.row_bytes);
    let answers = traffic.queries.iter().sum::<usize>() * allowed.shards;
    let most_answer_bytes = allowed.answer_bytes.min(RUN_BYTES / answers);
    let most_buckets = allowed.buckets.min(most_answer_bytes / piece_bytes / TABLES);
    let most_words = words_for(most_buckets);

    let distinct = setting.wanted.min(setting.words);
    let words = if distinct <= most_words {
        distinct
    } else {
        let runs = setting.wanted.div_ceil(most_words);
        setting.wanted.div_ceil(runs)
    };
    Ok(Encoding { kind: Kind::Buckets { buckets: buckets_for(words) }, ..traffic.form.into() })
}

/// The buckets in each table with which `words` words have a matching, but for a chance below 2^-40.
/// A test bounds that chance at every size.
pub(super) fn buckets_for(words: usize) -> usize {
    if words <= TABLES {
        return 1;
    }
    // Few words fail mostly when four have the same three homes. With `b` buckets a given four do so with
    // a chance of `b^-9`, and the sum over all sets of four is held to 2^-41.
    let sets_of_four = (0..4).map(|i| (words - i) as f64).product::<f64>() / 24.0;
    let for_few_words = (sets_of_four * 2f64.powi(41)).powf(1.0 / 9.0).ceil() as usize;
    // Many words fail mostly when they crowd the tables as a whole.
    let for_many_words = words.saturating_mul(53).div_ceil(100) + 12;
    for_few_words.max(for_many_words)
}

/// The most words that one run can fetch with `buckets` buckets in each table. It inverts
/// [`buckets_for`] by bisection.
pub(in crate::scheme) fn words_for(buckets: usize) -> usize {
    let mut low = TABLES;
    let mut high = 2 * buckets.min(MAX_BUCKETS) + TABLES;
    while high - low > 1 {
        let middle = low.midpoint(high);
        if buckets_for(middle) <= buckets {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}

/// Wanted words, each in a bucket of its own.
pub(in crate::scheme) struct BucketAssignment {
    shards: Vec<SeededShard>,
    /// The word that each bucket fetches, table after table.
    pub words: Vec<Option<usize>>,
}

impl BucketAssignment {
    /// Gives each of the `wanted` words a bucket, in tables of `buckets` buckets. `shards` has the words
    /// of each shard. Seeds are drawn for them until the words have a matching.
    pub fn new(
        wanted: &[usize],
        buckets: usize,
        shards: &[Range<usize>],
        coins: &mut dyn Coins,
    ) -> Self {
        let stored = shards.last().map_or(0, |shard| shard.end);
        let words = padded(wanted, buckets, stored);
        loop {
            let shards = shards
                .iter()
                .map(|held| SeededShard { held: held.clone(), seed: coins.block() })
                .collect_vec();
            let homes = shards.iter().flat_map(|shard| shard.homes(&words, buckets)).collect_vec();
            if let Some(owners) = matching(&homes, buckets) {
                let sorted = words.into_iter().collect_vec();
                let words = owners.iter().map(|owner| owner.map(|index| sorted[index])).collect();
                return Self { shards, words };
            }
        }
    }

    /// Draws the bucket queries that run `plan`, a plan for one block, in every bucket. The result has
    /// the queries to each shard.
    pub fn draw(&self, plan: &Plan, code: &Code, coins: &mut dyn Coins) -> Vec<Sent> {
        self.shards.iter().map(|shard| self.draw_shard(shard, plan, code, coins)).collect()
    }

    /// Draws the queries to one shard. Each is the shard's seed, and then a dense query for each table.
    fn draw_shard(
        &self,
        shard: &SeededShard,
        plan: &Plan,
        code: &Code,
        coins: &mut dyn Coins,
    ) -> Sent {
        let SeededShard { held, seed } = shard;
        let counts = plan.traffic(code).queries;
        let mut queries = counts.into_iter().map(|count| vec![seed.to_vec(); count]).collect_vec();

        for table in self.words.chunks(self.words.len() / TABLES) {
            let here = table.iter().flatten().filter(|word| held.contains(word));
            let wanted = here.map(|word| word - held.start).sorted().collect_vec();
            let dense = plan.draw_dense(code, held.len(), &[&wanted], coins);
            for (query, of_table) in queries.iter_mut().flatten().zip(dense.iter().flatten()) {
                query.extend(of_table);
            }
        }
        queries
    }
}

/// The `wanted` words, and as many others as make up the number that `buckets` are for, out of the
/// `stored` words. Thus neither the chance of a second seed nor any later work depends on how many of the
/// `wanted` are distinct.
fn padded(wanted: &[usize], buckets: usize, stored: usize) -> BTreeSet<usize> {
    let count = words_for(buckets).min(stored);
    let mut words = BTreeSet::from_iter(wanted.iter().copied());
    for other in 0..stored {
        if words.len() >= count {
            break;
        }
        words.insert(other);
    }
    assert_eq!(words.len(), count, "there are too few buckets");
    words
}

/// A shard, with the seed that gives its words their homes.
struct SeededShard {
    held: Range<usize>,
    seed: Seed,
}

impl SeededShard {
    /// The homes of those of `words` that this shard holds, in order.
    fn homes(&self, words: &BTreeSet<usize>, buckets: usize) -> Vec<Homes> {
        let own = words.range(self.held.clone()).map(|word| word - self.held.start).collect_vec();
        homes(&self.seed, buckets, own.into_iter())
    }
}
