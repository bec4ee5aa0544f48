//! Changes that a feed has accepted, and holds in memory.
//!
//! A change is read and vetted whole before it joins the others, so a bad one leaves no trace.

use std::collections::{BTreeMap, HashMap};

use rayon::prelude::*;

use super::Deletes;
use crate::{
    error::{Error, Result, ensure, error},
    records::{Deletion, ExistingTable, Records, excerpt},
    store::{
        build::{
            fingerprints::{self, Fingerprinter},
            hide::Hider,
            ordered::Depth,
        },
        maintain::RecordsByIdentity,
        secret::Signing,
    },
    table::{Fields, Keying, MAX_RECORD_BYTES},
};

/// The most bytes of keys and records in one change.
const MAX_CHANGE_BYTES: usize = 256 << 20;

/// For each identity that has changed, the records that it now has, as a patch stores them.
#[derive(Default)]
pub(in crate::store::build) struct Changes(BTreeMap<Box<[u8]>, Vec<Fields>>);

/// One change that has been read.
#[derive(Default)]
pub(super) struct ReadChange {
    pub change: Changes,
    /// The rules to delete. What they come to depends on the records that the table has.
    pub rules: Vec<Deletion>,
    pub warnings: Vec<String>,
}

impl ReadChange {
    /// Reads one change to `table`, whose versions are signed by `signing`.
    pub fn new(
        table: ExistingTable,
        signing: &Signing,
        put: Option<Records>,
        delete: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        // A hidden table's changes stay in the clear until they are committed.
        let clear = table.keying();
        let keying = if table.manifest.is_hidden() { &clear } else { table.manifest.keying() };
        let mut reader = ChangeReader { keying, signing, read: Self::default(), bytes: 0 };
        if let Some(records) = put {
            reader.put(table, records)?;
        }
        for key in delete {
            reader.delete(key.as_ref())?;
        }
        Ok(reader.read)
    }
}

impl Changes {
    /// Adds what the rules to delete of this one change come to, in a table of `keying`.
    pub(super) fn add_deletes(&mut self, keying: &Keying, deletes: Deletes) -> Result<()> {
        for identity in deletes.gone {
            if let Some(put) = self.0.entry(identity.into()).or_default().first() {
                return Err(both_put_and_deleted(&keying.key(put)?));
            }
        }
        // A put replaces all the records of its rule, so none of those stays.
        for (identity, staying) in deletes.thinned {
            self.0.entry(identity.into()).or_insert(staying);
        }
        Ok(())
    }

    /// Lays these changes over the stored `records` of `identities`.
    pub fn apply_to(&self, identities: &[&[u8]], records: &mut RecordsByIdentity) {
        for &identity in identities {
            if let Some(changed) = self.0.get(identity) {
                records.insert(identity.into(), changed.clone());
            }
        }
    }

    /// These changes to a hidden table, with a tag for each key and one entry for its records.
    pub fn hide(self, hider: &Hider) -> Result<Self> {
        let hide = |(key, records): (Box<[u8]>, Vec<Fields>)| {
            let (tag, entry) = hider.entry(&key, &records)?;
            Ok((tag.into(), Vec::from_iter(entry)))
        };
        self.0.into_par_iter().map(hide).collect::<Result<_>>().map(Self)
    }

    /// Lays the `later` changes over these.
    pub fn extend(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    /// Leaves out the changes of `identities`.
    pub fn forget(&mut self, identities: &[Box<[u8]>]) {
        for identity in identities {
            self.0.remove(identity);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, identity: &[u8]) -> bool {
        self.0.contains_key(identity)
    }

    /// The depth that the records would have if they were all rules over one key.
    pub fn most_depth(&self) -> Depth {
        let depth_of = |record: &Fields| Depth {
            rules: 1,
            bytes: (record.bytes() + 4 * record.len() + 4) as u64,
        };
        self.0.values().flatten().map(depth_of).fold(Depth::default(), |sum, depth| sum + depth)
    }

    /// Each identity and its records, of which a deleted one has none.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[Fields])> {
        self.0.iter().map(|(identity, records)| (&identity[..], &records[..]))
    }
}

/// One change, as far as it has been read.
struct ChangeReader<'a> {
    keying: &'a Keying,
    signing: &'a Signing,
    read: ReadChange,
    bytes: usize,
}

impl ChangeReader<'_> {
    fn put(&mut self, table: ExistingTable, records: Records) -> Result<()> {
        let keying = self.keying;
        let mut stream = records.into_stream();
        stream.begin_changes(table)?;

        let mut fingerprinter = Fingerprinter::new(keying);
        let mut checks = HashMap::new();
        let mut record = Fields::default();
        while stream.next_record(&mut record)? {
            record.iter().try_for_each(|field| self.admit(field))?;
            let spilled = fingerprinter.apply(&record)?;
            let identity = Box::<[u8]>::from(keying.identity(spilled)?);
            self.signing.check_absent_from(&identity)?;
            let check = fingerprints::check_of(keying, spilled);
            if *checks.entry(identity.clone()).or_insert(check) != check {
                return Err(fingerprints::collision());
            }
            let stored = fingerprints::without_check(keying, spilled);
            self.read.change.0.entry(identity).or_default().push(stored);
        }
        self.read.warnings = stream.warnings();
        Ok(())
    }

    fn delete(&mut self, key: &str) -> Result<()> {
        let shown = excerpt(key);
        ensure!(
            key.len() <= MAX_RECORD_BYTES,
            Invalid,
            "the key to delete that begins {shown} is longer than any record"
        );
        self.admit(key.as_bytes())?;
        let identity = self.keying.identity_of(key).map_err(|_| {
            error!(Invalid, "{shown} cannot be deleted, since it is no {} rule", self.keying.kind())
        })?;
        ensure!(!identity.is_empty(), Invalid, "a key to delete is empty");
        if self.keying.matching.is_some() {
            self.read.rules.push(Deletion { may_be_repeated: true, ..Deletion::new(key.into()) });
            return Ok(());
        }

        let put = self.read.change.0.entry(identity.into()).or_default();
        if put.is_empty() { Ok(()) } else { Err(both_put_and_deleted(key)) }
    }

    /// Counts a `field` of the change against the limit, and refuses it if it holds the secret key.
    fn admit(&mut self, field: &[u8]) -> Result<()> {
        self.bytes += field.len() + 1;
        ensure!(
            self.bytes <= MAX_CHANGE_BYTES,
            Invalid,
            "the change is larger than the limit of {} MiB: split it",
            MAX_CHANGE_BYTES >> 20
        );
        self.signing.check_absent_from(field)
    }
}

fn both_put_and_deleted(key: &str) -> Error {
    error!(Invalid, "the key {} is both put and deleted: choose one", excerpt(key))
}
