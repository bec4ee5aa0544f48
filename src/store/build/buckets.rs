//! A radix sort on disk: a bucket for each range of cells, and within it slices that fit the cache.
//! So a record costs the same to sort, however many there are.

use std::{mem, path::Path};

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{
    Report,
    fingerprints::{self, Check},
    histogram::Histogram,
    scratch::{BATCH_BYTES, Bins, Scratch},
    two_choice::{Key, Keys},
};
use crate::{error::Result, table::index::CELLS};

const SLICE_BYTES: usize = 128 << 10;
/// A bucket larger than this holds one very heavy key, and is not worth a copy in slices.
const MAX_SLICED_BYTES: usize = 64 << 20;
/// The low bits of a rank, which hold its entry's offset.
const OFFSET_BITS: u32 = 40;

/// What goes before each record in a bucket.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Tag {
    pub key: Key,
    pub check: Check,
}

/// A bin for each equal range of cells, with entries of a [`Tag`] and a record.
pub(super) struct Buckets(Bins);

impl Buckets {
    pub fn new(folder: &Path, bytes: u64) -> Result<Self> {
        Bins::new(folder, Bins::count_for(bytes)).map(Self)
    }

    pub fn push(&mut self, tag: Tag, record: &[u8]) -> Result<()> {
        self.0.push(tag.key.hashed.segment(self.0.count() as u32), |bin| {
            bin.extend_from_slice(bytes_of(&tag));
            bin.extend_from_slice(record);
        })
    }

    /// Sorts the buckets into one file in `folder`, and returns it with its histogram. `records` is the
    /// number of records. With `parts_keys` each key's records come together, and with `lists_keys` the
    /// keys are returned too.
    pub fn gather(
        mut self,
        folder: &Path,
        records: u64,
        lists_keys: bool,
        parts_keys: bool,
        report: &mut Report,
    ) -> Result<(Scratch, Histogram, Option<Keys>)> {
        let mut sorted = Sorted {
            records: Scratch::new(folder)?,
            histogram: Histogram::new(records),
            keys: lists_keys.then(|| Scratch::new(folder)).transpose()?,
            parts_keys,
        };
        let count = self.0.count();
        let mut unsliced = Vec::new();
        let [mut bucket, mut next] = <[Bucket; 2]>::default();
        for number in 0..=count {
            // The disk reads one bucket while the one before it is sorted.
            let read = || (number < count).then(|| next.read(&mut self.0, number, &mut unsliced));
            let (added, read) = rayon::join(|| sorted.add(&bucket), read);
            added.and(read.transpose())?;
            mem::swap(&mut bucket, &mut next);
            report.step("sorting", number as u64, count as u64);
        }
        drop(self);
        Ok((sorted.records, sorted.histogram, sorted.keys.map(Keys::new).transpose()?))
    }
}

/// A bucket in memory. Its slices are ranges of cells, and each keeps the order of the input.
#[derive(Default)]
struct Bucket {
    entries: Vec<u8>,
    slice_ends: Vec<usize>,
}

impl Bucket {
    fn read(&mut self, bins: &mut Bins, number: usize, unsliced: &mut Vec<u8>) -> Result<()> {
        unsliced.clear();
        bins.read(number, unsliced)?;
        if unsliced.len() > MAX_SLICED_BYTES {
            *self = Self { slice_ends: vec![unsliced.len()], entries: mem::take(unsliced) };
            return Ok(());
        }
        let slices = unsliced.len().div_ceil(SLICE_BYTES).clamp(1, CELLS as usize / bins.count());
        let all = (slices * bins.count()) as u32;
        let slice = |tag: Tag| tag.key.hashed.segment(all) - number * slices;
        let mut ends = vec![0; slices + 1];
        entries(unsliced).for_each(|(tag, entry)| ends[slice(tag) + 1] += entry.len());
        (1..slices).for_each(|slice| ends[slice] += ends[slice - 1]);
        self.entries.resize(unsliced.len(), 0);
        for (tag, entry) in entries(unsliced) {
            let end = &mut ends[slice(tag)];
            self.entries[*end..][..entry.len()].copy_from_slice(entry);
            *end += entry.len();
        }
        ends.pop();
        self.slice_ends = ends;
        Ok(())
    }
}

/// The buckets so far, in order.
struct Sorted {
    records: Scratch,
    histogram: Histogram,
    keys: Option<Scratch>,
    parts_keys: bool,
}

impl Sorted {
    fn add(&mut self, bucket: &Bucket) -> Result<()> {
        let mut ranks = Vec::new();
        let mut batch = Vec::new();
        let mut keys = Vec::<Key>::new();
        let mut at = 0;
        let mut last_check = Check::default();
        for &end in &bucket.slice_ends {
            // A hash above an offset: sorting these keeps a key's records in the input's order.
            ranks.clear();
            for (tag, entry) in entries(&bucket.entries[at..end]) {
                let hashed = tag.key.hashed;
                let hash = if self.parts_keys { hashed.number() } else { hashed.cell.into() };
                ranks.push(hash << OFFSET_BITS | at as u128);
                at += entry.len();
            }
            ranks.sort_unstable();
            for rank in &ranks {
                let offset = (rank % (1 << OFFSET_BITS)) as usize;
                let (Tag { key, check }, entry) = first_entry(&bucket.entries[offset..]);
                self.histogram.add(key.hashed.cell, key.bytes as usize);
                match keys.last_mut().filter(|last| last.hashed == key.hashed) {
                    Some(_) if check != last_check => return Err(fingerprints::collision()),
                    Some(last) => last.bytes += key.bytes,
                    None => keys.extend(self.parts_keys.then_some(key)),
                }
                last_check = check;
                batch.extend_from_slice(&entry[size_of::<Tag>()..]);
                if batch.len() >= BATCH_BYTES {
                    self.records.append(&mut batch)?;
                }
            }
            if let Some(file) = &mut self.keys {
                file.append(&mut bytemuck::pod_collect_to_vec(&keys))?;
            }
            keys.clear();
        }
        self.records.append(&mut batch).map(drop)
    }
}

/// The tag of the first entry, and that whole entry.
fn first_entry(entries: &[u8]) -> (Tag, &[u8]) {
    let tag: Tag = bytemuck::pod_read_unaligned(&entries[..size_of::<Tag>()]);
    (tag, &entries[..size_of::<Tag>() + tag.key.bytes as usize])
}

fn entries(mut rest: &[u8]) -> impl Iterator<Item = (Tag, &[u8])> {
    std::iter::from_fn(move || {
        let first = (!rest.is_empty()).then(|| first_entry(rest))?;
        rest = &rest[first.1.len()..];
        Some(first)
    })
}
