//! Takes the keys out of records on their way into a table of fingerprints.

use rand::{RngExt, rngs::StdRng};

use crate::{
    error::{Error, Result, error},
    table::{Digest, Fields, Keying, keys::Fingerprints},
};

/// The bytes in a fingerprint. With 2^32 records, a lookup finds another key's with a chance of 2^-48.
pub(super) const BYTES: usize = 10;

/// More of a key's hash than its fingerprint. It is never stored, but tells apart two keys of one input.
pub(super) type Check = [u8; 4];

/// Fingerprints of this many `bytes`, under a fresh random salt.
pub(super) fn draw(bytes: usize) -> Fingerprints {
    Fingerprints { salt: Digest(rand::make_rng::<StdRng>().random::<[u8; 32]>().into()), bytes }
}

/// The [`Check`] that follows the fingerprint in a spilled `record`. It is zero if there is none,
/// as in a record read from the shares.
pub(super) fn check_of(keying: &Keying, record: &Fields) -> Check {
    let rest = keying.fingerprint_bytes().map(|bytes| &record.get(0)[bytes..]);
    rest.and_then(|rest| rest.try_into().ok()).unwrap_or_default()
}

/// A spilled record as a patch holds it, which is without any [`Check`].
pub(super) fn without_check(keying: &Keying, record: &Fields) -> Fields {
    let first = &record.get(0)[..keying.fingerprint_bytes().unwrap_or(record.get(0).len())];
    [first].into_iter().chain(record.iter().skip(1)).collect()
}

/// The error for two keys of one input whose fingerprints agree, while their checks differ.
pub(super) fn collision() -> Error {
    error!(
        Invalid,
        "two different keys have the same fingerprint, by a rare chance: build the table again, which draws a new salt"
    )
}

/// Replaces the key of each record that it is shown, if the table stores fingerprints.
pub(super) struct Fingerprinter<'a> {
    keying: &'a Keying,
    /// The last record that it returned.
    stored: Fields,
    /// The records so far that had no key.
    pub keyless: u64,
}

impl<'a> Fingerprinter<'a> {
    pub fn new(keying: &'a Keying) -> Self {
        Self { keying, stored: Fields::default(), keyless: 0 }
    }

    /// `record` in the form that is spilled. In a table of fingerprints, its key is cut out and its
    /// fingerprint and [`Check`] come first. In any other it is unchanged.
    pub fn apply<'b>(&'b mut self, record: &'b Fields) -> Result<&'b Fields> {
        let Some(fingerprints) = &self.keying.fingerprints else { return Ok(record) };
        let hash = match &*self.keying.key(record)? {
            // A record without a key is hashed whole, so that such records do not crowd one block.
            // The first byte is not UTF-8, so no key has the same hash.
            "" => {
                self.keyless += 1;
                let mut whole = vec![0xFF];
                record.encode(&mut whole);
                fingerprints.hash(&whole)
            }
            key => fingerprints.hash(key.as_bytes()),
        };
        let first = &hash[..fingerprints.bytes + size_of::<Check>()];
        self.keying.cut_key(record, first, &mut self.stored)?;
        Ok(&self.stored)
    }
}
