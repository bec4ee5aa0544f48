//! How a hidden table stores records: each key has one *entry*, which is a tag and a ciphertext.
//!
//! An entry lies in a block as a record with a fingerprint does, with the tag as its fingerprint. Its
//! text is all the key's records, as a block of format 2 has them, and then zeros.

use serde::{Deserialize, Serialize};

use super::{Fields, Keying, MAX_RECORD_BYTES, keys::Place};
use crate::{
    error::{Result, error},
    hiding::{
        entry::{EntryKey, SEAL_BYTES},
        prf::GateKey,
    },
};

/// The `hidden` member of a manifest.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Hidden {
    /// The public half of the secret that the table is hidden under.
    pub key: GateKey,
    pub padding: Padding,
}

/// The lengths to which the texts of new entries are padded, in ascending order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<usize>")]
pub(crate) struct Padding(Vec<usize>);

impl Padding {
    /// The longest text of an entry, which has room for the longest record.
    pub const MAX_BYTES: usize = 2 * MAX_RECORD_BYTES;
    const MAX_LENGTHS: usize = 8;

    #[cfg(feature = "shares")]
    pub fn lengths(&self) -> &[usize] {
        &self.0
    }
}

impl TryFrom<Vec<usize>> for Padding {
    type Error = crate::Error;

    fn try_from(lengths: Vec<usize>) -> Result<Self> {
        let is_valid = (1..=Self::MAX_LENGTHS).contains(&lengths.len())
            && [0].iter().chain(&lengths).chain(&[Self::MAX_BYTES + 1]).is_sorted_by(|a, b| a < b);
        is_valid.then_some(Self(lengths)).ok_or_else(|| {
            error!(
                Invalid,
                "a padding is from 1 to {} lengths in ascending order, each from 1 to {} bytes",
                Self::MAX_LENGTHS,
                Self::MAX_BYTES
            )
        })
    }
}

impl Hidden {
    /// The text of the entry that was `sealed` under `key`. Without an entry it is empty.
    pub(super) fn open(&self, key: &EntryKey, sealed: Option<&[u8]>) -> Result<Vec<u8>> {
        let Some(sealed) = sealed else {
            // An absent key takes as long, since a server may time the client's next request.
            std::hint::black_box(key.open(&vec![0; self.padding.0[0] + SEAL_BYTES]));
            return Ok(Vec::new());
        };
        key.open(sealed).ok_or_else(|| error!(Damaged, "the entry of a key fails to decrypt"))
    }
}

impl Keying {
    /// Appends `record` to an entry's `text`. A client knows the normalized `key`, so the key's field
    /// is left empty if it holds just that.
    #[cfg(feature = "shares")]
    pub fn write_hidden(&self, record: &Fields, key: &str, text: &mut Vec<u8>) {
        match self.whole_key_field().filter(|&index| record.get(index) == key.as_bytes()) {
            Some(index) => replaced(record, index, &[]).encode(text),
            None => record.encode(text),
        }
    }

    /// Takes the next record of the normalized `key` off an entry's `text`.
    pub fn read_hidden(&self, text: &mut &[u8], key: &str) -> Result<Option<Fields>> {
        let mut record = Fields::default();
        if !record.decode(text)? {
            return Ok(None);
        }
        Ok(Some(match self.whole_key_field().filter(|&index| record.get(index).is_empty()) {
            Some(index) => replaced(&record, index, key.as_bytes()),
            None => record,
        }))
    }

    /// The field that holds the key and nothing else. JSON has none.
    fn whole_key_field(&self) -> Option<usize> {
        match self.place {
            Place::Cell(index) => Some(index),
            Place::Path => Some(0),
            Place::Member(_) | Place::Position(_) | Place::Entry => None,
        }
    }
}

/// `record` with `field` in place of the one at `index`.
fn replaced(record: &Fields, index: usize, field: &[u8]) -> Fields {
    record.iter().enumerate().map(|(at, own)| if at == index { field } else { own }).collect()
}
