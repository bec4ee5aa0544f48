//! Authenticates a part's blocks, with a Merkle path or a signature in each.

use std::ops::Range;

use rayon::prelude::*;

use crate::{
    store::SecretKey,
    table::{
        Digest,
        merkle::{self, Tree},
        seal::Seal,
    },
};

/// What seals each block of one part.
pub(super) enum Sealer {
    /// The Merkle tree over the part's blocks.
    Tree(Tree),
    /// A key that signs one part's blocks and is then wiped, so that no number ever has a second block.
    Key(SecretKey),
}

impl Sealer {
    /// What the manifest holds, by which a client checks the blocks.
    pub fn seal(&self) -> Seal {
        match self {
            Self::Tree(tree) => Seal::Root(Digest(tree.root())),
            Self::Key(key) => Seal::Key(key.public()),
        }
    }

    /// Writes the path or signature into each of `blocks`, which are `block_bytes` long and
    /// numbered from `first`. `payload` is where a block's records lie within it.
    pub fn apply(
        &self,
        first: usize,
        blocks: &mut [u8],
        block_bytes: usize,
        payload: Range<usize>,
    ) {
        blocks.par_chunks_mut(block_bytes).enumerate().for_each(|(index, block)| match self {
            Self::Tree(tree) => tree.write_path(first + index, &mut block[..payload.start]),
            Self::Key(key) => {
                let leaf = merkle::leaf(first + index, &block[payload.clone()]);
                block[payload.end..].copy_from_slice(&key.sign(leaf.as_bytes()));
            }
        });
    }
}
