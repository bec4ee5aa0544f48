//! Gives a part's blocks what authenticates them.

use std::ops::Range;

use ed25519_dalek::{Signer, SigningKey};
use rand::{TryRng, rngs::SysRng};
use rayon::prelude::*;

use crate::{
    error::{Result, error},
    table::{
        Digest,
        merkle::{self, Tree},
        seal::Seal,
    },
};

pub(super) enum Sealer {
    Tree(Tree),
    /// It signs one part's blocks and is then wiped, so that no number ever has a second block.
    Key(Box<SigningKey>),
}

impl Sealer {
    pub fn random_key() -> Result<Self> {
        let mut secret = [0; 32];
        SysRng
            .try_fill_bytes(&mut secret)
            .map_err(|e| error!(Io, "the operating system gives no randomness: {e}"))?;
        Ok(Self::Key(SigningKey::from_bytes(&secret).into()))
    }

    pub fn seal(&self) -> Seal {
        match self {
            Self::Tree(tree) => Seal::Root(Digest(tree.root())),
            Self::Key(key) => Seal::Key(key.verifying_key()),
        }
    }

    /// Completes `blocks`, which are numbered from `first` and hold only their payloads.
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
                block[payload.end..].copy_from_slice(&key.sign(leaf.as_bytes()).to_bytes());
            }
        });
    }
}
