//! The patch: a small layer with every key that has changed since the base, which it overrides.
//!
//! An *entry* is an identity, which is a normalized key or a rule, and then the fields of one of its
//! records. The identity alone says that it has none.

use super::{Fields, Schema};

/// The patch's entry that gives `identity` this `record`, or with `None` deletes its records.
#[cfg(feature = "store")]
pub(crate) fn entry(identity: &[u8], record: Option<&Fields>) -> Fields {
    [identity].into_iter().chain(record.into_iter().flat_map(Fields::iter)).collect()
}

/// The record in a patch's `entry`, or `None` if the entry is a deletion.
pub(crate) fn record(entry: &Fields) -> Option<Fields> {
    (entry.len() > 1).then(|| entry.iter().skip(1).collect())
}

impl Schema {
    /// Whether a table of this schema can have a patch. Raw records lie by position, and have no
    /// keys to put or delete.
    pub(crate) fn takes_patches(&self) -> bool {
        !matches!(self, Self::Raw { .. })
    }
}
