//! Tables: how records lie in blocks, and the manifest that finds and authenticates a key's blocks.
//!
//! A table is a stack of *layers*: a base, and any patches over it. A layer is one or two
//! *parts*, each a run of blocks, and a key has one block in each part.
//!
//! `docs/formats.md` specifies the formats byte for byte.

mod block;
pub(crate) mod document;
pub(crate) mod fences;
pub(crate) mod fields;
mod format;
pub(crate) mod format_version;
pub(crate) mod hidden;
pub(crate) mod index;
pub(crate) mod keys;
pub(crate) mod layer;
mod layout;
pub(crate) mod manifest;
pub(crate) mod merkle;
pub(crate) mod pace;
pub(crate) mod packing;
pub(crate) mod patch;
pub(crate) mod publisher;
#[cfg(any(feature = "lookup", feature = "shares"))]
mod publishers;
mod record;
pub(crate) mod schema;
pub(crate) mod seal;
mod search;
pub(crate) mod side;
pub(crate) mod stack;
#[cfg(test)]
mod tests;

pub(crate) use block::Block;
#[cfg(feature = "shares")]
pub(crate) use block::Provenance;
pub(crate) use document::Digest;
pub(crate) use fields::Fields;
pub use format::Format;
pub(crate) use format_version::{Features, FormatVersion};
pub use keys::Match;
pub(crate) use keys::{Key, Keying};
pub(crate) use layer::{Layer, Part};
pub use layout::Layout;
pub use manifest::Manifest;
pub(crate) use pace::Pace;
pub use publisher::PublicKey;
#[cfg(any(feature = "lookup", feature = "shares"))]
pub(crate) use publishers::Publishers;
pub use record::Record;
pub use schema::Schema;
pub use search::Wanted;

/// The longest record that a build takes. A file's path does not count.
pub(crate) const MAX_RECORD_BYTES: usize = 16 << 20;
