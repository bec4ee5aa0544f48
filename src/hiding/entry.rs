//! From a key to its entry: the PRF's input, and the tag and the cipher that its output gives.

use aes_gcm_siv::{AeadInOut, Aes256GcmSiv, KeyInit, Nonce};

use super::prf::Output;

/// The length of the tag by which an entry is found.
pub(crate) const TAG_BYTES: usize = 16;
/// What encryption adds to a text.
pub(crate) const SEAL_BYTES: usize = 16;
/// The longest key that a hidden table holds. With a name, it stays within the PRF's 65,535 bytes.
pub(crate) const MAX_KEY_BYTES: usize = 65_000;

const LABEL: &str = "pirx hidden table 1";

/// The PRF's input for the normalized `key` of the `database`.
///
/// A key that is too long gets the input of the empty key, which no table holds either.
pub(crate) fn input(database: &str, key: &[u8]) -> Vec<u8> {
    let key = if key.len() > MAX_KEY_BYTES { &[] } else { key };
    let mut input = Vec::new();
    for part in [LABEL.as_bytes(), database.as_bytes(), key] {
        input.extend((part.len() as u16).to_be_bytes());
        input.extend(part);
    }
    input
}

/// All that it takes to find one key's entry and to open it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct EntryKey {
    pub tag: [u8; TAG_BYTES],
    record_key: [u8; 32],
}

impl EntryKey {
    pub fn new(output: &Output) -> Self {
        let tag = blake3::derive_key("pirx 2027-01-02 tag of an entry", output);
        Self {
            tag: *tag.first_chunk().expect("a tag is shorter than a derived key"),
            record_key: blake3::derive_key("pirx 2027-01-02 key of an entry", output),
        }
    }

    /// Encrypts the entry's `text`.
    #[cfg(feature = "shares")]
    pub fn seal(&self, text: Vec<u8>) -> Vec<u8> {
        Cipher::new(&self.record_key).seal(&self.tag, text)
    }

    /// The text that was `sealed`, or `None` if this key did not seal it.
    pub fn open(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        Cipher::new(&self.record_key).open(&self.tag, sealed)
    }
}

/// AES-256-GCM-SIV (RFC 8452) with a nonce of zeros.
///
/// The cipher bears a repeated nonce: it then shows only whether two texts under one key are the same.
/// That is just what an update must know, in order to leave an unchanged entry alone.
pub(crate) struct Cipher(Aes256GcmSiv);

impl Cipher {
    pub fn new(key: &[u8; 32]) -> Self {
        Self(Aes256GcmSiv::new(key.into()))
    }

    /// Encrypts `text`, and binds it to the `associated` data.
    #[cfg(feature = "shares")]
    pub fn seal(&self, associated: &[u8], mut text: Vec<u8>) -> Vec<u8> {
        let buffer = text.as_mut_slice().into();
        let seal = self.0.encrypt_inout_detached(&Nonce::default(), associated, buffer);
        text.extend(seal.expect("an entry is far below the cipher's limit of 64 GiB"));
        text
    }

    /// The text that was `sealed` with the `associated` data, if it is authentic.
    pub fn open(&self, associated: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (text, seal) = sealed.split_last_chunk::<SEAL_BYTES>()?;
        let mut text = text.to_vec();
        let buffer = text.as_mut_slice().into();
        self.0.decrypt_inout_detached(&Nonce::default(), associated, buffer, seal.into()).ok()?;
        Some(text)
    }
}
