//! Each kind of query as the client sees it: when it may stand for a scheme's masks, and how it is drawn.
//!
//! Whichever kind is sent, the server computes the same `Q·W`.

pub(super) mod buckets;
mod grid;
mod points;

use std::{borrow::Cow, ops::Range};

use super::{Coins, Design, Plan, Setting, Traffic, choice::MAX_QUERY_BYTES};
use crate::{
    code::Code,
    error::{Result, ensure, error},
    query::{Encoding, Extent, Kind, MAX_BUCKETS, Queries},
};

/// Each server's queries to one shard.
pub(super) type Sent = Vec<Vec<Vec<u8>>>;

/// What the user asks for, and what the table and its servers allow. All of it is public.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Allowed {
    pub asked: Queries,
    /// Whether the servers take each of [`Queries::KINDS`].
    pub offered: [bool; Queries::KINDS.len()],
    /// Whether schemes are ranked as the first release ranks them: by bytes alone.
    pub ranks_by_bytes: bool,
    /// The most words in a fold, buckets in a table, and stripes.
    pub fold: usize,
    pub buckets: usize,
    pub stripes: usize,
    /// The most that one query on one part may count for, and the longest answer to it.
    pub query_bytes: usize,
    pub answer_bytes: usize,
    pub shards: usize,
}

impl Allowed {
    /// Dense queries to a whole share, which every release of the server takes.
    pub const PLAIN: Self = Self::new(Queries::Dense, 1, 1);

    /// What servers allow that take every kind of query, of any size, with folds of up to `fold` words.
    /// If `asked` is dense, schemes are ranked as the first release ranks them.
    pub const fn new(asked: Queries, fold: usize, shards: usize) -> Self {
        let offered = [true; Queries::KINDS.len()];
        let ranks_by_bytes = matches!(asked, Queries::Dense);
        let [buckets, stripes, query_bytes, answer_bytes] =
            [MAX_BUCKETS, usize::MAX, usize::MAX, usize::MAX];
        Self {
            asked,
            offered,
            ranks_by_bytes,
            fold,
            buckets,
            stripes,
            query_bytes,
            answer_bytes,
            shards,
        }
    }

    /// The most words in a fold of a table of `words`.
    fn most_fold(&self, words: usize) -> usize {
        self.fold.min(words / self.shards).max(1)
    }
}

impl Queries {
    /// Refuses a kind that could not be private in this `setting`, by any scheme.
    pub(super) fn check(self, setting: &Setting) -> Result<()> {
        match self {
            Self::Auto | Self::Dense | Self::Buckets | Self::Grid => Ok(()),
            Self::Point => points::check(setting),
        }
    }

    /// The cheapest encoding of this kind for a scheme's `design`, or why it has none.
    pub(super) fn encoding(
        self,
        design: &Design,
        traffic: &Traffic,
        setting: &Setting,
    ) -> Result<Encoding> {
        let plan = || match design {
            Design::Plan(plan) => Ok(Cow::Borrowed(plan)),
            Design::Rows(plan) => Ok(Cow::Owned(plan.for_row(0))),
            Design::Protocol(_) => Err(error!(
                Unsupported,
                "its masks are not a plan's, so {self} queries cannot stand for them"
            )),
        };
        let encoding = match self {
            Self::Auto => {
                let offered = Self::KINDS
                    .into_iter()
                    .zip(setting.allowed.offered)
                    .filter(|&(_, is_offered)| is_offered);
                return Ok(traffic.least(
                    offered.flat_map(|(kind, _)| kind.encoding(design, traffic, setting)),
                    setting,
                ));
            }
            Self::Dense => return Ok(dense(traffic, setting)),
            Self::Point => points::encoding(&*plan()?, traffic, setting),
            Self::Grid => grid::encoding(&*plan()?, traffic, setting),
            Self::Buckets => plan().and_then(|_| buckets::encoding(traffic, setting)),
        }?;
        let bytes = setting.largest_charge(encoding, 1);
        ensure!(
            bytes <= MAX_QUERY_BYTES,
            Unsupported,
            "one query would stand for {bytes} bytes, and the limit is {MAX_QUERY_BYTES}"
        );
        Ok(encoding)
    }
}

impl Kind {
    /// Draws the keys that stand for `plan`'s queries for the `wanted` folds, on the shard that holds
    /// the range `folds`. `None` for a kind that sends coefficients.
    pub(super) fn draw_keys(
        self,
        plan: &Plan,
        code: &Code,
        folds: Range<usize>,
        wanted: &[usize],
        coins: &mut dyn Coins,
    ) -> Option<Sent> {
        match self {
            Self::Dense | Self::Buckets { .. } => None,
            Self::Point { terms } => Some(plan.draw_points(code, terms, folds, wanted, coins)),
            Self::Grid { terms, seeds } => {
                Some(grid::draw(plan, code, [terms, seeds], folds, wanted, coins))
            }
        }
    }
}

/// Dense queries at their best fold, which is where a query is as long as its answer.
fn dense(traffic: &Traffic, setting: &Setting) -> Encoding {
    let plain = Encoding::from(traffic.form);
    let cost = traffic.cost_as(plain, setting);
    traffic.folded_near((cost.bytes_up / cost.bytes_down.max(1)).isqrt() as usize, plain, setting)
}

impl Traffic {
    /// The cheaper of `encoding` folded by `fold` and by one more, as far as that is allowed.
    fn folded_near(&self, fold: usize, encoding: Encoding, setting: &Setting) -> Encoding {
        let most = setting.allowed.most_fold(setting.words);
        let folded = |fold: usize| Encoding { fold: fold.clamp(1, most), ..encoding };
        self.least([fold, fold.saturating_add(1)].map(folded), setting)
    }

    /// The first of these `encodings` that has the least price, among those that fit if any does.
    pub fn least(
        &self,
        encodings: impl IntoIterator<Item = Encoding>,
        setting: &Setting,
    ) -> Encoding {
        let price = |&encoding: &Encoding| {
            (!setting.fits(encoding), self.cost_as(encoding, setting).price())
        };
        encodings.into_iter().min_by_key(price).expect("there is an encoding")
    }
}

impl Setting<'_> {
    /// What a query counts for on the server with the most symbols, in one of `shards`.
    fn largest_charge(&self, encoding: Encoding, shards: usize) -> usize {
        let Self { code, words, row_bytes, .. } = *self;
        let symbols =
            (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0);
        encoding.charge(code.field(), Extent { words: words.div_ceil(shards), symbols, row_bytes })
    }

    /// Whether the servers' limits let one query in this `encoding` through.
    pub(super) fn fits(&self, encoding: Encoding) -> bool {
        let Allowed { stripes, query_bytes, answer_bytes, shards, .. } = self.allowed;
        encoding.form.stripes <= stripes
            && self.largest_charge(encoding, shards) <= query_bytes
            && encoding.answer_bytes(self.code.field(), self.row_bytes) <= answer_bytes
    }
}
