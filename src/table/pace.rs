//! How often a table changes, and the number of patches that follows from that.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The most patches that a manifest may list. Each costs every lookup a product, so this also bounds
/// what a manifest can make a client do.
pub(crate) const MAX_PATCHES: usize = 7;

/// The usual time between two versions of a table, in milliseconds: the `pace` member of a manifest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Pace(u64);

impl Pace {
    const SLOWEST: Duration = Duration::from_secs(366 * 24 * 3600);

    /// The pace of a table that changes every `interval`, which is rounded up to milliseconds.
    #[cfg(feature = "shares")]
    pub fn new(interval: Duration) -> crate::Result<Self> {
        let pace = Self(interval.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX));
        crate::error::ensure!(
            pace.is_in_range(),
            Invalid,
            hint = crate::Hint::Pace,
            "{hint} must be above 0, and at most 366 days"
        );
        Ok(pace)
    }

    pub fn interval(self) -> Duration {
        Duration::from_millis(self.0)
    }

    pub(super) fn is_in_range(self) -> bool {
        self.0 > 0 && self.interval() <= Self::SLOWEST
    }

    /// The most patches that a publisher lays over the base. More of them make a change cheaper and
    /// every lookup dearer, so only a table that changes often has several.
    #[cfg(feature = "shares")]
    pub fn most_patches(self) -> usize {
        match self.interval().as_secs() {
            0..60 => 3,
            60..1800 => 2,
            1800.. => 1,
        }
    }
}
