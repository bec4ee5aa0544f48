//! Picks how a scheme's queries are written. Whichever way, they are the same `Q`.

use super::{Design, Setting, Traffic, choice::MAX_QUERY_BYTES};
use crate::{
    error::{Result, ensure, error},
    query::{Encoding, Extent, Kind, Queries, shard_words},
};

/// What the user asks for, and what the table and its servers allow. All of it is public.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Writing {
    pub asked: Queries,
    /// Whether `Auto` may take point queries.
    pub points: bool,
    /// The most words in a fold.
    pub fold: usize,
    pub shards: usize,
}

impl Writing {
    /// Dense queries to a whole share, which every release of the server takes.
    pub const PLAIN: Self = Self::new(Queries::Dense, 1, 1);

    /// For servers that take every kind of query.
    pub const fn new(asked: Queries, fold: usize, shards: usize) -> Self {
        Self { asked, points: true, fold, shards }
    }

    /// The encoding that moves the fewest bytes.
    pub(super) fn cheapest(
        &self,
        design: &Design,
        traffic: &Traffic,
        setting: &Setting,
    ) -> Result<Encoding> {
        let dense = self.dense(traffic, setting);
        let point = || {
            let Design::Plan(plan) = design else {
                return Err(error!(
                    Unsupported,
                    "its masks are not a plan's, so point keys cannot stand for them"
                ));
            };
            point(traffic, plan.point_terms(setting)?, setting)
        };
        match self.asked {
            Queries::Dense => Ok(dense),
            Queries::Point => point(),
            Queries::Auto => {
                let point = self.points.then(point).and_then(Result::ok);
                Ok(traffic.least([dense].into_iter().chain(point), setting))
            }
        }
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

fn point(traffic: &Traffic, terms: usize, setting: &Setting) -> Result<Encoding> {
    let Setting { code, words, row_bytes, .. } = *setting;
    let encoding = Encoding { kind: Kind::Point { terms }, ..traffic.form.into() };
    let symbols = (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0);
    let bytes = encoding.charge(code.field(), Extent { words, symbols, row_bytes });
    ensure!(
        bytes <= MAX_QUERY_BYTES,
        Unsupported,
        "one query's keys would expand to {bytes} bytes, and the limit is {MAX_QUERY_BYTES}"
    );
    Ok(encoding)
}

impl Traffic {
    /// The first of these encodings that moves the fewest bytes.
    pub fn least(
        &self,
        encodings: impl IntoIterator<Item = Encoding>,
        setting: &Setting,
    ) -> Encoding {
        let bytes = |&encoding: &Encoding| self.cost_as(encoding, setting).bytes;
        encodings.into_iter().min_by_key(bytes).expect("there is an encoding")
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
