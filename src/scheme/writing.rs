//! Picks how a scheme's queries are written. Whichever way, they are the same `Q`.

use std::borrow::Cow;

use super::{Design, Setting, Traffic, buckets, choice::MAX_QUERY_BYTES};
use crate::{
    error::{Result, ensure, error},
    query::{Encoding, Extent, Kind, MAX_BUCKETS, Queries, buckets::TABLES, shard_words},
};

/// The answers to one run of buckets on one part, unless the fewest buckets take more.
const BUCKET_RUN_BYTES: usize = 64 << 20;

/// What the user asks for, and what the table and its servers allow. All of it is public.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Writing {
    pub asked: Queries,
    /// Whether `Auto` may take point queries.
    pub points: bool,
    /// The most words in a fold.
    pub fold: usize,
    /// The most buckets in a table, which may be none, and the longest answer with them.
    pub buckets: usize,
    pub answer_bytes: usize,
    pub shards: usize,
}

impl Writing {
    /// Dense queries to a whole share, which every release of the server takes.
    pub const PLAIN: Self = Self::new(Queries::Dense, 1, 1);

    /// For servers that take every kind of query.
    pub const fn new(asked: Queries, fold: usize, shards: usize) -> Self {
        Self { asked, points: true, fold, buckets: MAX_BUCKETS, answer_bytes: usize::MAX, shards }
    }

    /// The encoding of the least price.
    pub(super) fn cheapest(
        &self,
        design: &Design,
        traffic: &Traffic,
        setting: &Setting,
    ) -> Result<Encoding> {
        let dense = self.dense(traffic, setting);
        let plan = |instead: &str| match design {
            Design::Plan(plan) => Ok(Cow::Borrowed(plan)),
            Design::Rows(plan) => Ok(Cow::Owned(plan.for_row(0))),
            Design::Protocol(_) => Err(error!(
                Unsupported,
                "its masks are not a plan's, so {instead} cannot stand for them"
            )),
        };
        let point = || {
            let terms = plan("point keys")?.point_terms(setting)?;
            within_limit(Encoding { kind: Kind::Point { terms }, ..traffic.form.into() }, setting)
        };
        let buckets = || plan("buckets").and_then(|_| self.buckets(traffic, setting));
        match self.asked {
            Queries::Dense => Ok(dense),
            Queries::Point => point(),
            Queries::Buckets => buckets(),
            Queries::Auto => {
                let others = [self.points.then(point), (self.buckets > 0).then(buckets)];
                Ok(traffic.least(
                    [dense].into_iter().chain(others.into_iter().flatten().flatten()),
                    setting,
                ))
            }
        }
    }

    /// Buckets for the fewest runs, of equal size, that the limits allow.
    fn buckets(&self, traffic: &Traffic, setting: &Setting) -> Result<Encoding> {
        ensure!(
            traffic.blocks == 1,
            Unsupported,
            "it fetches {} blocks at a time, and a bucket gives one",
            traffic.blocks
        );
        ensure!(!traffic.is_one_row, Unsupported, "it fetches one row, and a bucket gives a word");
        let piece = traffic.form.piece_bytes(setting.code.field(), setting.row_bytes);
        let queries = traffic.queries.iter().sum::<usize>() * self.shards;
        let room = self.answer_bytes.min(BUCKET_RUN_BYTES / queries) / piece / TABLES;
        let most = buckets::words_for(self.buckets.min(room));
        let words = match setting.wanted.min(setting.words) {
            few if few <= most => few,
            _ => setting.wanted.div_ceil(setting.wanted.div_ceil(most)),
        };
        let kind = Kind::Buckets { buckets: buckets::buckets_for(words) };
        within_limit(Encoding { kind, ..traffic.form.into() }, setting)
    }

    /// Dense queries at their best fold, which is where a query is as long as its answer.
    pub fn dense(&self, traffic: &Traffic, setting: &Setting) -> Encoding {
        let plain = Encoding::from(traffic.form);
        let cost = traffic.cost_as(plain, setting);
        let even = (cost.bytes_up / cost.bytes_down.max(1)).isqrt() as usize;
        let most = self.fold.min(setting.words / self.shards).max(1);
        let folded = |fold: usize| Encoding { fold: fold.clamp(1, most), ..plain };
        traffic.least([even, even.saturating_add(1)].map(folded), setting)
    }
}

fn within_limit(encoding: Encoding, setting: &Setting) -> Result<Encoding> {
    let Setting { code, words, row_bytes, .. } = *setting;
    let symbols = (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0);
    let bytes = encoding.charge(code.field(), Extent { words, symbols, row_bytes });
    ensure!(
        bytes <= MAX_QUERY_BYTES,
        Unsupported,
        "one query would stand for {bytes} bytes, and the limit is {MAX_QUERY_BYTES}"
    );
    Ok(encoding)
}

impl Traffic {
    /// The first of these encodings that has the least price.
    pub fn least(
        &self,
        encodings: impl IntoIterator<Item = Encoding>,
        setting: &Setting,
    ) -> Encoding {
        let price = |&encoding: &Encoding| self.cost_as(encoding, setting).price();
        encodings.into_iter().min_by_key(price).expect("there is an encoding")
    }
}

impl Setting<'_> {
    /// The table as a scheme sees it when each fold is one word. Each shard is folded on its own.
    pub(super) fn folded(&self, fold: usize) -> Self {
        let shards = self.writing.shards;
        let folds =
            (0..shards).map(|shard| shard_words(self.words, shards, shard).len().div_ceil(fold));
        Self { words: folds.sum(), ..*self }
    }
}
