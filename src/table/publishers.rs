//! The publishers' keys that a client or an operator trusts.

use itertools::Itertools;

use super::{Manifest, PublicKey};
use crate::error::{Hint, Result, ensure};

/// Trusted keys, any one of which may sign a version. There is at
/// least one, and there are several while a publisher changes its key.
#[derive(Debug, Clone)]
pub(crate) struct Publishers(Vec<PublicKey>);

impl Publishers {
    /// Fails if there are no `keys`, since that must not pass for trusting everyone.
    pub fn new(keys: Vec<PublicKey>) -> Result<Self> {
        ensure!(!keys.is_empty(), Invalid, hint = Hint::Publisher, "{hint} lists no key");
        Ok(Self(keys))
    }

    /// Whether one of the keys has signed `manifest`.
    pub fn have_signed(&self, manifest: &Manifest) -> bool {
        manifest.publisher().is_some_and(|key| self.0.contains(&key))
    }

    /// Fails unless one of the keys has signed `manifest`.
    pub fn check(&self, manifest: &Manifest) -> Result<()> {
        ensure!(
            self.have_signed(manifest),
            Damaged,
            "version {} of {:?} is {}, and must be signed by {}",
            manifest.version(),
            manifest.name(),
            manifest.publisher().map_or("not signed".into(), |other| format!("signed by {other}")),
            self.0.iter().join(" or ")
        );
        Ok(())
    }
}
