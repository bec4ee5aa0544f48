//! What authenticates a part's blocks: a path to its Merkle root, or a signature under its key.

use std::ops::Range;

use ed25519_dalek::{SIGNATURE_LENGTH, Signature, VerifyingKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Digest, Layout, merkle};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Seal {
    /// Each block begins with its path to this.
    Root(Digest),
    /// Each block ends with a signature of its leaf hash, which covers its number and its payload.
    Key(VerifyingKey),
}

impl Layout {
    /// The bytes that authenticate each of so many blocks.
    pub(crate) fn seal_bytes(self, blocks: usize) -> usize {
        match self {
            Self::Classic => merkle::path_bytes(blocks),
            Self::Compact => SIGNATURE_LENGTH,
        }
    }

    /// Where the payload lies in each of so many blocks, which have room for their seals.
    pub(crate) fn payload(self, blocks: usize, block_bytes: usize) -> Range<usize> {
        match self {
            Self::Classic => self.seal_bytes(blocks)..block_bytes,
            Self::Compact => 0..block_bytes - self.seal_bytes(blocks),
        }
    }
}

impl Seal {
    pub fn layout(&self) -> Layout {
        match self {
            Self::Root(_) => Layout::Classic,
            Self::Key(_) => Layout::Compact,
        }
    }

    /// Whether `block` is the one with this number, given where its payload lies.
    pub fn admits(&self, number: usize, block: &[u8], payload: Range<usize>) -> bool {
        let (before, after) = (&block[..payload.start], &block[payload.end..]);
        match self {
            Self::Root(root) => merkle::climb(number, before, &block[payload]) == root.0,
            // Strictly: if a second signature passed, a server could turn one block's into it, and
            // learn from a success that this block was wanted.
            Self::Key(key) => Signature::from_slice(after).is_ok_and(|signature| {
                let leaf = merkle::leaf(number, &block[payload]);
                key.verify_strict(leaf.as_bytes(), &signature).is_ok()
            }),
        }
    }
}

/// A public key from its 32 bytes, unless it is one under which anybody could sign.
pub(super) fn public_key(bytes: Digest) -> Option<VerifyingKey> {
    VerifyingKey::from_bytes(bytes.0.as_bytes()).ok().filter(|key| !key.is_weak())
}

/// Either is 32 bytes in hexadecimal.
impl Serialize for Seal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Root(root) => root.serialize(serializer),
            Self::Key(key) => Digest(key.to_bytes().into()).serialize(serializer),
        }
    }
}

/// Reads a key. Format 1 has a member of its own for the root.
impl<'de> Deserialize<'de> for Seal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let key = public_key(Digest::deserialize(deserializer)?);
        key.map(Self::Key).ok_or_else(|| de::Error::custom("a part's key is no Ed25519 key"))
    }
}
