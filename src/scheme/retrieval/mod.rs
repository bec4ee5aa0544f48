//! A scheme that is ready to run on one part of a table: from wanted blocks to each shard's queries.
//!
//! A scheme knows nothing of folds or shards. So each wanted block is renumbered as a block of the folded
//! table, in which a fold is one word. Point and grid keys are then drawn for each shard on its own, while
//! dense queries are drawn for the whole part and cut up. Bucket queries are never folded.

#[cfg(test)]
mod tests;

use std::{ops::Range, sync::Arc};

use itertools::Itertools;

use super::{
    Coins, Decoder, Plan, Protocol, Scheme, Sent, Setting, Traffic,
    kinds::buckets::BucketAssignment,
};
use crate::{
    code::Code,
    query::{Encoding, shard_words},
    wire,
};

/// A certified scheme, with the encoding that its queries are sent in.
pub(crate) struct Retrieval {
    pub scheme: &'static Scheme,
    /// The scheme's protocol, which sees each fold as one word.
    pub protocol: Box<dyn Protocol>,
    pub traffic: Traffic,
    pub encoding: Encoding,
    code: Code,
    words: usize,
}

/// How to read the answers of one run.
pub(crate) struct Run {
    /// The number of queries to each server.
    pub queries: Vec<usize>,
    pub decoder: Arc<Decoder>,
    /// All the blocks that the answers decode to, wanted or not, in order. `None` stands for zeros.
    pub blocks: Vec<Option<usize>>,
}

impl Run {
    fn new(queries: &[Sent], decoder: Arc<Decoder>, blocks: Vec<Option<usize>>) -> Self {
        Self { queries: queries[0].iter().map(Vec::len).collect(), decoder, blocks }
    }
}

/// One shard of the part.
struct FoldedShard {
    words: Range<usize>,
    /// The numbers of its folds, counted through all the shards.
    folds: Range<usize>,
}

/// What a run fetches in order to get the wanted blocks.
struct WantedFolds {
    /// Each wanted block, as a block of the folded table.
    folded: Vec<usize>,
    /// The blocks that the answers decode to, as in [`Run::blocks`]. A fold gives one from each of its words.
    blocks: Vec<Option<usize>>,
}

impl Retrieval {
    pub(super) fn new(
        scheme: &'static Scheme,
        protocol: Box<dyn Protocol>,
        encoding: Encoding,
        setting: &Setting,
    ) -> Self {
        let traffic = protocol.traffic();
        let code = setting.code.clone();
        Self { scheme, protocol, traffic, encoding, code, words: setting.words }
    }

    /// The most blocks that one run is asked for.
    pub fn blocks(&self) -> usize {
        self.traffic.blocks_as(self.encoding, self.words)
    }

    /// The number of equally cheap sets of servers that the scheme takes in turn.
    pub fn sets(&self) -> usize {
        self.protocol.plan_at(0).map_or(1, |(plan, _)| plan.sets)
    }

    /// Draws one run for the `wanted` blocks. Returns how to read its answers, and its queries to each
    /// of `shards` shards.
    pub fn draw(&self, wanted: &[usize], shards: usize, coins: &mut dyn Coins) -> (Run, Vec<Sent>) {
        let shards = self.shards(shards);
        match self.encoding.kind.traits().buckets {
            Some(buckets) => self.draw_buckets(wanted, buckets, &shards, coins),
            None => self.draw_folds(wanted, &shards, coins),
        }
    }

    /// Draws a run that fetches each `wanted` block from a bucket of its own, in tables of `buckets`.
    fn draw_buckets(
        &self,
        wanted: &[usize],
        buckets: usize,
        shards: &[FoldedShard],
        coins: &mut dyn Coins,
    ) -> (Run, Vec<Sent>) {
        let (plan, decoder) = self.protocol.plan().expect("only a plan is given buckets");
        let words = shards.iter().map(|shard| shard.words.clone()).collect_vec();
        let assignment = BucketAssignment::new(wanted, buckets, &words, coins);
        let queries = assignment.draw(plan, &self.code, coins);
        (Run::new(&queries, decoder.clone(), assignment.words), queries)
    }

    /// Draws a run that fetches the fold of each `wanted` block, by keys or by dense queries.
    fn draw_folds(
        &self,
        wanted: &[usize],
        shards: &[FoldedShard],
        coins: &mut dyn Coins,
    ) -> (Run, Vec<Sent>) {
        // Every run fetches as many blocks, so one that is short of them asks for block 0 as well.
        let wanted = wanted.iter().copied().pad_using(self.traffic.blocks, |_| 0).collect_vec();
        let WantedFolds { folded, blocks } = self.locate(&wanted, shards);

        if let Some((plan, decoder)) = self.protocol.plan_at(folded[0] % self.blocks_per_word())
            && let Some(queries) = self.draw_keys(plan, &folded, shards, coins)
        {
            return (Run::new(&queries, decoder.clone(), blocks), queries);
        }

        let draw = self.protocol.draw(&folded, coins);
        let queries = shards.iter().map(|shard| self.cut(&draw.queries, shard)).collect_vec();
        (Run::new(&queries, draw.decoder, blocks), queries)
    }

    /// Draws each shard's keys for the `folded` blocks. `None` if the encoding sends coefficients.
    fn draw_keys(
        &self,
        plan: &Plan,
        folded: &[usize],
        shards: &[FoldedShard],
        coins: &mut dyn Coins,
    ) -> Option<Vec<Sent>> {
        let kind = self.encoding.kind;
        let wanted_folds = folded.iter().map(|block| block / self.blocks_per_word()).collect_vec();
        shards
            .iter()
            .map(|shard| {
                kind.draw_keys(plan, &self.code, shard.folds.clone(), &wanted_folds, coins)
            })
            .collect()
    }

    /// Finds the fold of each `wanted` block.
    fn locate(&self, wanted: &[usize], shards: &[FoldedShard]) -> WantedFolds {
        let fold = self.encoding.fold;
        let per_word = self.blocks_per_word();
        let mut folded = Vec::new();
        let mut blocks = vec![None; fold * wanted.len()];
        for (index, &block) in wanted.iter().enumerate() {
            let word = block / per_word;
            let place = block % per_word;
            let shard = &shards[shards.partition_point(|shard| shard.words.end <= word)];
            let fold_in_shard = (word - shard.words.start) / fold;
            folded.push((shard.folds.start + fold_in_shard) * per_word + place);

            // A shard's last fold may be short of words, and its other sums are then zeros.
            let first_word = shard.words.start + fold_in_shard * fold;
            for (sum, word) in (0..fold).zip(first_word..shard.words.end) {
                blocks[sum * wanted.len() + index] = Some(word * per_word + place);
            }
        }
        WantedFolds { folded, blocks }
    }

    /// The number of blocks in a word, as this scheme fetches them.
    fn blocks_per_word(&self) -> usize {
        self.code.dimension() / self.traffic.block_rows(&self.code)
    }

    /// Cuts the part into `count` shards, and folds each on its own.
    fn shards(&self, count: usize) -> Vec<FoldedShard> {
        let mut shards = Vec::with_capacity(count);
        let mut start = 0;
        for shard in 0..count {
            let words = shard_words(self.words, count, shard);
            let end = start + words.len().div_ceil(self.encoding.fold);
            shards.push(FoldedShard { words, folds: start..end });
            start = end;
        }
        shards
    }

    /// The coefficients of each of the dense `queries` that belong to `shard`.
    fn cut(&self, queries: &Sent, shard: &FoldedShard) -> Sent {
        let field = self.code.field();
        let form = self.encoding.form;
        let mut by_server = Vec::with_capacity(queries.len());
        for (server, queries) in queries.iter().enumerate() {
            let per_fold = self.code.served(server).len() * form.stripes;
            let range = shard.folds.start * per_fold..shard.folds.end * per_fold;
            let cut = |query| {
                wire::shards::cut(field, form.coefficients, [query].into_iter(), range.clone())
            };
            by_server.push(queries.iter().map(cut).collect());
        }
        by_server
    }
}
