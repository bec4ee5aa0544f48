//! Compares a whole input with the table, key by key, in bounded memory.
//!
//! The table's records and the input's go into bins on disk by the hashes of their identities, at the
//! same time. Each bin then fits in memory. Records are compared by a hash under a secret key, so a change
//! is missed with a chance of 2^-64, and the base's records need not go into the bins themselves.

use std::{
    hash::{BuildHasher, RandomState},
    thread,
};

use itertools::Itertools;
use rayon::prelude::*;

use super::{Change, OldRecords, UpdateContext, depth, turnover::Presence};
use crate::{
    error::{Hint, Result, ensure},
    records::{RecordStream, Turnover},
    store::build::{
        fingerprints::{self, Check, Fingerprinter},
        ordered::Depth,
        read_ahead,
        scratch::Bins,
        spill::Spill,
    },
    table::{
        Fields, Keying, Schema, patch,
        stack::{self, Level, Overrides, Stack},
    },
};

/// The level with which the input's records are tagged, so that they sort after every layer's.
const INPUT: Level = Level(u32::MAX);
/// The bins that are in memory together, and are sorted in parallel.
const BINS_AT_ONCE: usize = 2;

/// What a bin has before each identity and record.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct ItemHeader {
    /// The bits of the identity's hash that did not choose the bin.
    hash: u32,
    /// The layer that the record is in, or [`INPUT`].
    level: Level,
    check: Check,
    /// The record's hash, by which it is compared.
    digest: [u8; 8],
    identity_bytes: u32,
    /// The length of the encoded record, which is 0 for a deletion.
    record_bytes: u32,
}

/// One entry of the table, or one record of the input, in a bin.
#[derive(Clone, Copy)]
struct Item<'a> {
    header: ItemHeader,
    identity: &'a [u8],
    /// The encoded record. It is empty for one of the base, which is only ever compared.
    record: &'a [u8],
}

/// Writes items into bins, by the hashes of their identities.
struct BinWriter<'a> {
    bins: Bins,
    hasher: &'a RandomState,
    /// Working space for a record.
    encoded: Vec<u8>,
}

impl<'a> BinWriter<'a> {
    fn new(bins: Bins, hasher: &'a RandomState) -> Self {
        Self { bins, hasher, encoded: Vec::new() }
    }

    fn push(
        &mut self,
        level: Level,
        identity: &[u8],
        check: Check,
        record: Option<&Fields>,
    ) -> Result<()> {
        self.encoded.clear();
        if let Some(record) = record {
            record.encode(&mut self.encoded);
        }
        let hash = self.hasher.hash_one(identity);
        let header = ItemHeader {
            hash: hash as u32,
            level,
            check,
            digest: self.hasher.hash_one(&self.encoded).to_ne_bytes(),
            identity_bytes: identity.len() as u32,
            record_bytes: self.encoded.len() as u32,
        };

        self.bins.push((hash >> 32) as usize % self.bins.count(), |bin| {
            bin.extend_from_slice(bytemuck::bytes_of(&header));
            bin.extend_from_slice(identity);
            if !level.is_base() {
                bin.extend_from_slice(&self.encoded);
            }
        })
    }

    /// Adds every entry of the table's `stack`, from the base up.
    fn push_table(&mut self, keying: &Keying, mut stack: impl Stack) -> Result<()> {
        stack.for_each_entry_at(Level::all(stack.height()), |entry| {
            let identity = entry.identity(keying)?;
            self.push(entry.level, &identity, Check::default(), entry.record().as_deref())
        })
    }

    /// Adds a record of the input, in the form in which it would be `spilled`.
    fn push_input(&mut self, keying: &Keying, spilled: &Fields) -> Result<()> {
        let identity = keying.identity(spilled)?;
        let check = fingerprints::check_of(keying, spilled);
        if keying.fingerprints.is_some() {
            self.push(INPUT, &identity, check, Some(&fingerprints::without_check(keying, spilled)))
        } else {
            self.push(INPUT, &identity, check, Some(spilled))
        }
    }
}

/// Both sides of the comparison. An identity has the same bin on each.
struct Binned {
    table: Bins,
    input: Bins,
}

/// The change that makes the table equal to `input`, or `None` if it is equal already. Unless
/// `may_shrink`, an input with under half the table's records is refused.
pub(super) fn run<'a>(
    context: &mut UpdateContext<'a, '_>,
    input: &mut dyn RecordStream,
    may_shrink: bool,
) -> Result<Option<Change<'a>>> {
    context.stored.verify_files(&mut context.report.progress);
    let had = context.stored.manifest.records();
    let mut turnover = Turnover { may_shrink, ..Turnover::default() };
    let change = match context.stored.manifest.schema() {
        Schema::Raw { .. } => compare_raw(context, input)?,
        _ => compare(context, input, &mut turnover)?,
    };
    input.vet_edition(&turnover)?;
    if !context.changes_secret() {
        context.report.warnings.extend(turnover.warning());
    }
    context.report.dialect = input.learned_dialect();

    let has = change.as_ref().map_or(had, |change| change.records);
    ensure!(
        may_shrink || 2 * has >= had,
        Invalid,
        hint = Hint::AllowShrink,
        "the input has {has} records, under half the table's {had}: check that it is whole, or give {hint}"
    );
    Ok(change)
}

/// Raw records take no patch, so any difference makes a new base.
fn compare_raw<'a>(
    context: &mut UpdateContext<'a, '_>,
    input: &mut dyn RecordStream,
) -> Result<Option<Change<'a>>> {
    let mut whole = context.new_base()?;
    let mut new_hash = blake3::Hasher::new();
    read_ahead::read(input, &mut context.report, |record, _| {
        new_hash.update(record.get(0));
        whole.push(record)
    })?;
    ensure!(whole.records > 0, Invalid, "the input has no records, and a table needs at least one");

    let mut old_hash = blake3::Hasher::new();
    context.stored.stack(&mut context.report.progress).read(Level::BASE, |record| {
        old_hash.update(record.get(0));
        Ok(())
    })?;
    if new_hash.finalize() == old_hash.finalize() {
        return Ok(None);
    }

    Ok(Some(Change {
        records: whole.records,
        put: whole.records,
        whole: Some(whole),
        must_rebuild: true,
        ..Change::new(context.new_entries()?)
    }))
}

/// Compares records that have keys, bin by bin.
fn compare<'a>(
    context: &mut UpdateContext<'a, '_>,
    input: &mut dyn RecordStream,
    turnover: &mut Turnover,
) -> Result<Option<Change<'a>>> {
    let keying = &context.stored.manifest.keying().clone();
    let mut binned = scatter(context, keying, input)?;
    let count = binned.input.count();
    let mut change = Change::new(context.new_entries()?);
    // Which patches should be merged depends on the size of the change. So in a stack of several, the
    // change is first worked out against them all.
    if context.most_patches() > 1 {
        change.floor = context.stored.manifest.top();
    }
    let mut removed = Removed(vec![0; context.stored.manifest.height()]);

    let mut buffers = [const { Vec::new() }; BINS_AT_ONCE];
    for first in (0..count).step_by(BINS_AT_ONCE) {
        buffers.iter_mut().for_each(Vec::clear);
        for (bin, bytes) in (first..count).zip(&mut buffers) {
            binned.table.read(bin, bytes)?;
            binned.input.read(bin, bytes)?;
        }
        for mut items in buffers.par_iter().map(|bytes| sorted(bytes)).collect::<Vec<_>>() {
            for own in items.chunk_by_mut(Item::has_identity_of) {
                change.add(keying, own, &mut removed, turnover)?;
            }
            change.must_rebuild |= context.is_large(change.entries.bytes(), change.floor);
            change.must_rebuild |=
                change.overrides_base && context.old_records == OldRecords::MustGo;
        }
        context.report.step("comparing", count.min(first + BINS_AT_ONCE) as u64, count as u64);
    }

    if change.put + change.deleted == 0 {
        return Ok(None);
    }
    let may_shrink = |level: Level| context.may_shrink(level, removed.0[level.index()]);
    // Laying the edition out as a base refuses it, if it has too many rules over one key.
    let added = Depth { rules: change.put, bytes: change.entries.bytes() };
    let may_be_too_deep = !depth::bound(&context.stored.manifest, added).is_allowed();
    let needs_whole = change.must_rebuild || may_shrink(Level::BASE) || may_be_too_deep;
    if needs_whole && context.may_be_base(change.records) {
        change.whole = Some(gather(&mut binned.input, context.new_base()?)?);
    }
    if !change.must_rebuild && !change.floor.is_base() {
        let floor = context.upkeep.floor_for(change.entries.bytes(), context.most_patches());
        let shrinking = (1..=floor.0).find(|&level| may_shrink(Level(level)));
        change.sink_to(shrinking.map_or(floor, |level| Level(level - 1)), context)?;
    }
    Ok(Some(change))
}

/// For each layer, the most bytes of any one identity that the change takes out of it.
struct Removed(Vec<usize>);

/// Puts the table's entries and the input's records into bins, each on a thread of its own.
fn scatter(
    context: &mut UpdateContext,
    keying: &Keying,
    input: &mut dyn RecordStream,
) -> Result<Binned> {
    let UpdateContext { stored, report, output, .. } = context;
    let hasher = &RandomState::new();
    let input_bytes = input.consumed().total;
    // A compressed record grows in a bin, and each has its identity too.
    let bytes = 4 * stored.manifest.table_bytes().max(input_bytes.unwrap_or(0));
    let count = Bins::count_for(bytes).max(64);
    let mut old = BinWriter::new(Bins::new(output.staging(), count)?, hasher);
    let mut new = BinWriter::new(Bins::new(output.staging(), count)?, hasher);
    let mut fingerprinter = Fingerprinter::new(keying);

    thread::scope(|scope| {
        let table = scope.spawn(|| old.push_table(keying, stored.stack(&mut drop)));
        let read = read_ahead::read(input, report, |record, _| {
            new.push_input(keying, fingerprinter.apply(record)?)
        });
        read.and(table.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    report.keyless(fingerprinter.keyless);
    Ok(Binned { table: old.bins, input: new.bins })
}

/// The items in the `bytes` of a bin.
fn items(mut bytes: &[u8]) -> impl Iterator<Item = Item<'_>> {
    std::iter::from_fn(move || {
        let header = bytes.split_off(..size_of::<ItemHeader>())?;
        let header: ItemHeader = bytemuck::pod_read_unaligned(header);
        let identity = bytes.split_off(..header.identity_bytes as usize)?;
        let length = if header.level.is_base() { 0 } else { header.record_bytes };
        Some(Item { header, identity, record: bytes.split_off(..length as usize)? })
    })
}

/// A bin's items, with those of each identity together. The sort is stable, so they stay as they
/// were written: from the base up, and then the input's.
fn sorted(bin: &[u8]) -> Vec<Item<'_>> {
    let mut items = items(bin).collect_vec();
    items
        .sort_by(|a, b| a.header.hash.cmp(&b.header.hash).then_with(|| a.identity.cmp(b.identity)));
    items
}

impl Item<'_> {
    fn has_identity_of(&self, other: &Self) -> bool {
        self.header.hash == other.header.hash && self.identity == other.identity
    }

    fn fields(mut self) -> Result<Fields> {
        let mut fields = Fields::default();
        fields.decode(&mut self.record)?;
        Ok(fields)
    }
}

/// Whether two lists have the same records in the same order.
fn are_alike(a: &[Item], b: &[Item]) -> bool {
    digests(a).eq(digests(b))
}

/// The digests of the records in `items`. A deletion has none.
fn digests(items: &[Item]) -> impl Iterator<Item = [u8; 8]> {
    items.iter().filter(|item| item.header.record_bytes > 0).map(|item| item.header.digest)
}

impl Change<'_> {
    /// Takes in all the `items` of one identity, counts it in `turnover`, and notes what of it is `removed`.
    fn add(
        &mut self,
        keying: &Keying,
        items: &mut [Item],
        removed: &mut Removed,
        turnover: &mut Turnover,
    ) -> Result<()> {
        let identity = items[0].identity;
        let input_start = items.partition_point(|item| item.header.level < INPUT);
        let (old, new) = items.split_at_mut(input_start);
        self.records += new.len() as u64;
        if !new.iter().map(|item| item.header.check).all_equal() {
            return Err(fingerprints::collision());
        }
        if identity.is_empty() {
            return self.add_keyless(old, new);
        }

        let current = stack::counting(identity, old, |item| item.header.level);
        let in_table = digests(current).next().is_some();
        turnover.count(keying, identity, Presence { in_table, in_edition: !new.is_empty() })?;
        let is_changed = !are_alike(current, new);
        if is_changed {
            self.count_change(new);
        }

        // The new patch replaces those over the floor, so it must hold whatever differs from the rest.
        let lower = &old[..old.partition_point(|item| item.header.level <= self.floor)];
        let lower = stack::counting(identity, lower, |item| item.header.level);
        if are_alike(lower, new) {
            return Ok(());
        }
        self.overrides_base |= !lower.is_empty();
        if let Some(first) = lower.first().filter(|_| is_changed) {
            let bytes = lower.iter().map(|item| item.header.record_bytes as usize).sum();
            let most = &mut removed.0[first.header.level.index()];
            *most = (*most).max(bytes);
        }
        self.add_entries(keying, identity, new)
    }

    /// Lowers the floor to `floor`, by taking in the entries that still count of the patches between.
    fn sink_to(&mut self, floor: Level, context: &mut UpdateContext) -> Result<()> {
        let keying = &context.stored.manifest.keying().clone();
        let mut overrides = Overrides::default();
        self.entries.for_each(|entry| {
            overrides.admits(INPUT, patch::identity(entry));
            Ok(())
        })?;

        let mut stack = context.stored.stack(&mut context.report.progress);
        stack.for_each_entry_at(self.floor.down_to(floor), |entry| {
            if overrides.admits(entry.level, &entry.identity(keying)?) {
                self.entries.push(entry.stored)?;
            }
            Ok(())
        })?;
        self.floor = floor;
        Ok(())
    }

    /// Takes in the records without a key. They have no order and no entry overrides them, so any
    /// change to them takes a new base.
    fn add_keyless(&mut self, old: &mut [Item], new: &mut [Item]) -> Result<()> {
        old.sort_by_key(|item| item.header.digest);
        new.sort_by_key(|item| item.header.digest);
        if !are_alike(old, new) {
            self.count_change(new);
            self.must_rebuild = true;
            return Ok(());
        }
        for item in old.iter().filter(|item| item.header.level > self.floor) {
            self.entries.push(&patch::entry(item.identity, Some(&item.fields()?)))?;
        }
        Ok(())
    }

    /// Counts an identity whose records have changed to `new`.
    fn count_change(&mut self, new: &[Item]) {
        self.put += new.len() as u64;
        self.deleted += u64::from(new.is_empty());
    }

    /// Adds the entries that give `identity` the records `new`, unless no patch will be written.
    fn add_entries(&mut self, keying: &Keying, identity: &[u8], new: &[Item]) -> Result<()> {
        if new.is_empty() {
            return self.entries.push(&patch::entry(identity, None));
        }
        if self.must_rebuild {
            return Ok(());
        }
        for item in new {
            let record = item.fields()?;
            self.largest.add(&record, || keying.label(&record))?;
            self.entries.push(&patch::entry(identity, Some(&record)))?;
        }
        Ok(())
    }
}

/// Adds every record in `bins` to `whole`.
fn gather<'a>(bins: &mut Bins, mut whole: Spill<'a>) -> Result<Spill<'a>> {
    let mut bytes = Vec::new();
    for bin in 0..bins.count() {
        bytes.clear();
        bins.read(bin, &mut bytes)?;
        for item in items(&bytes) {
            whole.push(&item.fields()?)?;
        }
    }
    Ok(whole)
}
