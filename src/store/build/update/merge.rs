//! Turns keys to put and to delete into the next version's change.
//!
//! The new patch is the records that are put, the old patch's entries that still count, and a
//! deletion for each deleted key that the base has. So the base is read only at the changed keys'
//! blocks, unless it is to be rebuilt.

use std::collections::HashMap;

use itertools::{Itertools, izip};

use super::{Change, Largest, OldRecords, UpdateContext};
use crate::{
    error::{Result, ensure},
    records::{RecordStream, Tally, excerpt},
    store::build::{
        fingerprints::{self, Check, Fingerprinter},
        spill::{self, Spill},
    },
    table::{
        Fields, Keying, patch,
        stack::{Entry, Level, Newest, Stack},
    },
};

/// What is known of a key that the new patch has, or might have.
#[derive(Default)]
struct KeyState {
    is_put: bool,
    is_deleted: bool,
    /// The check of the key that is put, in a table of fingerprints.
    check: Check,
    /// Which of the old version's layers counts for this key.
    newest: Newest,
    /// The key's records in the old version, as far as that has been read.
    old_records: usize,
}

impl KeyState {
    fn changes(&self) -> bool {
        self.is_put || self.is_deleted
    }

    /// Takes in an `entry` of the old version, and returns whether the new version keeps it.
    fn add_old(&mut self, entry: Entry, identity: &[u8]) -> bool {
        let counts = self.newest.admits(entry.level, identity);
        self.old_records += usize::from(counts && entry.has_record());
        counts && !self.changes()
    }

    /// Notes that the base has this many `records` of the key, which a patch may have overridden.
    fn set_base_records(&mut self, records: usize, identity: &[u8]) {
        if self.newest.admits(Level::BASE, identity) {
            self.old_records = records;
        }
    }
}

/// The making of one change, from keys to put and to delete.
pub(super) struct Merge<'c, 'a, 'p> {
    context: &'c mut UpdateContext<'a, 'p>,
    /// The entries of the new patch. Those of new deletions come last.
    entries: Spill<'a>,
    /// The keys by their identities. The empty key is never put or deleted: its records replace none.
    keys: HashMap<Box<[u8]>, KeyState>,
    largest: Largest,
}

impl<'c, 'a, 'p> Merge<'c, 'a, 'p> {
    /// The change that puts the records of `puts` and deletes the keys in `deletes`. `None` if
    /// there are none, and the base has no old records that must go.
    pub fn run(
        context: &'c mut UpdateContext<'a, 'p>,
        puts: Vec<Box<dyn RecordStream + '_>>,
        deletes: Vec<String>,
    ) -> Result<Option<Change<'a>>> {
        let entries = context.new_entries()?;
        let mut merge =
            Self { context, entries, keys: HashMap::new(), largest: Largest::default() };
        merge.read_deletes(deletes);
        let put = merge.read_puts(puts)?;
        if put > 0 || !merge.keys.is_empty() {
            return merge.join(put).map(Some);
        }

        let has_patch = merge.context.stored.manifest.height() > 1;
        if !has_patch || merge.context.old_records == OldRecords::MayStay {
            return Ok(None);
        }
        Ok(Some(merge.join(put)?).filter(|change| change.overrides_base))
    }

    fn read_deletes(&mut self, deletes: Vec<String>) {
        let keying = self.context.stored.manifest.keying();
        let mut others = Tally::default();
        for key in deletes {
            match keying.identity_of(&key) {
                Ok(identity) if identity.is_empty() => {}
                Ok(identity) => self.keys.entry(identity.into()).or_default().is_deleted = true,
                Err(_) => others.add(|| excerpt(&key)),
            }
        }
        let what = format!("lines to delete that are no {} rule, skipped", keying.kind());
        self.context.report.warnings.extend(others.report(&what, ""));
    }

    /// Adds an entry for each record of `puts`, and returns their number.
    fn read_puts(&mut self, puts: Vec<Box<dyn RecordStream + '_>>) -> Result<u64> {
        let keying = self.context.stored.manifest.keying();
        let mut fingerprinter = Fingerprinter::new(keying);
        for mut input in puts {
            spill::read(input.as_mut(), &mut self.context.report, |record, _| {
                let spilled = fingerprinter.apply(record)?;
                let identity = keying.identity(spilled)?;
                if !identity.is_empty() {
                    let key = self.keys.entry(Box::from(&identity[..])).or_default();
                    mark_put(key, keying, record, fingerprints::check_of(keying, spilled))?;
                }
                self.largest.add(record, || keying.key(record).map(Into::into))?;
                let stored = fingerprints::without_check(keying, spilled);
                self.entries.push(&patch::entry(&identity, Some(&stored)))
            })?;
        }
        self.context.report.keyless(fingerprinter.keyless);
        Ok(self.entries.records)
    }

    /// Joins the changes, in which `put` records were put, with the old version.
    fn join(mut self, put: u64) -> Result<Change<'a>> {
        self.keep_old_entries()?;
        let is_large = self.context.is_large(self.entries.bytes() + self.deletion_bytes());
        let overrides_base =
            self.context.old_records == OldRecords::MustGo && self.overrides_base()?;
        let must_rebuild = is_large || overrides_base;
        let removed_bytes = if must_rebuild { 0 } else { self.add_deletions()? };

        let mut whole = None;
        if must_rebuild || self.context.may_shrink(removed_bytes) {
            // A base needs at least one record, so a table without any keeps its old one.
            whole = Some(self.whole()?).filter(|whole| whole.records > 0);
        }
        if must_rebuild && whole.is_none() {
            self.add_deletions()?;
        }

        let mut replaced = 0;
        let mut deleted = 0;
        let mut absent = 0;
        for key in self.keys.values().filter(|key| key.changes()) {
            replaced += key.old_records as u64;
            deleted += u64::from(key.is_deleted && key.old_records > 0);
            absent += u64::from(key.is_deleted && key.old_records == 0);
        }
        Ok(Change {
            entries: self.entries,
            whole,
            must_rebuild,
            overrides_base,
            largest: self.largest,
            records: (self.context.stored.manifest.records() + put).saturating_sub(replaced),
            put,
            deleted,
            absent,
        })
    }

    /// Whether the base has records of any key that is changed now, or that was changed before.
    fn overrides_base(&self) -> Result<bool> {
        let identities = self.keys.keys().map(|identity| &identity[..]);
        let identities = identities.filter(|identity| !identity.is_empty()).collect_vec();
        let counts = self.context.stored.count_in_base(&identities)?;
        Ok(counts.records.iter().any(|&records| records > 0))
    }

    /// About the bytes that an entry for each deleted key would take.
    fn deletion_bytes(&self) -> u64 {
        let deleted = self.keys.iter().filter(|(_, key)| key.is_deleted);
        deleted.map(|(identity, _)| identity.len() as u64 + 2).sum()
    }

    /// Copies the entries that still count from the layers over the base.
    fn keep_old_entries(&mut self) -> Result<()> {
        let keying = &self.context.stored.manifest.keying().clone();
        let mut stack = self.context.stored.stack(&mut self.context.report.progress);
        let patches = Level::all(stack.height()).rev().filter(|level| !level.is_base());
        stack.for_each_entry_at(patches, |entry| {
            let identity = entry.identity(keying)?;
            let key = self.keys.entry(Box::from(&identity[..])).or_default();
            if key.add_old(entry, &identity) {
                self.entries.push(entry.stored)?;
            }
            Ok(())
        })
    }

    /// Adds an entry for each deleted key that the base has. Returns the most bytes that the changes
    /// take out of any one block of the base.
    fn add_deletions(&mut self) -> Result<usize> {
        let changed = self.keys.iter_mut().filter(|(_, key)| key.changes());
        let changed = changed.map(|(identity, key)| (&identity[..], key));
        // The map's order is random, and the same update must give the same shares.
        let (identities, keys): (Vec<_>, Vec<_>) =
            changed.sorted_by_key(|&(identity, _)| identity).unzip();

        let counts = self.context.stored.count_in_base(&identities)?;
        for (identity, key, records) in izip!(identities, keys, counts.records) {
            key.set_base_records(records, identity);
            if key.is_deleted && records > 0 {
                self.entries.push(&patch::entry(identity, None))?;
            }
        }
        Ok(counts.most_block_bytes)
    }

    /// Every record of the new version: those of the new patch, and those that it leaves of the base.
    fn whole(&mut self) -> Result<Spill<'a>> {
        self.context.stored.verify_files(&mut self.context.report.progress);
        let mut whole = self.context.new_base()?;
        self.entries.for_each(|entry| match patch::record(entry) {
            Some(record) => whole.push(&record),
            None => Ok(()),
        })?;

        // The scan counts the base's records afresh.
        for (identity, key) in &mut self.keys {
            key.set_base_records(0, identity);
        }
        let keying = &self.context.stored.manifest.keying().clone();
        let mut stack = self.context.stored.stack(&mut self.context.report.progress);
        stack.for_each_entry_at([Level::BASE], |entry| {
            let identity = entry.identity(keying)?;
            if self.keys.get_mut(&identity[..]).is_none_or(|key| key.add_old(entry, &identity)) {
                whole.push(entry.stored)?;
            }
            Ok(())
        })?;
        Ok(whole)
    }
}

/// Notes that `record` is put for `key`, unless that conflicts with an earlier change.
fn mark_put(key: &mut KeyState, keying: &Keying, record: &Fields, check: Check) -> Result<()> {
    ensure!(
        !key.is_deleted,
        Invalid,
        "the key {:?} is both put and deleted: choose one",
        keying.key(record)?
    );
    if key.is_put && key.check != check {
        return Err(fingerprints::collision());
    }
    key.is_put = true;
    key.check = check;
    Ok(())
}
