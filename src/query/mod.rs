//! The ways to tell a server `Q`, and what each takes on the wire.
//!
//! The client and the server both size a request from here. `docs/protocol.md` gives the same byte
//! for byte.

pub(crate) mod buckets;
pub mod point;

use std::{fmt, ops::Range, str::FromStr};

pub use buckets::MAX_BUCKETS;
use buckets::{Seed, TABLES};
use itertools::Itertools;

use crate::{
    error::{Error, Result, ensure, error},
    field::{Field, Form},
};

/// The most words in a fold.
pub const MAX_FOLD: usize = 1024;

/// How a lookup writes its queries.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Queries {
    /// Whichever is cheapest, of those that are private and that the servers take.
    #[default]
    Auto,
    /// A coefficient for each row, or for each fold of a compact table's short rows.
    Dense,
    /// Keys of a few hundred bytes, which the servers expand. They hide a key from single servers.
    Point,
    /// Three dense queries for all the keys, which the servers answer in one pass.
    Buckets,
}

impl Queries {
    /// All but `Auto`.
    pub(crate) const KINDS: [Self; 3] = [Self::Dense, Self::Point, Self::Buckets];
}

impl fmt::Display for Queries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Dense => "dense",
            Self::Point => "point",
            Self::Buckets => "buckets",
        })
    }
}

impl FromStr for Queries {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let all = || [Self::Auto].into_iter().chain(Self::KINDS);
        all().find(|queries| queries.to_string() == name).ok_or_else(|| {
            error!(Invalid, "there are no {name:?} queries; there are {}", all().join(", "))
        })
    }
}

/// The names of the kinds that this version of a server takes.
pub fn kinds() -> Vec<String> {
    Queries::KINDS.iter().map(Queries::to_string).collect()
}

/// What stands for a query's coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// The coefficients themselves.
    Dense,
    /// Point keys, whose expansions add up to the coefficients.
    Point {
        /// How many there are for each stripe.
        terms: usize,
    },
    /// A seed and three sets of coefficients, which give a sum for each bucket of three tables.
    Buckets {
        /// How many there are in each table.
        buckets: usize,
    },
}

impl Kind {
    /// What a user calls it.
    pub fn queries(self) -> Queries {
        match self {
            Self::Dense => Queries::Dense,
            Self::Point { .. } => Queries::Point,
            Self::Buckets { .. } => Queries::Buckets,
        }
    }
}

/// The rows that one query covers: one shard of one part of a share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent {
    /// The words held.
    pub words: usize,
    /// The rows of each.
    pub symbols: usize,
    /// The length of a row.
    pub row_bytes: usize,
}

/// The words that one of so many shards holds.
pub(crate) fn shard_words(words: usize, shards: usize, shard: usize) -> Range<usize> {
    let start = |shard: usize| (words as u128 * shard as u128 / shards as u128) as usize;
    start(shard)..start(shard + 1)
}

/// How a query is written. Sizes saturate, since a stranger may choose every factor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Encoding {
    /// The coefficients, once they are expanded.
    pub form: Form,
    /// So many adjacent words share their coefficients, and each gives a piece of the answer.
    pub fold: usize,
    /// What is sent in their place.
    pub kind: Kind,
}

impl From<Form> for Encoding {
    fn from(form: Form) -> Self {
        Self { form, fold: 1, kind: Kind::Dense }
    }
}

impl Encoding {
    /// Whether every release of the server takes it.
    pub fn is_plain(&self) -> bool {
        *self == self.form.into()
    }

    /// The number of folds. The last is filled with words of zeros.
    pub fn folds(&self, extent: Extent) -> usize {
        extent.words.div_ceil(self.fold)
    }

    /// The number of coefficients that a query stands for.
    pub fn coefficients(&self, extent: Extent) -> usize {
        self.folds(extent).saturating_mul(extent.symbols).saturating_mul(self.form.stripes)
    }

    fn dense_bytes(&self, field: &Field, extent: Extent) -> usize {
        self.form.coefficients.bytes(field, self.coefficients(extent).min(usize::MAX / 2))
    }

    /// The length of a query as it is sent.
    pub fn query_bytes(&self, field: &Field, extent: Extent) -> usize {
        match self.kind {
            Kind::Dense => self.dense_bytes(field, extent),
            Kind::Point { terms } => point::term_bytes(self.folds(extent), extent.symbols)
                .saturating_mul(self.form.stripes)
                .saturating_mul(terms),
            Kind::Buckets { .. } => self
                .dense_bytes(field, extent)
                .saturating_mul(TABLES)
                .saturating_add(size_of::<Seed>()),
        }
    }

    /// What a query counts for against a server's limits: its length, or what it expands to.
    pub fn charge(&self, field: &Field, extent: Extent) -> usize {
        let expanded = match self.kind {
            Kind::Dense | Kind::Buckets { .. } => 0,
            Kind::Point { terms } => self.dense_bytes(field, extent).saturating_mul(terms),
        };
        expanded.max(self.query_bytes(field, extent))
    }

    /// The number of pieces in an answer.
    pub fn sums(&self) -> usize {
        match self.kind {
            Kind::Buckets { buckets } => buckets.saturating_mul(TABLES),
            _ => self.fold,
        }
    }

    /// The length of an answer.
    pub fn answer_bytes(&self, field: &Field, row_bytes: usize) -> usize {
        self.form.piece_bytes(field, row_bytes).saturating_mul(self.sums())
    }

    /// Checks one query as it is sent.
    pub fn validate(&self, field: &Field, extent: Extent, query: &[u8]) -> Result<()> {
        let dense =
            |query| self.form.coefficients.validate(field, query, self.coefficients(extent));
        let (expected, found) = (self.query_bytes(field, extent), query.len());
        match self.kind {
            Kind::Dense => dense(query),
            Kind::Point { .. } => {
                ensure!(found == expected, Invalid, "its keys take {expected} bytes, not {found}");
                point::validate(self.folds(extent), extent.symbols, query)
            }
            Kind::Buckets { buckets } => {
                ensure!(
                    (1..=MAX_BUCKETS).contains(&buckets) && self.fold == 1,
                    Invalid,
                    "a table has from 1 to {MAX_BUCKETS} buckets, and no fold"
                );
                ensure!(found == expected, Invalid, "it takes {expected} bytes, not {found}");
                buckets::split(query).1.into_iter().try_for_each(dense)
            }
        }
    }
}
