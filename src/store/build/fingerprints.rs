//! Takes the keys out of records on their way into a table of fingerprints.

use rand::{RngExt, rngs::StdRng};

use crate::{
    error::{Error, Result, error},
    table::{Digest, Fields, Keying, keys::Fingerprints},
};

/// With 2^32 records, a lookup then finds another key's with a chance of 2^-48.
pub(super) const BYTES: usize = 10;

/// More of a key's hash than its fingerprint. It is never stored, but tells apart two keys of one input.
pub(super) type Check = [u8; 4];

pub(super) fn draw(bytes: usize) -> Fingerprints {
    Fingerprints { salt: Digest(rand::make_rng::<StdRng>().random::<[u8; 32]>().into()), bytes }
}

/// What follows the fingerprint in a spilled record's first field. A record from the shares has none.
pub(super) fn check_of(keying: &Keying, record: &Fields) -> Check {
    let rest = keying.fingerprint_bytes().map(|bytes| &record.get(0)[bytes..]);
    rest.and_then(|rest| rest.try_into().ok()).unwrap_or_default()
}

pub(super) fn collision() -> Error {
    error!(
        Invalid,
        "two different keys have the same fingerprint, by a rare chance: build the table again, which draws a new salt"
    )
}

pub(super) struct Fingerprinter<'a> {
    keying: &'a Keying,
    stored: Fields,
    rng: StdRng,
    pub keyless: u64,
}

impl<'a> Fingerprinter<'a> {
    pub fn new(keying: &'a Keying) -> Self {
        Self { keying, stored: Fields::default(), rng: rand::make_rng(), keyless: 0 }
    }

    /// `record` as it is spilled: as it is, or behind its fingerprint and [`Check`] and without its key.
    pub fn apply<'b>(&'b mut self, record: &'b Fields) -> Result<&'b Fields> {
        let Some(fingerprints) = &self.keying.fingerprints else { return Ok(record) };
        let hash = match &*self.keying.key(record)? {
            // No lookup finds a record without a key, so these need not crowd one block.
            "" => {
                self.keyless += 1;
                self.rng.random()
            }
            key => fingerprints.hash(key.as_bytes()),
        };
        let first = &hash[..fingerprints.bytes + size_of::<Check>()];
        self.keying.cut_key(record, first, &mut self.stored).map(|()| &self.stored)
    }
}
