//! A radix sort on disk: a bucket for each range of cells, and within it slices that fit the cache.
//! So a record costs the same to sort, however many there are.

use std::{mem, path::Path};

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{
    BuildReporter,
    fingerprints::{self, Check},
    histogram::Histogram,
    scratch::{BATCH_BYTES, Bins, ScratchFile},
    two_choice::{KeyList, WeighedKey},
};
use crate::{error::Result, table::index::CELLS};

/// Roughly the bytes that are sorted at once, which fit the cache.
const SLICE_BYTES: usize = 128 << 10;
/// A bucket larger than this holds one very heavy key, and is not worth a copy in slices.
const MAX_SLICED_BYTES: usize = 64 << 20;
/// Entries are sorted as *ranks*: numbers with the key's hash above the entry's offset, which takes
/// this many bits. So a key's records keep the input's order.
const OFFSET_BITS: u32 = 40;

/// What goes before each record in a bucket.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct RecordTag {
    pub key: WeighedKey,
    pub check: Check,
}

/// How finely the records are sorted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grain {
    /// By cell. The records of the keys that share a cell may be mixed.
    Cells,
    /// By key, which shows up two keys that have one fingerprint.
    Keys,
    /// By key, and the keys are listed too.
    ListedKeys,
}

/// The records in order, and what the sort has learned of them.
pub(super) struct SortedRecords {
    pub file: ScratchFile,
    pub histogram: Histogram,
    /// The keys, if the grain was [`Grain::ListedKeys`].
    pub keys: Option<KeyList>,
}

/// A bin for each equal range of cells, with entries of a [`RecordTag`] and a record.
pub(super) struct CellBuckets(Bins);

impl CellBuckets {
    pub fn new(folder: &Path, bytes: u64) -> Result<Self> {
        Bins::new(folder, Bins::count_for(bytes)).map(Self)
    }

    pub fn push(&mut self, tag: RecordTag, record: &[u8]) -> Result<()> {
        self.0.push(tag.key.hashed.segment(self.0.count() as u32), |bin| {
            bin.extend_from_slice(bytes_of(&tag));
            bin.extend_from_slice(record);
        })
    }

    /// Sorts the buckets, which hold this many `records`, into one file in `folder`.
    pub fn gather(
        mut self,
        folder: &Path,
        records: u64,
        grain: Grain,
        report: &mut BuildReporter,
    ) -> Result<SortedRecords> {
        let mut gathered = Gathered {
            records: ScratchFile::new(folder)?,
            histogram: Histogram::new(records),
            keys: (grain == Grain::ListedKeys).then(|| ScratchFile::new(folder)).transpose()?,
            grain,
        };

        let count = self.0.count();
        let mut unsliced = Vec::new();
        let mut bucket = Bucket::default();
        let mut next = Bucket::default();
        // The disk reads each bucket while the one before it is sorted, which takes one more turn.
        for number in 0..=count {
            let (added, read) = rayon::join(
                || gathered.add(&bucket),
                || {
                    if number < count {
                        next.read(&mut self.0, number, &mut unsliced)
                    } else {
                        Ok(())
                    }
                },
            );
            added.and(read)?;
            mem::swap(&mut bucket, &mut next);
            report.step("sorting", number as u64, count as u64);
        }
        drop(self);

        let keys = gathered.keys.map(KeyList::new).transpose()?;
        Ok(SortedRecords { file: gathered.records, histogram: gathered.histogram, keys })
    }
}

/// A bucket in memory. Its slices are ranges of cells, and each keeps the order of the input.
#[derive(Default)]
struct Bucket {
    entries: Vec<u8>,
    slice_ends: Vec<usize>,
}

impl Bucket {
    /// Replaces this bucket with bin `number`, cut into slices. `unsliced` is working space.
    fn read(&mut self, bins: &mut Bins, number: usize, unsliced: &mut Vec<u8>) -> Result<()> {
        unsliced.clear();
        bins.read(number, unsliced)?;
        if unsliced.len() > MAX_SLICED_BYTES {
            *self = Self { slice_ends: vec![unsliced.len()], entries: mem::take(unsliced) };
            return Ok(());
        }
        let slices = unsliced.len().div_ceil(SLICE_BYTES).clamp(1, CELLS as usize / bins.count());
        let all = (slices * bins.count()) as u32;
        let slice = |tag: RecordTag| tag.key.hashed.segment(all) - number * slices;

        // This is a counting sort. Each slice's end begins at its start, and moves on as it fills.
        let mut ends = vec![0; slices + 1];
        for (tag, entry) in entries(unsliced) {
            ends[slice(tag) + 1] += entry.len();
        }
        for slice in 1..slices {
            ends[slice] += ends[slice - 1];
        }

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

/// The output of the buckets that have been sorted so far.
struct Gathered {
    records: ScratchFile,
    histogram: Histogram,
    keys: Option<ScratchFile>,
    grain: Grain,
}

impl Gathered {
    /// Sorts each slice of `bucket`, and appends its records and keys.
    fn add(&mut self, bucket: &Bucket) -> Result<()> {
        let by_key = self.grain != Grain::Cells;
        let mut ranks = Vec::new();
        let mut batch = Vec::new();
        let mut keys = Vec::<WeighedKey>::new();
        let mut at = 0;
        let mut last_check = Check::default();

        for &end in &bucket.slice_ends {
            ranks.clear();
            for (tag, entry) in entries(&bucket.entries[at..end]) {
                let hashed = tag.key.hashed;
                let hash = if by_key { hashed.number() } else { hashed.cell.into() };
                ranks.push(hash << OFFSET_BITS | at as u128);
                at += entry.len();
            }
            ranks.sort_unstable();

            for rank in &ranks {
                let offset = (rank % (1 << OFFSET_BITS)) as usize;
                let (RecordTag { key, check }, entry) = first_entry(&bucket.entries[offset..]);
                self.histogram.add(key.hashed.cell, key.bytes as usize);
                match keys.last_mut().filter(|last| last.hashed == key.hashed) {
                    Some(_) if check != last_check => return Err(fingerprints::collision()),
                    Some(last) => last.bytes += key.bytes,
                    None if by_key => keys.push(key),
                    None => {}
                }
                last_check = check;
                batch.extend_from_slice(&entry[size_of::<RecordTag>()..]);
                if batch.len() >= BATCH_BYTES {
                    self.records.append(&mut batch)?;
                }
            }

            if let Some(file) = &mut self.keys {
                file.append(&mut bytemuck::pod_collect_to_vec(&keys))?;
            }
            keys.clear();
        }
        self.records.append(&mut batch)?;
        Ok(())
    }
}

/// The tag of the first entry, and that whole entry.
fn first_entry(entries: &[u8]) -> (RecordTag, &[u8]) {
    let tag: RecordTag = bytemuck::pod_read_unaligned(&entries[..size_of::<RecordTag>()]);
    (tag, &entries[..size_of::<RecordTag>() + tag.key.bytes as usize])
}

fn entries(mut rest: &[u8]) -> impl Iterator<Item = (RecordTag, &[u8])> {
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let (tag, entry) = first_entry(rest);
        rest = &rest[entry.len()..];
        Some((tag, entry))
    })
}
