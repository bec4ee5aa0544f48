//! What authenticates a part's blocks: a path to its Merkle root, or a signature under its key.

use std::ops::Range;

use ed25519_dalek::SIGNATURE_LENGTH;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Digest, Layout, PublicKey, merkle};

/// What a part's blocks are authenticated against.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Seal {
    /// A Merkle root. Each block begins with its path to it.
    Root(Digest),
    /// A public key. Each block ends with a signature of its leaf hash, which covers its
    /// number and its payload.
    Key(PublicKey),
}

impl Layout {
    /// The bytes that authenticate each block, in a part of `blocks` blocks.
    pub(crate) fn seal_bytes(self, blocks: usize) -> usize {
        match self {
            Self::Classic => merkle::path_bytes(blocks),
            Self::Compact => SIGNATURE_LENGTH,
        }
    }

    /// Where the payload lies in a block of `block_bytes` bytes, in a part of `blocks` blocks. The
    /// block must have room for its seal.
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

    /// Whether `block` is the authentic block `number` of its part. `payload` is where its payload lies.
    pub fn admits(&self, number: usize, block: &[u8], payload: Range<usize>) -> bool {
        let before = &block[..payload.start];
        let after = &block[payload.end..];
        match self {
            Self::Root(root) => merkle::climb(number, before, &block[payload]) == root.0,
            Self::Key(key) => key.verifies(merkle::leaf(number, &block[payload]).as_bytes(), after),
        }
    }
}

/// A root and a key are both written as 32 bytes in hexadecimal.
impl Serialize for Seal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Root(root) => root.serialize(serializer),
            Self::Key(key) => key.serialize(serializer),
        }
    }
}

/// A stored seal is always read as a key, since format 1 has a member of its own for the root.
impl<'de> Deserialize<'de> for Seal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        PublicKey::deserialize(deserializer).map(Self::Key)
    }
}
