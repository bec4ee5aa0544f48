//! The two ways to lay a table out.

use std::{fmt, str::FromStr};

use crate::{
    error::{Error, Result, error},
    query::MAX_FOLD,
};

/// How a table's records lie in blocks, and so what a lookup costs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Format 1: large blocks under a Merkle root. Every release of pirx reads it.
    #[default]
    Classic,
    /// Formats 2 to 4: small blocks that are each signed. A lookup in a large table moves far less.
    Compact,
}

impl Layout {
    const ALL: [Self; 2] = [Self::Classic, Self::Compact];

    /// The largest fold: the most adjacent words that a lookup reads as one. A classic
    /// table's rows are long already.
    pub(crate) fn most_fold(self) -> usize {
        if self == Self::Classic { 1 } else { MAX_FOLD }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Classic => "classic",
            Self::Compact => "compact",
        })
    }
}

impl FromStr for Layout {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|layout| layout.to_string() == name);
        found.ok_or_else(|| {
            error!(Invalid, "there is no layout {name:?}; there are classic and compact")
        })
    }
}
