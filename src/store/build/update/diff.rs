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

use super::{Change, Context, Largest};
use crate::{
    error::{Hint, Result, ensure},
    input::Input,
    store::build::{
        fingerprints::{self, Check, Fingerprinter},
        scratch::Bins,
        spill::{self, Spill},
    },
    table::{Fields, Keying, Schema, patch},
};

/// Where a record comes from.
#[derive(Clone, Copy)]
enum Side {
    Base,
    Patch,
    Input,
}

/// What a bin has before each identity and record.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Tag {
    hash: u32,
    side: u32,
    check: Check,
    digest: [u8; 8],
    identity_bytes: u32,
    /// There is none for a deletion in the patch.
    record_bytes: u32,
}

/// One record in a bin.
#[derive(Clone, Copy)]
struct Item<'a> {
    tag: Tag,
    identity: &'a [u8],
    /// Empty for one of the base.
    record: &'a [u8],
}

/// Records on their way into bins.
struct Scatter<'a> {
    bins: Bins,
    hasher: &'a RandomState,
    record: Vec<u8>,
}

impl Scatter<'_> {
    fn push(
        &mut self,
        side: Side,
        identity: &[u8],
        check: Check,
        record: Option<&Fields>,
    ) -> Result<()> {
        self.record.clear();
        record.iter().for_each(|record| record.encode(&mut self.record));
        let hash = self.hasher.hash_one(identity);
        let [identity_bytes, record_bytes] =
            [identity, &self.record].map(|bytes| bytes.len() as u32);
        let digest = self.hasher.hash_one(&self.record).to_ne_bytes();
        if matches!(side, Side::Base) {
            self.record.clear();
        }
        let tag = Tag {
            hash: hash as u32,
            side: side as u32,
            check,
            digest,
            identity_bytes,
            record_bytes,
        };
        self.bins.push((hash >> 32) as usize % self.bins.count(), |bin| {
            [bytemuck::bytes_of(&tag), identity, &self.record]
                .into_iter()
                .for_each(|piece| bin.extend_from_slice(piece));
        })
    }
}

/// The change that makes the table equal to `input`, or `None` if it is equal already. Unless
/// `may_shrink`, an input with under half the table's records is refused.
pub(super) fn run<'a>(
    context: &mut Context<'a, '_>,
    mut input: Input,
    may_shrink: bool,
) -> Result<Option<Change<'a>>> {
    context.stored.verify_files(&mut context.report.progress);
    let had = context.stored.manifest.records();
    let change = match context.stored.manifest.schema() {
        Schema::Raw { .. } => compare_raw(context, &mut input)?,
        _ => compare(context, &mut input)?,
    };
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
fn compare_raw<'a>(context: &mut Context<'a, '_>, input: &mut Input) -> Result<Option<Change<'a>>> {
    let mut whole = context.new_base()?;
    let mut digests = [(); 2].map(|()| blake3::Hasher::new());
    spill::read(input, &mut context.report, |record, _| {
        digests[0].update(record.get(0));
        whole.push(record)
    })?;
    ensure!(whole.records > 0, Invalid, "the input has no records, and a table needs at least one");
    context.stored.base(&mut context.report.progress, |record| {
        digests[1].update(record.get(0));
        Ok(())
    })?;
    let entries = context.new_entries()?;
    let records = whole.records;
    let largest = Largest::default();
    let change = Change {
        entries,
        whole: Some(whole),
        must_rebuild: true,
        largest,
        records,
        put: records,
        deleted: 0,
        absent: 0,
    };
    Ok((digests[0].finalize() != digests[1].finalize()).then_some(change))
}

fn compare<'a>(context: &mut Context<'a, '_>, input: &mut Input) -> Result<Option<Change<'a>>> {
    let keying = &context.stored.manifest.keying().clone();
    let [mut old, mut new] = scatter(context, keying, input)?;
    let entries = context.new_entries()?;
    let largest = Largest::default();
    let mut change = Change {
        entries,
        whole: None,
        must_rebuild: false,
        largest,
        records: 0,
        put: 0,
        deleted: 0,
        absent: 0,
    };
    let mut buffers = [Vec::new(), Vec::new()];
    let mut removed_bytes = 0;
    let count = new.count();
    for first in (0..count).step_by(buffers.len()) {
        buffers.iter_mut().for_each(Vec::clear);
        for (bin, bytes) in (first..count).zip(&mut buffers) {
            old.read(bin, bytes).and(new.read(bin, bytes))?;
        }
        for mut items in buffers.par_iter().map(|bytes| sorted(bytes)).collect::<Vec<_>>() {
            for own in
                items.chunk_by_mut(|a, b| a.tag.hash == b.tag.hash && a.identity == b.identity)
            {
                removed_bytes = removed_bytes.max(change.add(keying, own)?);
            }
            change.must_rebuild |= context.is_large(change.entries.bytes());
        }
        context.report.step("comparing", count.min(first + buffers.len()) as u64, count as u64);
    }
    if change.put + change.deleted == 0 {
        return Ok(None);
    }
    // A base needs at least one record, so an empty input is all deletions.
    if change.records > 0 && (change.must_rebuild || context.may_shrink(removed_bytes)) {
        change.whole = Some(gather(&mut new, context.new_base()?)?);
    }
    Ok(Some(change))
}

/// The table's records in bins, and the input's.
fn scatter(context: &mut Context, keying: &Keying, input: &mut Input) -> Result<[Bins; 2]> {
    let Context { stored, report, output, .. } = context;
    let hasher = &RandomState::new();
    // A compressed record grows here, and each has its identity too.
    let count =
        Bins::count_for(4 * stored.manifest.table_bytes().max(input.progress().1.unwrap_or(0)))
            .max(64);
    let new_scatter = || {
        Bins::new(output.staging(), count).map(|bins| Scatter { bins, hasher, record: Vec::new() })
    };
    let (mut old, mut new, mut fingerprinter) =
        (new_scatter()?, new_scatter()?, Fingerprinter::new(keying));
    thread::scope(|scope| {
        let table = scope.spawn(|| {
            let check = Check::default();
            stored.base(&mut drop, |record| {
                old.push(Side::Base, &keying.identity(record)?, check, Some(record))
            })?;
            stored.patch(&mut drop, |entry| {
                old.push(Side::Patch, entry.get(0), check, patch::record(entry).as_ref())
            })
        });
        let read = spill::read(input, report, |record, _| {
            let record = fingerprinter.apply(record)?;
            let stored =
                keying.fingerprints.as_ref().map(|_| fingerprints::without_check(keying, record));
            let check = fingerprints::check_of(keying, record);
            new.push(
                Side::Input,
                &keying.identity(record)?,
                check,
                Some(stored.as_ref().unwrap_or(record)),
            )
        });
        read.and(table.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    report.keyless(fingerprinter.keyless);
    Ok([old.bins, new.bins])
}

fn items(mut bytes: &[u8]) -> impl Iterator<Item = Item<'_>> {
    std::iter::from_fn(move || {
        let tag: Tag = bytemuck::pod_read_unaligned(bytes.split_off(..size_of::<Tag>())?);
        let identity = bytes.split_off(..tag.identity_bytes as usize)?;
        let length = if tag.side == Side::Base as u32 { 0 } else { tag.record_bytes };
        Some(Item { tag, identity, record: bytes.split_off(..length as usize)? })
    })
}

/// The sort is stable, so an identity's records stay in order, and by side.
fn sorted(bin: &[u8]) -> Vec<Item<'_>> {
    let mut items = items(bin).collect_vec();
    items.sort_by(|a, b| a.tag.hash.cmp(&b.tag.hash).then_with(|| a.identity.cmp(b.identity)));
    items
}

impl Item<'_> {
    fn fields(mut self) -> Result<Fields> {
        let mut fields = Fields::default();
        fields.decode(&mut self.record).map(|_| fields)
    }
}

/// Whether two lists have the same records in the same order.
fn are_alike(a: &[Item], b: &[Item]) -> bool {
    a.iter().map(|item| item.tag.digest).eq(b.iter().map(|item| item.tag.digest))
}

impl Change<'_> {
    /// Takes in all the `items` of one identity, and returns the bytes of it that leave the base.
    fn add(&mut self, keying: &Keying, items: &mut [Item]) -> Result<usize> {
        let identity = items[0].identity;
        let [patch_start, input_start] = [Side::Patch, Side::Input]
            .map(|side| items.partition_point(|item| item.tag.side < side as u32));
        let (old, new) = items.split_at_mut(input_start);
        self.records += new.len() as u64;
        if !new.iter().map(|item| item.tag.check).all_equal() {
            return Err(fingerprints::collision());
        }
        // Records without a key replace none and have no order, so only a new base can drop one.
        let is_keyless = identity.is_empty();
        if is_keyless {
            [&mut *old, &mut *new]
                .into_iter()
                .for_each(|list| list.sort_by_key(|item| item.tag.digest));
        }
        let (base, patch) = old.split_at(patch_start);
        let current = match patch {
            _ if is_keyless => old,
            [] => base,
            [deletion] if deletion.record.is_empty() => &[],
            _ => patch,
        };
        let is_changed = !are_alike(current, new);
        self.put += if is_changed { new.len() as u64 } else { 0 };
        self.deleted += u64::from(is_changed && new.is_empty());
        if is_keyless {
            self.must_rebuild |= is_changed;
            let mut in_patch =
                old.iter().filter(|item| !is_changed && item.tag.side == Side::Patch as u32);
            return in_patch
                .try_for_each(|item| {
                    self.entries.push(&patch::entry(identity, Some(&item.fields()?)))
                })
                .map(|()| 0);
        }
        if are_alike(base, new) {
            return Ok(0);
        }
        if new.is_empty() {
            self.entries.push(&patch::entry(identity, None))?;
        }
        for item in new.iter().filter(|_| !self.must_rebuild) {
            let record = item.fields()?;
            self.largest.add(&record, || keying.label(&record))?;
            self.entries.push(&patch::entry(identity, Some(&record)))?;
        }
        Ok(if is_changed {
            base.iter().map(|item| item.tag.record_bytes as usize).sum()
        } else {
            0
        })
    }
}

/// Adds every record in `bins` to `whole`.
fn gather<'a>(bins: &mut Bins, mut whole: Spill<'a>) -> Result<Spill<'a>> {
    let mut bytes = Vec::new();
    for bin in 0..bins.count() {
        bytes.clear();
        bins.read(bin, &mut bytes)?;
        items(&bytes).try_for_each(|item| whole.push(&item.fields()?))?;
    }
    Ok(whole)
}
