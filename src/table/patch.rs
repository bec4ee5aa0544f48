//! How a patch stores its entries. A patch is a small layer of the keys that have changed, and
//! [`super::stack`] says how it overrides the layers below.
//!
//! An entry is an identity, which is a normalized key or a rule, and then the fields of one of its
//! records. The identity alone says that it has none.

use super::{Fields, Schema};

/// The patch's entry that gives `identity` this `record`, or with `None` deletes its records.
#[cfg(feature = "shares")]
pub(crate) fn entry(identity: &[u8], record: Option<&Fields>) -> Fields {
    [identity].into_iter().chain(record.into_iter().flat_map(Fields::iter)).collect()
}

/// The key or rule that a patch's `entry` is about.
pub(crate) fn identity(entry: &Fields) -> &[u8] {
    entry.get(0)
}

pub(super) fn is_deletion(entry: &Fields) -> bool {
    entry.len() <= 1
}

/// The record in a patch's `entry`, or `None` if the entry is a deletion.
pub(crate) fn record(entry: &Fields) -> Option<Fields> {
    (!is_deletion(entry)).then(|| entry.iter().skip(1).collect())
}

impl Schema {
    /// Whether a table of this schema can have a patch. Raw records lie by position, and have no
    /// keys to put or delete.
    pub(crate) fn takes_patches(&self) -> bool {
        !matches!(self, Self::Raw { .. })
    }
}
