//! The kinds of query: their names, the one place that lists them, and the trait that each implements.

use std::{fmt, ops::Range, str::FromStr};

use itertools::Itertools;

use super::{Vector, buckets::Buckets, dense::Dense, grid::Grid, point::Point};
use crate::error::{Error, Result, error};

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
    /// Keys of a few kilobytes, which the servers expand. They hide a key at any t, where the masks are bits.
    Grid,
}

impl Queries {
    /// Every kind of query, which leaves out `Auto`.
    pub(crate) const KINDS: [Self; 4] = [Self::Dense, Self::Point, Self::Buckets, Self::Grid];
}

impl fmt::Display for Queries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Dense => "dense",
            Self::Point => "point",
            Self::Buckets => "buckets",
            Self::Grid => "grid",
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

/// A kind of query with its parameters: what is sent in place of the coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// The coefficients themselves.
    Dense,
    /// Point keys, whose expansions add up to the coefficients.
    Point {
        /// The keys for each stripe.
        terms: usize,
    },
    /// A seed and three sets of coefficients, which give a sum for each bucket of three tables.
    Buckets {
        /// The buckets in each table.
        buckets: usize,
    },
    /// Grid keys, whose expansions add up to the coefficients.
    Grid {
        /// The keys for each symbol and stripe.
        terms: usize,
        /// The seeds in each row of a key.
        seeds: usize,
    },
}

impl Kind {
    /// The kind that a request's `parameters` name: those of [`Self::parameters`], in that order.
    pub fn from_parameters(parameters: &[(&str, usize)]) -> Result<Self> {
        match *parameters {
            [] => Ok(Self::Dense),
            [("points", terms)] => Ok(Self::Point { terms }),
            [("buckets", buckets)] => Ok(Self::Buckets { buckets }),
            [("grid", terms), ("seeds", seeds)] => Ok(Self::Grid { terms, seeds }),
            _ => {
                let names = parameters.iter().map(|(name, _)| name).join(" and ");
                Err(error!(Invalid, "no kind of query has just the parameters {names}"))
            }
        }
    }

    /// Calls `ask` with this kind's [`Codec`].
    pub(super) fn with<T>(self, ask: impl FnOnce(&dyn Codec) -> T) -> T {
        match self {
            Self::Dense => ask(&Dense),
            Self::Point { terms } => ask(&Point { terms }),
            Self::Buckets { buckets } => ask(&Buckets { buckets }),
            Self::Grid { terms, seeds } => ask(&Grid { terms, seeds }),
        }
    }

    /// The properties of this kind that depend on no table.
    pub fn traits(self) -> Traits {
        self.with(|codec| codec.traits())
    }

    /// Whether a query of this kind is keys, which a server must expand to coefficients.
    pub fn has_keys(self) -> bool {
        self.traits().keys > 0
    }

    /// The URL parameters, as names and values, by which a request names this kind.
    pub fn parameters(self) -> Vec<(&'static str, usize)> {
        self.with(|codec| codec.parameters())
    }
}

/// What the planner, the server and the engine know of a kind of query.
#[derive(Debug, Clone, Copy)]
pub struct Traits {
    /// The kind's name, as a user chooses it.
    pub queries: Queries,
    /// The number of keys whose expansions add up to each coefficient, or 0 if coefficients are sent.
    pub keys: usize,
    /// The buckets in each table, if each query has a pass of its own that sums them.
    pub buckets: Option<usize>,
    /// The dense queries in a batch that take as long as one of this kind.
    pub weight: u64,
    /// Whether a query's length hardly grows with the words, so that it suits a layer of any size.
    pub is_logarithmic: bool,
}

impl Traits {
    /// The traits of dense queries, which other kinds start from.
    pub(super) const DENSE: Self =
        Self { queries: Queries::Dense, keys: 0, buckets: None, weight: 1, is_logarithmic: false };
}

/// How one kind of query stands for a [`Vector`] of coefficients. Sizes saturate.
pub(super) trait Codec {
    /// The kind's properties that depend on no table.
    fn traits(&self) -> Traits;

    /// The URL parameters by which a request names the kind.
    fn parameters(&self) -> Vec<(&'static str, usize)>;

    /// The length of a query as it is sent.
    fn query_bytes(&self, vector: &Vector) -> usize;

    /// Checks a `query` of the right length.
    fn validate(&self, vector: &Vector, query: &[u8]) -> Result<()>;

    /// Overwrites `bits` with what the keys of a valid `query` stand for. Only a kind with keys is asked.
    fn expand(&self, _vector: &Vector, _query: &[u8], _bits: &mut [u8]) {
        unreachable!("this kind of query has no keys");
    }

    /// The number of *summands* of about equal work that add up to a query's bits.
    fn summands(&self, _vector: &Vector) -> usize {
        unreachable!("this kind of query has no keys");
    }

    /// Adds these `summands` of a valid `query` to `bits`.
    fn add_summands(
        &self,
        _vector: &Vector,
        _query: &[u8],
        _summands: Range<usize>,
        _bits: &mut [u8],
    ) {
        unreachable!("this kind of query has no keys");
    }

    /// The cost of `expand`, as the bytes of share that a bit query gets through in that time. 0 if negligible.
    fn expansion_work(&self, _vector: &Vector) -> u64 {
        0
    }
}
