//! Each kind of query as the client sees it: when it may stand for a scheme's masks, and how it is drawn.
//!
//! Whichever kind is sent, the server computes the same `Q·W`. So a kind is no new scheme: it writes the
//! queries of a certified plan in another way, and the plan's decoder reads the answers. Dense queries suit
//! every scheme, and each other kind has a module here that sizes and draws it.

pub(super) mod buckets;
mod grid;
mod points;

use std::{borrow::Cow, ops::Range};

use super::{Coins, Design, Plan, Sent, Setting, Traffic, limits::check_charge};
use crate::{
    code::Code,
    error::{Result, error},
    query::{Encoding, Kind, MAX_BUCKETS, Queries},
};

/// What the user asks for, and what the table and its servers allow. All of it is public.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Allowed {
    /// The kind of query that the user asks for.
    pub asked: Queries,
    /// Whether the servers take each of [`Queries::KINDS`].
    pub offered: [bool; Queries::KINDS.len()],
    /// Whether schemes are ranked as the first release ranks them: by bytes alone.
    pub ranks_by_bytes: bool,
    /// The most words in a fold.
    pub fold: usize,
    /// The most buckets in each table of a bucket query.
    pub buckets: usize,
    /// The most stripes that a row may be cut into.
    pub stripes: usize,
    /// The most bytes that one query on one part may count for.
    pub query_bytes: usize,
    /// The longest answer to one query on one part.
    pub answer_bytes: usize,
    /// The number of shards that each share is cut into.
    pub shards: usize,
}

impl Allowed {
    /// Dense queries to a whole share, which every release of the server takes.
    pub const PLAIN: Self = Self::new(Queries::Dense, 1, 1);

    /// What servers allow that take every kind of query, of any size, with folds of up to `fold` words.
    /// If `asked` is dense, schemes are ranked as the first release ranks them.
    pub const fn new(asked: Queries, fold: usize, shards: usize) -> Self {
        Self {
            asked,
            offered: [true; Queries::KINDS.len()],
            ranks_by_bytes: matches!(asked, Queries::Dense),
            fold,
            buckets: MAX_BUCKETS,
            stripes: usize::MAX,
            query_bytes: usize::MAX,
            answer_bytes: usize::MAX,
            shards,
        }
    }

    /// The kinds of query that the servers take.
    fn offered_kinds(&self) -> impl Iterator<Item = Queries> {
        let kinds = Queries::KINDS.into_iter().zip(self.offered);
        kinds.filter(|&(_, is_offered)| is_offered).map(|(kind, _)| kind)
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
        let encoding = match self {
            Self::Auto => {
                let kinds = setting.allowed.offered_kinds();
                let encodings =
                    kinds.filter_map(|kind| kind.encoding(design, traffic, setting).ok());
                return Ok(traffic.least(encodings, setting));
            }
            Self::Dense => return Ok(dense(traffic, setting)),
            Self::Point => {
                let plan = self.require_plan(design)?;
                points::encoding(&plan, traffic, setting)?
            }
            Self::Grid => {
                let plan = self.require_plan(design)?;
                grid::encoding(&plan, traffic, setting)?
            }
            Self::Buckets => {
                self.require_plan(design)?;
                buckets::encoding(traffic, setting)?
            }
        };
        check_charge(encoding, setting)?;
        Ok(encoding)
    }

    /// The plan that one run of `design` follows. Only a plan's masks can be written as this kind.
    fn require_plan(self, design: &Design) -> Result<Cow<'_, Plan>> {
        match design {
            Design::Plan(plan) => Ok(Cow::Borrowed(plan)),
            // Every row's plan has the same masks and one selector, so the first stands for all.
            Design::Rows(plan) => Ok(Cow::Owned(plan.for_row(0))),
            Design::Protocol(_) => Err(error!(
                Unsupported,
                "its masks are not a plan's, so {self} queries cannot stand for them"
            )),
        }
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
            Self::Point { terms } => Some(points::draw(plan, code, terms, folds, wanted, coins)),
            Self::Grid { terms, seeds } => {
                Some(grid::draw(plan, code, terms, seeds, folds, wanted, coins))
            }
        }
    }
}

/// Dense queries at their best fold. A fold of `f` divides the upload by `f` and multiplies the download
/// by `f`, so their sum is least where they are equal.
fn dense(traffic: &Traffic, setting: &Setting) -> Encoding {
    let unfolded = Encoding::from(traffic.form);
    let cost = traffic.cost_as(unfolded, setting);
    let fold = (cost.bytes_up / cost.bytes_down.max(1)).isqrt();
    traffic.folded_near(fold as usize, unfolded, setting)
}

impl Traffic {
    /// The cheaper of `encoding` folded by `fold` and by one more, as far as that is allowed. The best
    /// fold is seldom a whole number, and `fold` is that number rounded down.
    fn folded_near(&self, fold: usize, encoding: Encoding, setting: &Setting) -> Encoding {
        let most = setting.allowed.most_fold(setting.words);
        let folded = |fold: usize| Encoding { fold: fold.clamp(1, most), ..encoding };
        self.least([folded(fold), folded(fold.saturating_add(1))], setting)
    }

    /// The first of these `encodings` that has the least price. One that is within the servers' limits
    /// comes before any that is not.
    pub fn least(
        &self,
        encodings: impl IntoIterator<Item = Encoding>,
        setting: &Setting,
    ) -> Encoding {
        let rank = |&encoding: &Encoding| {
            let is_refused = !setting.fits(encoding);
            (is_refused, self.cost_as(encoding, setting).price())
        };
        encodings.into_iter().min_by_key(rank).expect("there is an encoding")
    }
}
