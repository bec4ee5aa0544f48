//! Joins keys to put and to delete with the old patch.

use std::collections::HashMap;

use itertools::Itertools;

use super::{Change, Context, Largest};
use crate::{
    error::{Result, ensure},
    input::{Input, Tally, excerpt},
    store::build::{
        fingerprints::{self, Check, Fingerprinter},
        spill::{self, Spill},
    },
    table::patch,
};

/// What is known of a key that the new patch has, or might have.
#[derive(Default)]
struct Key {
    is_put: bool,
    is_deleted: bool,
    /// Its records in the old patch, if that has the key at all.
    in_patch: Option<usize>,
    in_base: usize,
    /// Of the key that is put, in a table of fingerprints.
    check: Check,
}

impl Key {
    fn changes(&self) -> bool {
        self.is_put || self.is_deleted
    }

    fn records_before(&self) -> usize {
        self.in_patch.unwrap_or(self.in_base)
    }
}

pub(super) struct Merge<'c, 'a, 'p> {
    context: &'c mut Context<'a, 'p>,
    /// The entries of the new patch, but for the deletions that are new.
    entries: Spill<'a>,
    /// By identity. Never the empty key, whose records replace none.
    keys: HashMap<Box<[u8]>, Key>,
    largest: Largest,
}

impl<'c, 'a, 'p> Merge<'c, 'a, 'p> {
    /// The change that puts the records of `puts` and deletes the keys in `deletes`. `None` if
    /// there are none.
    pub fn run(
        context: &'c mut Context<'a, 'p>,
        puts: Vec<Input>,
        deletes: Vec<String>,
    ) -> Result<Option<Change<'a>>> {
        let entries = context.new_entries()?;
        let mut merge =
            Self { context, entries, keys: HashMap::new(), largest: Largest::default() };
        let put = merge.read(puts, deletes)?;
        (put > 0 || !merge.keys.is_empty()).then(|| merge.join(put)).transpose()
    }

    /// Takes in the changes, and returns the number of records put.
    fn read(&mut self, puts: Vec<Input>, deletes: Vec<String>) -> Result<u64> {
        let keying = self.context.stored.manifest.keying();
        let mut others = Tally::default();
        for key in deletes {
            match keying.identity_of(&key) {
                Ok(identity) => self.keys.entry(identity.into()).or_default().is_deleted = true,
                Err(_) => others.add(|| excerpt(&key)),
            }
        }
        let what = format!("lines to delete that are no {} rule, skipped", keying.kind());
        self.context.report.warnings.extend(others.report(&what, ""));
        self.keys.remove(&[][..]);
        let mut fingerprinter = Fingerprinter::new(keying);
        for mut input in puts {
            spill::read(&mut input, &mut self.context.report, |record, _| {
                let spilled = fingerprinter.apply(record)?;
                let key = keying.identity(spilled)?;
                let check = fingerprints::check_of(keying, spilled);
                if !key.is_empty() {
                    let known = self.keys.entry((*key).into()).or_default();
                    ensure!(
                        !known.is_deleted,
                        Invalid,
                        "the key {:?} is both put and deleted: choose one",
                        keying.key(record)?
                    );
                    if known.is_put && known.check != check {
                        return Err(fingerprints::collision());
                    }
                    known.is_put = true;
                    known.check = check;
                }
                self.largest.add(record, || keying.key(record).map(Into::into))?;
                self.entries
                    .push(&patch::entry(&key, Some(&fingerprints::without_check(keying, spilled))))
            })?;
        }
        self.context.report.keyless(fingerprinter.keyless);
        Ok(self.entries.records)
    }

    fn join(mut self, put: u64) -> Result<Change<'a>> {
        self.keep_old_entries()?;
        let deletions = self.keys.iter().filter(|(_, key)| key.is_deleted);
        let deletions: u64 = deletions.map(|(name, _)| name.len() as u64 + 2).sum();
        let is_large = self.context.is_large(self.entries.bytes() + deletions);
        let removed = if is_large { 0 } else { self.add_deletions()? };
        let whole =
            (is_large || self.context.may_shrink(removed)).then(|| self.whole()).transpose()?;
        // A base needs at least one record.
        let whole = whole.filter(|whole| whole.records > 0);
        if is_large && whole.is_none() {
            self.add_deletions()?;
        }

        let changed = || self.keys.values().filter(|key| key.changes());
        let replaced: u64 = changed().map(|key| key.records_before() as u64).sum();
        let records = (self.context.stored.manifest.records() + put).saturating_sub(replaced);
        let [deleted, absent] = [true, false].map(|had| {
            changed().filter(|key| key.is_deleted && (key.records_before() > 0) == had).count()
                as u64
        });
        let Self { entries, largest, .. } = self;
        Ok(Change {
            entries,
            whole,
            must_rebuild: is_large,
            largest,
            records,
            put,
            deleted,
            absent,
        })
    }

    fn keep_old_entries(&mut self) -> Result<()> {
        self.context.stored.patch(&mut self.context.report.progress, |entry| {
            if !entry.get(0).is_empty() {
                let key = self.keys.entry(entry.get(0).into()).or_default();
                *key.in_patch.get_or_insert(0) += usize::from(entry.len() > 1);
                if key.changes() {
                    return Ok(());
                }
            }
            self.entries.push(entry)
        })
    }

    /// Adds an entry for each deleted key that the base has. Returns the most bytes that the changes
    /// take out of any one block of the base.
    fn add_deletions(&mut self) -> Result<usize> {
        let changed = self.keys.iter_mut().filter(|(_, key)| key.changes());
        let (names, keys): (Vec<&[u8]>, Vec<_>) =
            changed.map(|(name, key)| (&**name, key)).sorted_by_key(|&(name, _)| name).unzip();
        let (counts, most_bytes) = self.context.stored.count_in_base(&names)?;
        for ((name, key), count) in names.iter().zip(keys).zip(counts) {
            key.in_base = count;
            if key.is_deleted && count > 0 {
                self.entries.push(&patch::entry(name, None))?;
            }
        }
        Ok(most_bytes)
    }

    /// Every record of the new version.
    fn whole(&mut self) -> Result<Spill<'a>> {
        self.context.stored.verify_files(&mut self.context.report.progress);
        let keying = self.context.stored.manifest.keying().clone();
        self.keys.values_mut().for_each(|key| key.in_base = 0);
        let mut whole = self.context.new_base()?;
        self.entries
            .for_each(|entry| patch::record(entry).map_or(Ok(()), |record| whole.push(&record)))?;
        self.context.stored.base(&mut self.context.report.progress, |record| {
            match self.keys.get_mut(&*keying.identity(record)?) {
                Some(key) => {
                    key.in_base += 1;
                    Ok(())
                }
                None => whole.push(record),
            }
        })?;
        Ok(whole)
    }
}
