//! Fetches many blocks at once, by running a certified plan for one block in every bucket. It is no new scheme.
//!
//! A plan draws each word's masks afresh, so the queries of all the buckets of a table are together
//! one dense query, with the selectors added at one word of each bucket. Those words are found as in
//! cuckoo hashing (Angel, Chen, Laine and Setty, "PIR with Compressed Queries and Amortized Query
//! Processing"). A bucket that is not needed gets no selector, and so decodes to zeros.

#[cfg(test)]
mod tests;

use std::{collections::BTreeSet, ops::Range};

use itertools::Itertools;

use super::Sent;
use crate::{
    code::Code,
    error::{Result, ensure},
    query::{
        Encoding, Kind,
        buckets::{Homes, MAX_BUCKETS, Seed, TABLES, homes},
    },
    scheme::{Coins, Plan, Setting, Traffic},
};

/// The answers to one run on one part, unless the fewest buckets take more.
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
    let piece = traffic.form.piece_bytes(setting.code.field(), setting.row_bytes);
    let queries = traffic.queries.iter().sum::<usize>() * allowed.shards;
    let room = allowed.answer_bytes.min(RUN_BYTES / queries) / piece / TABLES;
    let most = words_for(allowed.buckets.min(room));
    let words = match setting.wanted.min(setting.words) {
        few if few <= most => few,
        _ => setting.wanted.div_ceil(setting.wanted.div_ceil(most)),
    };
    Ok(Encoding { kind: Kind::Buckets { buckets: buckets_for(words) }, ..traffic.form.into() })
}

/// The buckets in each table with which `words` words have a matching, but for a chance below 2^-40.
///
/// Few words fail mostly when four have the same homes, and many when they crowd a whole table.
pub(super) fn buckets_for(words: usize) -> usize {
    if words <= TABLES {
        return 1;
    }
    let fours = (0..4).map(|i| (words - i) as f64).product::<f64>() / 24.0;
    let few = (fours * 2f64.powi(41)).powf(1.0 / 9.0).ceil() as usize;
    few.max(words.saturating_mul(53).div_ceil(100) + 12)
}

/// The most words that one run can fetch with `buckets` buckets in each table.
pub(in crate::scheme) fn words_for(buckets: usize) -> usize {
    let mut low = TABLES;
    let mut high = 2 * buckets.min(MAX_BUCKETS) + TABLES;
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if buckets_for(middle) <= buckets { &mut low } else { &mut high }) = middle;
    }
    low
}

/// Wanted words, each in a bucket of its own.
pub(in crate::scheme) struct Placement {
    /// The words of each shard, and its seed.
    shards: Vec<(Range<usize>, Seed)>,
    /// The word that each bucket fetches, table after table.
    pub words: Vec<Option<usize>>,
}

impl Placement {
    /// Gives each of the `wanted` words a bucket, in tables of `buckets`, drawing a seed for each of
    /// `shards`. Other words make up the number that the buckets are for, so that neither the chance of
    /// a second seed nor any later work depends on how many of the `wanted` are distinct.
    pub fn new(
        wanted: &[usize],
        buckets: usize,
        shards: &[Range<usize>],
        coins: &mut dyn Coins,
    ) -> Self {
        let all = shards.last().map_or(0, |shard| shard.end);
        let mut words = BTreeSet::from_iter(wanted.iter().copied());
        let count = words_for(buckets).min(all);
        let mut others = 0..all;
        while words.len() < count {
            words.extend(others.next());
        }
        assert_eq!(words.len(), count, "there are too few buckets");
        loop {
            let shards = shards.iter().map(|words| (words.clone(), coins.block())).collect_vec();
            let of_shard = |(held, seed): &(Range<usize>, Seed)| {
                let own = words.range(held.clone()).map(|word| word - held.start).collect_vec();
                homes(seed, buckets, own.into_iter())
            };
            if let Some(owners) = matching(&shards.iter().flat_map(of_shard).collect_vec(), buckets)
            {
                let words = words.into_iter().collect_vec();
                return Self {
                    shards,
                    words: owners.iter().map(|&owner| Some(words[owner?])).collect(),
                };
            }
        }
    }

    /// Draws the bucket queries that run `plan`, a plan for one block, in every bucket. They are by
    /// shard and server.
    pub fn draw(&self, plan: &Plan, code: &Code, coins: &mut dyn Coins) -> Vec<Sent> {
        let mut of_shard = |(held, seed): &(Range<usize>, Seed)| {
            let seeds = |count| vec![seed.to_vec(); count];
            let mut queries = plan.traffic(code).queries.into_iter().map(seeds).collect_vec();
            for table in self.words.chunks(self.words.len() / TABLES) {
                let here = table.iter().flatten().filter(|word| held.contains(word));
                let wanted = here.map(|word| word - held.start).sorted().collect_vec();
                let vectors = plan.draw_dense(code, held.len(), &[&wanted], coins);
                for (query, vector) in queries.iter_mut().flatten().zip(vectors.iter().flatten()) {
                    query.extend(vector);
                }
            }
            queries
        };
        self.shards.iter().map(&mut of_shard).collect()
    }
}

/// The word in each bucket, such that each has one of its homes, if that can be done. Each word in
/// turn takes the shortest chain of moves that ends in a free bucket.
fn matching(homes: &[Homes], buckets: usize) -> Option<Vec<Option<usize>>> {
    let of = |word: usize| {
        (0..TABLES).map(move |table| table * buckets + usize::from(homes[word][table]))
    };
    let mut owners = vec![None; TABLES * buckets];
    // The last word whose search came to each bucket, and from which bucket.
    let mut reached = vec![(usize::MAX, None); owners.len()];
    for word in 0..homes.len() {
        let mut queue = of(word).collect_vec();
        queue.iter().for_each(|&bucket| reached[bucket] = (word, None));
        let mut next = 0;
        while let Some(owner) = owners[*queue.get(next)?] {
            for bucket in of(owner) {
                if reached[bucket].0 != word {
                    reached[bucket] = (word, Some(queue[next]));
                    queue.push(bucket);
                }
            }
            next += 1;
        }
        let mut free = queue[next];
        while let Some(from) = reached[free].1 {
            owners[free] = owners[from];
            free = from;
        }
        owners[free] = Some(word);
    }
    Some(owners)
}
