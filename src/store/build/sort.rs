//! Sorts records by the cells of their keys: first into buckets on disk, then each in memory.

use std::{ops::Range, path::Path};

use bytemuck::bytes_of;
use rayon::prelude::*;

use super::{
    Report,
    choices::{Key, Keys},
    contents::{Contents, Order},
    histogram::Histogram,
    scratch::{BATCH_BYTES, Scratch},
    spill::Spill,
};
use crate::{
    error::{Result, error},
    table::{
        Digest, Fields, Keying,
        index::{CELLS, Hashed},
        keys::Place,
    },
};

/// The most that the records of one key take together. They share a block.
const MAX_KEY_BYTES: u32 = 1 << 30;
const BATCHES_AT_ONCE: usize = 4;
const BUCKET_BYTES: u64 = 4 << 20;
/// What the buffers of all buckets hold together.
const BUFFER_BYTES: usize = 32 << 20;
const MAX_BUCKETS: u64 = 4096;

/// The records in the order of their cells, and what a shape needs to know of them. With `by_key`,
/// the keys that share a cell are kept apart, and listed.
pub(super) fn by_cell(
    mut spill: Spill,
    by_key: bool,
    folder: &Path,
    report: &mut Report,
) -> Result<(Scratch, Contents)> {
    let (salt, keying) = (spill.finish()?, &spill.keying.clone());
    let (bytes, records, input_bytes) = (spill.file.length(), spill.records, spill.input_bytes);
    let contents = |order, keys| Contents { bytes, records, input_bytes, order, keys };
    if let Place::Position(record_size) = keying.place {
        return Ok((spill.file, contents(Order::Positions { record_size }, None)));
    }
    let mut buckets = Buckets::new(folder, bytes, by_key)?;
    let heaviest_key = scatter(&mut spill, &salt, &mut buckets, report)?;
    drop(spill);
    let (sorted, histogram, keys) = buckets.gather(folder, records, report)?;
    Ok((sorted, contents(Order::Hashed { salt, histogram, heaviest_key }, keys)))
}

/// Puts each record in its bucket, and returns the key whose records weigh most.
fn scatter(
    spill: &mut Spill,
    salt: &Digest,
    buckets: &mut Buckets,
    report: &mut Report,
) -> Result<String> {
    let keying = &spill.keying;
    let mut scales = Scales { weights: vec![0; CELLS as usize], heaviest: None };
    let (mut buffers, mut keyless) = (vec![Vec::new(); BATCHES_AT_ONCE], 0);
    for ranges in spill.batches.chunks(BATCHES_AT_ONCE) {
        for (range, buffer) in ranges.iter().zip(&mut buffers) {
            buffer.clear();
            spill.file.read(range.clone(), buffer)?;
        }
        let hash = |(range, batch): (&Range<u64>, _)| hash_keys(keying, salt, range.start, batch);
        let batches = ranges.par_iter().zip(buffers.par_iter().map(Vec::as_slice));
        for hashed in batches.map(hash).collect::<Vec<_>>() {
            let (records, without_key) = hashed?;
            keyless += without_key;
            // A loop of its own, so that its cache misses overlap.
            records.iter().try_for_each(|&(key, record)| scales.add(keying, key.cell, record))?;
            records.iter().try_for_each(|&(key, record)| buckets.push(key, record))?;
        }
        report.step("hashing keys", ranges[ranges.len() - 1].end, spill.file.length());
    }
    if keyless > 0 {
        let have = if keyless == 1 { "record has" } else { "records have" };
        report.warnings.push(format!(
            "{keyless} {have} an empty key: stored and exported, but found by no lookup"
        ));
    }
    Ok(scales.heaviest.map(|(_, key)| key).unwrap_or_default())
}

/// A record after the hash of its key.
type Placed<'a> = (Hashed, &'a [u8]);

/// The records of a batch that begins at `start` in the spill, and how many have no key.
fn hash_keys<'a>(
    keying: &Keying,
    salt: &Digest,
    start: u64,
    batch: &'a [u8],
) -> Result<(Vec<Placed<'a>>, u64)> {
    let (mut records, mut keyless) = (Vec::new(), 0);
    let (mut fields, mut rest) = (Fields::default(), batch);
    while let (from, true) = (rest, fields.decode(&mut rest)?) {
        let key = keying.key(&fields)?;
        // No lookup finds a record without a key, so these need not crowd one block.
        let place = (start + (batch.len() - from.len()) as u64).to_le_bytes();
        let hashed = Hashed::new(salt, if key.is_empty() { &place } else { key.as_bytes() });
        keyless += u64::from(key.is_empty());
        records.push((hashed, &from[..from.len() - rest.len()]));
    }
    Ok((records, keyless))
}

/// Weighs each cell before any is in memory, so that one past the limit is refused in time.
struct Scales {
    weights: Vec<u32>,
    /// A cell and its key.
    heaviest: Option<(u32, String)>,
}

impl Scales {
    fn add(&mut self, keying: &Keying, cell: u32, mut record: &[u8]) -> Result<()> {
        self.weights[cell as usize] += record.len() as u32;
        let weight = self.weights[cell as usize];
        if self.heaviest.as_ref().is_none_or(|&(at, _)| weight > self.weights[at as usize]) {
            let mut fields = Fields::default();
            fields.decode(&mut record)?;
            self.heaviest = Some((cell, keying.key(&fields)?.into()));
        }
        match &self.heaviest {
            Some((_, key)) if weight > MAX_KEY_BYTES => Err(error!(
                Invalid,
                "the records of key {key:?} pass the limit of {MAX_KEY_BYTES} bytes a key: choose a key with more values"
            )),
            _ => Ok(()),
        }
    }
}

/// Equal ranges of cells. They share one file, since a process may open only so many.
struct Buckets {
    file: Scratch,
    buckets: Vec<Bucket>,
    by_key: bool,
}

/// Entries of a [`Key`] and a record: the earlier ones on disk, the latest in memory.
#[derive(Clone, Default)]
struct Bucket {
    extents: Vec<Range<u64>>,
    buffer: Vec<u8>,
}

impl Buckets {
    fn new(folder: &Path, bytes: u64, by_key: bool) -> Result<Self> {
        let count = bytes.div_ceil(BUCKET_BYTES).min(MAX_BUCKETS) as usize;
        Ok(Self { file: Scratch::new(folder)?, buckets: vec![Bucket::default(); count], by_key })
    }

    fn push(&mut self, hashed: Hashed, record: &[u8]) -> Result<()> {
        let count = self.buckets.len();
        let bucket = &mut self.buckets[hashed.segment(count as u32)];
        bucket.buffer.extend_from_slice(bytes_of(&Key { hashed, bytes: record.len() as u32 }));
        bucket.buffer.extend_from_slice(record);
        if bucket.buffer.len() * count >= BUFFER_BYTES {
            bucket.extents.push(self.file.append(&mut bucket.buffer)?);
            bucket.buffer.shrink_to(2 * BUFFER_BYTES / count);
        }
        Ok(())
    }

    fn gather(
        mut self,
        folder: &Path,
        records: u64,
        report: &mut Report,
    ) -> Result<(Scratch, Histogram, Option<Keys>)> {
        let (mut sorted, mut histogram) = (Scratch::new(folder)?, Histogram::new(records));
        let (mut entries, mut order, mut batch) = (Vec::new(), Vec::new(), Vec::new());
        let (mut key_file, mut keys) = (Scratch::new(folder)?, Vec::<Key>::new());
        let total = self.buckets.len() as u64;
        for (done, bucket) in (1..).zip(self.buckets) {
            entries.clear();
            bucket
                .extents
                .into_iter()
                .try_for_each(|extent| self.file.read(extent, &mut entries))?;
            entries.extend_from_slice(&bucket.buffer);

            // A cell above an offset: sorting these keeps a key's records in the input's order.
            order.clear();
            let mut at = 0;
            while at < entries.len() {
                let (key, record) = entry(&entries[at..]);
                order.push(u64::from(key.hashed.cell) << OFFSET_BITS | at as u64);
                at += size_of::<Key>() + record.len();
            }
            order.sort_unstable();
            let entry = |place: &u64| entry(&entries[(place % (1 << OFFSET_BITS)) as usize..]);
            if self.by_key {
                let cells = order.chunk_by_mut(|a, b| a >> OFFSET_BITS == b >> OFFSET_BITS);
                cells.for_each(|cell| cell.sort_by_key(|place| entry(place).0.hashed));
            }

            for (key, record) in order.iter().map(entry) {
                histogram.add(key.hashed.cell, record.len());
                match keys.last_mut() {
                    Some(last) if last.hashed == key.hashed => last.bytes += key.bytes,
                    _ => keys.extend(self.by_key.then_some(key)),
                }
                batch.extend_from_slice(record);
                if batch.len() >= BATCH_BYTES {
                    sorted.append(&mut batch)?;
                }
            }
            key_file.append(&mut bytemuck::pod_collect_to_vec(&keys))?;
            keys.clear();
            report.step("sorting", done, total);
        }
        sorted.append(&mut batch)?;
        Ok((sorted, histogram, self.by_key.then(|| Keys::new(key_file)).transpose()?))
    }
}

const OFFSET_BITS: u32 = u64::BITS - CELLS.ilog2();

/// The key and the record of the first entry.
fn entry(entries: &[u8]) -> (Key, &[u8]) {
    let (key, rest) = entries.split_at(size_of::<Key>());
    let key: Key = bytemuck::pod_read_unaligned(key);
    (key, &rest[..key.bytes as usize])
}
