//! The publisher of a manifest: its public key, its signature, and when that expires.

use std::{fmt, str::FromStr};

use ed25519_dalek::{Signature, VerifyingKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Digest;
use crate::error::{Error, Hint, Result, ensure, error};

/// What the text of a secret key begins with, so that it is never taken for a public one.
pub const SECRET_PREFIX: &str = "pirx-secret-";

/// An Ed25519 public key, written as 64 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey(pub(crate) VerifyingKey);

impl PublicKey {
    /// Whether `signature` is this key's on `message`. The check is strict: if a second signature passed, a
    /// server could turn one block's into it, and learn from a success that this block was wanted.
    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let Ok(signature) = Signature::from_slice(signature) else { return false };
        let is_right = self.0.verify_strict(message, &signature).is_ok();

        // A malformed signature is refused at once, and a server can malform that of a chosen block.
        // So a well-formed one is verified in its place, and the time does not tell which was wanted.
        let has_sound_r =
            || VerifyingKey::from_bytes(signature.r_bytes()).is_ok_and(|r| !r.is_weak());
        if !is_right && (signature.s_bytes()[31] >= 0x10 || !has_sound_r()) {
            let well_formed = Signature::from_components(self.0.to_bytes(), [1; 32]);
            std::hint::black_box(self.0.verify_strict(message, &well_formed).is_ok());
        }
        is_right
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    /// No error repeats the text, which may be a secret given by mistake.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        ensure!(
            !text.contains(SECRET_PREFIX),
            Invalid,
            hint = Hint::SecretKey,
            "that is a secret key: give the public one, which {hint} printed"
        );
        let bytes = text.parse::<blake3::Hash>().ok();
        let key = bytes.and_then(|bytes| VerifyingKey::from_bytes(bytes.as_bytes()).ok());
        // Under a weak key anybody could sign.
        key.filter(|key| !key.is_weak()).map(Self).ok_or_else(|| {
            error!(
                Invalid,
                hint = Hint::SecretKey,
                "that is no Ed25519 public key, which is 64 hexadecimal digits as {hint} prints them"
            )
        })
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&blake3::Hash::from(self.0.to_bytes()).to_hex())
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for PublicKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for PublicKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// The `publisher` member of a manifest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Publisher {
    pub key: PublicKey,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub term: Option<Term>,
    /// The signature, in two halves of 32 bytes. It is missing only from the text that is signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signature: Option<[Digest; 2]>,
}

/// When a signature was made and when it expires, in seconds since 1970.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Term {
    pub signed: u64,
    pub expires: u64,
}

impl Term {
    /// The last second of the year 9999.
    pub const LATEST: u64 = 253_402_300_799;
}
