//! Fingerprints: a client knows its key, so a table may store a salted hash in its place.
//!
//! Such a record is its fingerprint, and then its fields without the key. JSON is two fields: the text
//! before the key and the text after it, each with its quote if the key is a string.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Keying, Place};
use crate::{
    error::Result,
    hiding::entry::TAG_BYTES,
    table::{Digest, Fields},
};

/// The salt and the length of a table's fingerprints: the `fingerprints` member of a manifest.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fingerprints {
    pub salt: Digest,
    pub bytes: usize,
}

impl Fingerprints {
    pub const MAX_BYTES: usize = 16;

    /// The salted hash of the normalized `key`, whose first `self.bytes` bytes are its fingerprint.
    pub fn hash(&self, key: &[u8]) -> [u8; 32] {
        blake3::keyed_hash(self.salt.0.as_bytes(), key).into()
    }
}

impl Keying {
    /// The length of the fingerprint or the tag that each stored record begins with, if it has one.
    pub fn fingerprint_bytes(&self) -> Option<usize> {
        let tag = self.is_hidden.then_some(TAG_BYTES);
        self.fingerprints.as_ref().map(|fingerprints| fingerprints.bytes).or(tag)
    }

    /// What this table stores of the normalized `key`: the key itself, or its fingerprint.
    pub fn stored<'a>(&self, key: &'a [u8]) -> Cow<'a, [u8]> {
        match &self.fingerprints {
            Some(fingerprints) => fingerprints.hash(key)[..fingerprints.bytes].to_vec().into(),
            None => key.into(),
        }
    }

    /// Replaces `stored` with `fingerprint`, and then `record` without its key.
    #[cfg(feature = "shares")]
    pub fn cut_key(&self, record: &Fields, fingerprint: &[u8], stored: &mut Fields) -> Result<()> {
        stored.clear();
        stored.push(fingerprint);
        if let Place::Member(name) = &self.place {
            let object = record.text(0)?;
            let (before, after) = super::member::around(object, name).unwrap_or((object, ""));
            stored.push(before.as_bytes());
            stored.push(after.as_bytes());
        } else {
            for (index, field) in record.iter().enumerate() {
                if index != self.key_field() {
                    stored.push(field);
                }
            }
        }
        Ok(())
    }

    /// The record `stored` with `key` put back in it, if the table holds only the key's fingerprint.
    pub fn with_key<'a>(&self, stored: &'a Fields, key: &str) -> Result<Cow<'a, Fields>> {
        if self.fingerprints.is_none() {
            return Ok(Cow::Borrowed(stored));
        }
        if let Place::Member(_) = self.place {
            let object = self.object_with_key(stored.text(1)?, stored.text(2)?, key);
            return Ok(Cow::Owned(Fields::from_iter([object.as_bytes()])));
        }
        let before = stored.iter().skip(1).take(self.key_field());
        let after = stored.iter().skip(1 + self.key_field());
        Ok(Cow::Owned(before.chain([key.as_bytes()]).chain(after).collect()))
    }

    /// The JSON object that has `key` between the texts `before` and `after`.
    fn object_with_key(&self, before: &str, after: &str, key: &str) -> String {
        let quoted = serde_json::Value::from(key).to_string();
        let bare = self.normalize(key);
        let value: &str = if after.is_empty() {
            // The record had no key.
            ""
        } else if before.ends_with('"') {
            &quoted[1..quoted.len() - 1]
        } else if serde_json::from_str::<serde::de::IgnoredAny>(&bare).is_ok() {
            // A key that was a number stays one.
            &bare
        } else {
            // An export puts a fingerprint where a number was, which must become a string.
            &quoted
        };
        [before, value, after].concat()
    }

    /// The number of the field that holds the key, in a record that is not JSON.
    fn key_field(&self) -> usize {
        if let Place::Cell(index) = self.place { index } else { 0 }
    }
}
