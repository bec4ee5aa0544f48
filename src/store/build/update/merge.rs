//! Turns keys to put and to delete into the next version's change.
//!
//! The patches' `Upkeep` chooses a *floor*: the highest layer that stays as it is. The new patch is the records
//! that are put, the entries that still count of the patches over the floor, and a deletion for each
//! deleted key that the layers up to the floor have. So those layers are read only at the changed
//! keys' blocks, unless the base is to be rebuilt.

use std::collections::{BTreeMap, HashMap};

use itertools::{Itertools, izip};

use super::{
    Change, Largest, OldRecords, UpdateContext,
    deletes::{self, Deletes},
    depth,
    feed::Changes,
};
use crate::{
    error::{Result, ensure},
    records::{Deletion, RecordStream},
    store::{
        build::{
            fingerprints::{self, Check, Fingerprinter},
            ordered::Depth,
            read_ahead,
            spill::Spill,
        },
        maintain::RecordReader,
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

    /// Notes that the layers up to the floor give the key this many `records`. That counts unless a
    /// patch over the floor has been seen to override them.
    fn set_lower_records(&mut self, records: usize, identity: &[u8]) {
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
    /// The highest layer that stays as it is.
    floor: Level,
    /// Whether a patch over the floor has a deletion that still counts.
    keeps_deletions: bool,
}

/// What the layers up to the floor have of some keys.
struct LowerCounts {
    /// The number of records that count of each key.
    records: Vec<usize>,
    /// The most bytes that those records take of any one block of the base.
    most_base_bytes: usize,
}

impl<'c, 'a, 'p> Merge<'c, 'a, 'p> {
    /// The change that puts the records of `puts` and deletes the keys in `deletes`. `None` if
    /// there are none, and the base has no old records that must go.
    pub fn run(
        context: &'c mut UpdateContext<'a, 'p>,
        puts: Vec<Box<dyn RecordStream + '_>>,
        deletes: Vec<Deletion>,
    ) -> Result<Option<Change<'a>>> {
        let mut merge = Self::new(context)?;
        let Deletes { gone, thinned, warnings } = deletes::resolve(merge.context, &deletes)?;
        merge.context.report.warnings.extend(warnings);
        for identity in gone {
            merge.keys.entry(identity.into()).or_default().is_deleted = true;
        }
        merge.read_puts(puts)?;
        merge.put_back(thinned)?;

        let put = merge.entries.records;
        if put > 0 || !merge.keys.is_empty() {
            return merge.join(put).map(Some);
        }

        let has_patch = merge.context.stored.manifest.height() > 1;
        if !has_patch || merge.context.old_records == OldRecords::MayStay {
            return Ok(None);
        }
        Ok(Some(merge.join(put)?).filter(|change| change.overrides_base))
    }

    /// The change that a feed's `changes` come to.
    pub fn of(context: &'c mut UpdateContext<'a, 'p>, changes: &Changes) -> Result<Change<'a>> {
        let mut merge = Self::new(context)?;
        let keying = merge.context.stored.manifest.keying();
        for (identity, records) in changes.iter() {
            let is_put = !records.is_empty();
            let key = KeyState { is_put, is_deleted: !is_put, ..KeyState::default() };
            merge.keys.insert(identity.into(), key);
            for record in records {
                merge.largest.add(record, || keying.label(record))?;
                merge.entries.push(&patch::entry(identity, Some(record)))?;
            }
        }
        let put = merge.entries.records;
        merge.join(put)
    }

    fn new(context: &'c mut UpdateContext<'a, 'p>) -> Result<Self> {
        Ok(Self {
            entries: context.new_entries()?,
            context,
            keys: HashMap::new(),
            largest: Largest::default(),
            floor: Level::BASE,
            keeps_deletions: false,
        })
    }

    /// Puts back the records that stay of each `thinned` identity, unless a put has replaced them all.
    fn put_back(&mut self, thinned: BTreeMap<Vec<u8>, Vec<Fields>>) -> Result<()> {
        for (identity, records) in thinned {
            let key = self.keys.entry(Box::from(&identity[..])).or_default();
            if key.is_put {
                continue;
            }
            key.is_put = true;
            for record in &records {
                self.entries.push(&patch::entry(&identity, Some(record)))?;
            }
        }
        Ok(())
    }

    /// Adds an entry for each record of `puts`.
    fn read_puts(&mut self, puts: Vec<Box<dyn RecordStream + '_>>) -> Result<()> {
        let keying = self.context.stored.manifest.keying();
        let mut fingerprinter = Fingerprinter::new(keying);
        for mut input in puts {
            read_ahead::read(input.as_mut(), &mut self.context.report, |record, _| {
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
        Ok(())
    }

    /// Joins the changes, in which `put` records were put, with the old version.
    fn join(mut self, put: u64) -> Result<Change<'a>> {
        self.check_depth()?;
        self.floor = self.choose_floor()?;
        self.keep_old_entries()?;
        let is_large = self.context.is_large(self.entry_bytes(), self.floor);
        let overrides_base =
            self.context.old_records == OldRecords::MustGo && self.may_hold_old_records()?;
        let must_rebuild = is_large || overrides_base;
        let removed_bytes = if must_rebuild { 0 } else { self.add_deletions()? };

        let mut whole = None;
        if must_rebuild || self.context.may_shrink(Level::BASE, removed_bytes) {
            whole = Some(self.whole()?).filter(|whole| self.context.may_be_base(whole.records));
        }
        if must_rebuild && whole.is_none() {
            self.add_deletions()?;
        }

        let mut replaced = 0;
        let mut deleted = 0;
        let mut absent = Vec::new();
        for (identity, key) in self.keys.into_iter().filter(|(_, key)| key.changes()) {
            replaced += key.old_records as u64;
            deleted += u64::from(key.is_deleted && key.old_records > 0);
            if key.is_deleted && key.old_records == 0 {
                absent.push(identity);
            }
        }
        Ok(Change {
            entries: self.entries,
            floor: self.floor,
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

    /// Refuses the records that are put, if they make too many rules over one key.
    fn check_depth(&mut self) -> Result<()> {
        let Self { context, entries, keys, .. } = self;
        let added = Depth { rules: entries.records, bytes: entries.bytes() };
        if added.rules > 0 && !depth::bound(&context.stored.manifest, added).is_allowed() {
            depth::check(
                context,
                |puts| add_records(entries, puts),
                |rule| keys.contains_key(rule),
            )?;
        }
        Ok(())
    }

    /// The floor that is cheapest to keep up, or a lower one if the change takes a very large record out of a patch. That
    /// patch's blocks would else keep their size, at the cost of every lookup.
    fn choose_floor(&self) -> Result<Level> {
        let UpdateContext { stored, upkeep, .. } = &*self.context;
        let floor = upkeep.floor_for(self.entry_bytes(), self.context.most_patches());
        let changed = self.keys.keys().map(|identity| &identity[..]).collect_vec();
        for level in (1..=floor.0).map(Level) {
            let block_bytes = stored.manifest.layer(level).block_bytes(stored.manifest.code());
            if self.context.may_shrink(level, block_bytes)
                && self
                    .context
                    .may_shrink(level, stored.count_in(level, &changed)?.most_block_bytes)
            {
                return Ok(Level(level.0 - 1));
            }
        }
        Ok(floor)
    }

    /// Whether a client could read a record or a key that the table no longer has, in the old layers or
    /// in the new patch. Of several patches, any may hide another's records.
    fn may_hold_old_records(&self) -> Result<bool> {
        if self.keeps_deletions || self.context.stored.manifest.height() > 2 {
            return Ok(true);
        }
        let identities = self.keys.keys().map(|identity| &identity[..]);
        let identities = identities.filter(|identity| !identity.is_empty()).collect_vec();
        let counts = self.context.stored.count_in(Level::BASE, &identities)?;
        Ok(counts.records.iter().any(Option::is_some))
    }

    /// About the bytes of the entries so far, and of one for each deleted key.
    fn entry_bytes(&self) -> u64 {
        let deleted = self.keys.iter().filter(|(_, key)| key.is_deleted);
        self.entries.bytes() + deleted.map(|(identity, _)| identity.len() as u64 + 2).sum::<u64>()
    }

    /// Copies the entries that still count from the patches over the floor.
    fn keep_old_entries(&mut self) -> Result<()> {
        let UpdateContext { stored, report, .. } = &mut *self.context;
        let keying = &stored.manifest.keying().clone();
        let merged = stored.manifest.top().down_to(self.floor).collect_vec();
        stored.verify_layers(merged.iter().copied());
        stored.stack(&mut report.progress).for_each_entry_at(merged, |entry| {
            let identity = entry.identity(keying)?;
            let key = self.keys.entry(Box::from(&identity[..])).or_default();
            if key.add_old(entry, &identity) {
                self.keeps_deletions |= !entry.has_record();
                self.entries.push(entry.stored)?;
            }
            Ok(())
        })
    }

    /// Adds an entry for each deleted key that the layers up to the floor have. Returns the most bytes
    /// that the changes take out of any one block of the base.
    fn add_deletions(&mut self) -> Result<usize> {
        let changed = self.keys.iter_mut().filter(|(_, key)| key.changes());
        let changed = changed.map(|(identity, key)| (&identity[..], key));
        // The map's order is random, and the same update must give the same shares.
        let (identities, keys): (Vec<_>, Vec<_>) =
            changed.sorted_by_key(|&(identity, _)| identity).unzip();

        let counts = LowerCounts::seek(&self.context.stored, self.floor, &identities)?;
        for (identity, key, records) in izip!(identities, keys, counts.records) {
            key.set_lower_records(records, identity);
            if key.is_deleted && records > 0 {
                self.entries.push(&patch::entry(identity, None))?;
            }
        }
        Ok(counts.most_base_bytes)
    }

    /// Every record of the new version: those of the new patch, and those that it leaves of the layers
    /// up to the floor.
    fn whole(&mut self) -> Result<Spill<'a>> {
        self.context.stored.verify_files(&mut self.context.report.progress);
        let mut whole = self.context.new_base()?;
        add_records(&mut self.entries, &mut whole)?;

        // The scan counts the lower layers' records afresh.
        for (identity, key) in &mut self.keys {
            key.set_lower_records(0, identity);
        }
        let keying = &self.context.stored.manifest.keying().clone();
        let mut stack = self.context.stored.stack(&mut self.context.report.progress);
        stack.for_each_entry_at(self.floor.downwards(), |entry| {
            let identity = entry.identity(keying)?;
            // The base overrides nothing, so its many keys need not be remembered.
            let key = if entry.level.is_base() {
                self.keys.get_mut(&identity[..])
            } else {
                Some(self.keys.entry(Box::from(&identity[..])).or_default())
            };
            if key.is_none_or(|key| key.add_old(entry, &identity))
                && let Some(record) = entry.record()
            {
                whole.push(&record)?;
            }
            Ok(())
        })?;
        Ok(whole)
    }
}

impl LowerCounts {
    /// Seeks each of `identities` from the layer at `floor` down, as far as the first that has an entry of it.
    fn seek(stored: &RecordReader, floor: Level, identities: &[&[u8]]) -> Result<Self> {
        let mut lower = Self { records: vec![0; identities.len()], most_base_bytes: 0 };
        let mut unseen = (0..identities.len()).collect_vec();
        for level in floor.downwards() {
            let sought = unseen.iter().map(|&key| identities[key]).collect_vec();
            let counts = stored.count_in(level, &sought)?;
            if level.is_base() {
                lower.most_base_bytes = counts.most_block_bytes;
            }
            for (key, records) in std::mem::take(&mut unseen).into_iter().zip(counts.records) {
                match records {
                    Some(records) => lower.records[key] = records,
                    None => unseen.push(key),
                }
            }
        }
        Ok(lower)
    }
}

/// Adds to `records` those in the patch's `entries`.
fn add_records(entries: &mut Spill, records: &mut Spill) -> Result<()> {
    entries.for_each(|entry| patch::record(entry).map_or(Ok(()), |record| records.push(&record)))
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
