//! The `aes` crate's AES-128, on runs of blocks.
//!
//! That crate's loop for VAES is three times as fast when all of it is inlined, which is certain only within
//! one unit of code generation. So it is instantiated here, in a crate small enough to be compiled as one.

use aes::{
    Aes128Enc,
    cipher::{Array, BlockCipherEncrypt, KeyInit},
};

/// AES-128 under one key.
pub struct Cipher(Aes128Enc);

impl Cipher {
    /// Expands the key.
    pub fn new(key: [u8; 16]) -> Self {
        Self(Aes128Enc::new(&Array(key)))
    }

    /// Encrypts each block in place, by itself.
    #[inline(never)]
    pub fn encrypt(&self, blocks: &mut [[u8; 16]]) {
        self.0.encrypt_blocks(Array::cast_slice_from_core_mut(blocks));
    }
}
