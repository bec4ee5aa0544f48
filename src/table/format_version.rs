//! The versions of the stored format, and all that depends on them.
//!
//! Other code asks a [`FormatVersion`] a question, and never compares it with a number. Each answer
//! is an exhaustive match, so a new version must answer every question and cannot change an old one.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Layout;
use crate::error::{Result, ensure, error};

/// A version of the format in which manifests and shares are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FormatVersion {
    /// The classic layout.
    V1,
    /// The compact layout.
    V2,
    /// The compact layout, with rules, compression or fingerprints.
    V3,
    /// All that, with a pace and a stack of patches, hidden records, or the oldest version that the publisher stands by.
    V4,
}

/// What a table uses, besides its layout, that not every format version can describe.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Features {
    /// Its keys are rules, such as domains or networks.
    pub rules: bool,
    /// Those rules are written in a way that format 3 does not have.
    pub later_rules: bool,
    /// Its records are compressed.
    pub compression: bool,
    /// It stores a fingerprint in place of each key.
    pub fingerprints: bool,
    /// Some of its earlier versions are withdrawn.
    pub withdrawal: bool,
    /// It says how often it changes, and may have several patches.
    pub pace: bool,
    /// Its keys and records are hidden.
    pub hidden: bool,
}

/// Where the keys that sign a table's parts come from, if the table has a publisher.
#[cfg(feature = "shares")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PartKeys {
    /// They are derived from the publisher's key, so the same records give the same shares.
    Derived,
    /// They are drawn at random and forgotten, so a stolen publisher's key cannot forge a block of
    /// a version that exists.
    Drawn,
}

impl FormatVersion {
    /// Every version that this release reads, oldest first.
    const ALL: [Self; 4] = [Self::V1, Self::V2, Self::V3, Self::V4];

    /// The version that is stored as `number`. Fails if this release cannot read it.
    pub(crate) fn from_number(number: u64) -> Result<Self> {
        ensure!(number > 0, Damaged, "it is damaged: there is no format version 0");
        let known = Self::ALL.into_iter().find(|version| u64::from(version.number()) == number);
        known.ok_or_else(|| {
            let [.., latest] = Self::ALL;
            error!(
                Unsupported,
                "it has the later format version {number}, and this pirx reads up to version {latest}: upgrade pirx"
            )
        })
    }

    /// The earliest version that can describe a table, so that the most clients can read it.
    ///
    /// Its [`Self::layout`] is not `layout` if no version has these `features` in that layout.
    pub fn needed_for(layout: Layout, features: Features) -> Self {
        match features {
            Features { withdrawal: true, .. } => Self::with_withdrawal(),
            Features { later_rules: true, .. }
            | Features { pace: true, .. }
            | Features { hidden: true, .. } => Self::V4,
            Features { rules: false, compression: false, fingerprints: false, .. } => {
                Self::first_with(layout)
            }
            Features {
                rules: _,
                compression: _,
                fingerprints: _,
                later_rules: false,
                withdrawal: false,
                pace: false,
                hidden: false,
            } => Self::V3,
        }
    }

    /// The version of every table that has withdrawn some of its versions.
    pub(crate) fn with_withdrawal() -> Self {
        Self::V4
    }

    /// The first version that had `layout`, which that layout's node files still carry.
    pub(crate) fn first_with(layout: Layout) -> Self {
        match layout {
            Layout::Classic => Self::V1,
            Layout::Compact => Self::V2,
        }
    }

    /// The number that files store.
    pub(crate) fn number(self) -> u32 {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
            Self::V3 => 3,
            Self::V4 => 4,
        }
    }

    /// The layout of every table of this version.
    pub(crate) fn layout(self) -> Layout {
        match self {
            Self::V1 => Layout::Classic,
            Self::V2 | Self::V3 | Self::V4 => Layout::Compact,
        }
    }

    /// The most records that a table may have.
    pub fn max_records(self) -> u64 {
        match self {
            Self::V1 | Self::V2 => 100_000_000,
            Self::V3 | Self::V4 => 1 << 32,
        }
    }

    /// Where the keys that sign the parts come from.
    #[cfg(feature = "shares")]
    pub(crate) fn part_keys(self) -> PartKeys {
        match self {
            Self::V1 | Self::V2 => PartKeys::Derived,
            Self::V3 | Self::V4 => PartKeys::Drawn,
        }
    }

    /// Whether a signed table may have parts whose keys are [`PartKeys::Derived`], because this
    /// version writes them so, or keeps the layers of one that does.
    #[cfg(feature = "shares")]
    pub(crate) fn may_hold_derived_keys(self) -> bool {
        match self {
            Self::V1 | Self::V3 => false,
            Self::V2 | Self::V4 => true,
        }
    }

    /// Whether stored keys may have invisible marks at their ends, which a lookup must then keep.
    pub(crate) fn keeps_marks(self) -> bool {
        match self {
            Self::V1 => true,
            Self::V2 | Self::V3 | Self::V4 => false,
        }
    }

    /// Whether a later release may add members to a document of this version. If so, an unknown
    /// member under a good checksum calls for an upgrade, and is no damage.
    pub(crate) fn may_gain_members(self) -> bool {
        match self {
            Self::V1 | Self::V2 => false,
            Self::V3 | Self::V4 => true,
        }
    }
}

impl fmt::Display for FormatVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

impl Serialize for FormatVersion {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(self.number())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_numbers_1_to_4_are_versions() {
        let read = |number| FormatVersion::from_number(number).ok().map(FormatVersion::number);
        assert_eq!([0, 1, 2, 3, 4, 5].map(read), [None, Some(1), Some(2), Some(3), Some(4), None]);
        assert_eq!(read((1 << 32) + 1), None);
    }

    #[test]
    fn a_table_gets_the_earliest_version_that_describes_it() {
        let none = Features::default();
        assert_eq!(FormatVersion::needed_for(Layout::Classic, none), FormatVersion::V1);
        assert_eq!(FormatVersion::needed_for(Layout::Compact, none), FormatVersion::V2);
        for features in [
            Features { rules: true, ..none },
            Features { compression: true, ..none },
            Features { fingerprints: true, ..none },
        ] {
            assert_eq!(FormatVersion::needed_for(Layout::Compact, features), FormatVersion::V3);
            let withdrawn = Features { withdrawal: true, ..features };
            assert_eq!(FormatVersion::needed_for(Layout::Compact, withdrawn), FormatVersion::V4);
        }
    }
}
