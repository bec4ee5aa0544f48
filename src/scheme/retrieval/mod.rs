//! A scheme that is ready to run on one part of a table: from wanted blocks to each shard's queries.

#[cfg(test)]
mod tests;

use std::{ops::Range, sync::Arc};

use itertools::Itertools;

use super::{
    Coins, Decoder, Protocol, Scheme, Setting, Traffic,
    kinds::{Sent, buckets::Placement},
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

/// The words of a shard, and the numbers of its folds.
struct Shard {
    words: Range<usize>,
    folds: Range<usize>,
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
        let fold = self.encoding.fold;
        if let Some(buckets) = self.encoding.kind.traits().buckets {
            let (plan, decoder) = self.protocol.plan().expect("only a plan is given buckets");
            let words = shards.into_iter().map(|shard| shard.words).collect_vec();
            let placement = Placement::new(wanted, buckets, &words, coins);
            let queries = placement.draw(plan, &self.code, coins);
            return (Run::new(&queries, decoder.clone(), placement.words), queries);
        }
        // Block 0 fills the last run.
        let wanted = wanted.iter().copied().pad_using(self.traffic.blocks, |_| 0).collect_vec();
        let each = self.code.dimension() / self.traffic.block_rows(&self.code);
        let mut folded = Vec::new();
        let mut blocks = vec![None; fold * wanted.len()];
        for (index, &block) in wanted.iter().enumerate() {
            let word = block / each;
            let place = block % each;
            let Shard { words, folds } = &shards[shards.partition_point(|s| s.words.end <= word)];
            let number = (word - words.start) / fold;
            folded.push((folds.start + number) * each + place);
            for (sum, word) in (0..fold).zip(words.start + number * fold..words.end) {
                blocks[sum * wanted.len() + index] = Some(word * each + place);
            }
        }
        let keys = self.protocol.plan_at(folded[0] % each).and_then(|(plan, decoder)| {
            let wanted = folded.iter().map(|block| block / each).collect_vec();
            let draw = |shard: &Shard| {
                self.encoding.kind.draw_keys(plan, &self.code, shard.folds.clone(), &wanted, coins)
            };
            Some((shards.iter().map(draw).collect::<Option<Vec<_>>>()?, decoder.clone()))
        });
        let (queries, decoder) = keys.unwrap_or_else(|| {
            let draw = self.protocol.draw(&folded, coins);
            (shards.iter().map(|shard| self.cut(&draw.queries, shard)).collect(), draw.decoder)
        });
        (Run::new(&queries, decoder, blocks), queries)
    }

    fn shards(&self, count: usize) -> Vec<Shard> {
        let mut end = 0;
        let shard = |shard| {
            let words = shard_words(self.words, count, shard);
            let start = end;
            end += words.len().div_ceil(self.encoding.fold);
            Shard { words, folds: start..end }
        };
        (0..count).map(shard).collect()
    }

    /// A shard's part of each dense query.
    fn cut(&self, queries: &Sent, Shard { folds, .. }: &Shard) -> Sent {
        let field = self.code.field();
        let form = self.encoding.form;
        let of_server = |(server, queries): (usize, &Vec<Vec<u8>>)| {
            let stride = self.code.served(server).len() * form.stripes;
            let range = folds.start * stride..folds.end * stride;
            let cut = |query| {
                wire::shards::cut(field, form.coefficients, [query].into_iter(), range.clone())
            };
            queries.iter().map(cut).collect()
        };
        queries.iter().enumerate().map(of_server).collect()
    }
}
