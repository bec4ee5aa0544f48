//! Sorts records by the cells of their keys: first into buckets on disk, then each in memory.

use std::{ops::Range, path::Path};

use bytemuck::{Pod, Zeroable, bytes_of};
use rayon::prelude::*;

use super::{
    Report,
    choices::{Key, Keys},
    contents::{Contents, Order},
    fingerprints::{self, Check},
    histogram::Histogram,
    packer::{Buffers, Packer},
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
/// A bucket is about the first of these while that makes few, and then up to the second.
const BUCKET_BYTES: [u64; 2] = [4 << 20, 48 << 20];
/// That few, and the most.
const BUCKETS: [u64; 2] = [256, 4096];
/// What the buffers of all buckets hold together, or what each holds if that is more.
const BUFFER_BYTES: [usize; 2] = [32 << 20, 64 << 10];

/// What goes before each record in a bucket.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tag {
    key: Key,
    check: Check,
}

/// The records in the order of their cells, and what a shape needs to know of them. With `by_key`,
/// the keys that share a cell are kept apart, and listed.
pub(super) fn by_cell(
    mut spill: Spill,
    packer: &Packer,
    by_key: bool,
    folder: &Path,
    report: &mut Report,
) -> Result<(Scratch, Contents)> {
    let (salt, keying) = (spill.finish()?, &spill.keying.clone());
    let (bytes, records, input_bytes) = (spill.file.length(), spill.records, spill.input_bytes);
    if let Place::Position(record_size) = keying.place {
        let order = Order::Positions { record_size };
        return Ok((spill.file, Contents { bytes, records, input_bytes, order, keys: None }));
    }
    let mut buckets = Buckets::new(folder, bytes + records * size_of::<Tag>() as u64)?;
    let heaviest_key = scatter(&mut spill, packer, &salt, &mut buckets, report)?;
    drop(spill);
    let (sorted, histogram, keys) =
        buckets.gather(folder, records, by_key, by_key || keying.fingerprints.is_some(), report)?;
    let (bytes, order) = (sorted.length(), Order::Hashed { salt, histogram, heaviest_key });
    Ok((sorted, Contents { bytes, records, input_bytes, order, keys }))
}

/// Packs each record into its bucket, and returns the key whose records weigh most.
fn scatter(
    spill: &mut Spill,
    packer: &Packer,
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
        let hash =
            |(range, batch): (&Range<u64>, _)| Batch::new(keying, packer, salt, range.start, batch);
        let batches = ranges.par_iter().zip(buffers.par_iter().map(Vec::as_slice));
        for batch in batches.map(hash).collect::<Vec<_>>() {
            let Batch { records, packed, without_key } = batch?;
            keyless += without_key;
            // A loop of its own, so that its cache misses overlap.
            records.iter().try_for_each(|&(tag, spilled)| scales.add(keying, tag.key, spilled))?;
            let mut rest = &packed[..];
            for (tag, spilled) in records {
                buckets.push(tag, rest.split_off(..tag.key.bytes as usize).unwrap_or(spilled))?;
            }
        }
        report.step("hashing keys", ranges[ranges.len() - 1].end, spill.file.length());
    }
    report.keyless(keyless);
    Ok(scales.heaviest.map(|(_, key)| key).unwrap_or_default())
}

/// The records of one batch of the spill.
#[derive(Default)]
struct Batch<'a> {
    /// Each as it was spilled.
    records: Vec<(Tag, &'a [u8])>,
    /// All as blocks hold them, unless that is the same.
    packed: Vec<u8>,
    without_key: u64,
}

impl<'a> Batch<'a> {
    /// `start` is where `spilled` begins in the spill.
    fn new(
        keying: &Keying,
        packer: &Packer,
        salt: &Digest,
        start: u64,
        spilled: &'a [u8],
    ) -> Result<Self> {
        let (mut batch, mut buffers) = (Self::default(), Buffers::default());
        let (mut fields, mut rest) = (Fields::default(), spilled);
        while let (from, true) = (rest, fields.decode(&mut rest)?) {
            let (key, record) = (keying.identity(&fields)?, &from[..from.len() - rest.len()]);
            // No lookup finds a record without a key, so these need not crowd one block.
            let place = (start + (spilled.len() - from.len()) as u64).to_le_bytes();
            let hashed = Hashed::new(salt, if key.is_empty() { &place } else { &key });
            batch.without_key += u64::from(key.is_empty());
            let (before, mut bytes) = (batch.packed.len(), record.len());
            if !packer.is_plain() {
                packer.pack(&fields, &mut buffers, &mut batch.packed);
                bytes = batch.packed.len() - before;
            }
            let check = fingerprints::check_of(keying, &fields);
            batch.records.push((Tag { key: Key { hashed, bytes: bytes as u32 }, check }, record));
        }
        Ok(batch)
    }
}

/// Weighs each cell before any is in memory, so that one past the limit is refused in time.
struct Scales {
    weights: Vec<u32>,
    /// A cell and its key.
    heaviest: Option<(u32, String)>,
}

impl Scales {
    fn add(&mut self, keying: &Keying, key: Key, mut record: &[u8]) -> Result<()> {
        let cell = key.hashed.cell;
        self.weights[cell as usize] += key.bytes;
        let weight = self.weights[cell as usize];
        if self.heaviest.as_ref().is_none_or(|&(at, _)| weight > self.weights[at as usize]) {
            let mut fields = Fields::default();
            fields.decode(&mut record)?;
            self.heaviest = Some((cell, keying.label(&fields)?));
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
}

/// Entries of a [`Tag`] and a record: the earlier ones on disk, the latest in memory.
#[derive(Clone, Default)]
struct Bucket {
    extents: Vec<Range<u64>>,
    buffer: Vec<u8>,
}

impl Buckets {
    fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let [small, large] = BUCKET_BYTES.map(|each| bytes.div_ceil(each));
        let count = small.min(BUCKETS[0]).max(large).min(BUCKETS[1]) as usize;
        Ok(Self { file: Scratch::new(folder)?, buckets: vec![Bucket::default(); count] })
    }

    fn push(&mut self, tag: Tag, record: &[u8]) -> Result<()> {
        let count = self.buckets.len();
        let bucket = &mut self.buckets[tag.key.hashed.segment(count as u32)];
        bucket.buffer.extend_from_slice(bytes_of(&tag));
        bucket.buffer.extend_from_slice(record);
        if bucket.buffer.len() * count >= BUFFER_BYTES[0] && bucket.buffer.len() >= BUFFER_BYTES[1]
        {
            bucket.extents.push(self.file.append(&mut bucket.buffer)?);
            bucket.buffer.shrink_to(2 * BUFFER_BYTES[1].max(BUFFER_BYTES[0] / count));
        }
        Ok(())
    }

    /// With `parts_keys`, each key's records come together, and with `lists_keys` the keys are listed too.
    fn gather(
        mut self,
        folder: &Path,
        records: u64,
        lists_keys: bool,
        parts_keys: bool,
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
                let (Tag { key, .. }, record) = entry(&entries[at..]);
                order.push(u64::from(key.hashed.cell) << OFFSET_BITS | at as u64);
                at += size_of::<Tag>() + record.len();
            }
            order.sort_unstable();
            let entry = |place: &u64| entry(&entries[(place % (1 << OFFSET_BITS)) as usize..]);
            if parts_keys {
                let cells = order.chunk_by_mut(|a, b| a >> OFFSET_BITS == b >> OFFSET_BITS);
                cells.for_each(|cell| cell.sort_by_key(|place| entry(place).0.key.hashed));
            }

            let mut last_check = Check::default();
            for (Tag { key, check }, record) in order.iter().map(entry) {
                histogram.add(key.hashed.cell, record.len());
                match keys.last_mut().filter(|last| last.hashed == key.hashed) {
                    Some(_) if check != last_check => return Err(fingerprints::collision()),
                    Some(last) => last.bytes += key.bytes,
                    None => keys.extend(parts_keys.then_some(key)),
                }
                last_check = check;
                batch.extend_from_slice(record);
                if batch.len() >= BATCH_BYTES {
                    sorted.append(&mut batch)?;
                }
            }
            if lists_keys {
                key_file.append(&mut bytemuck::pod_collect_to_vec(&keys))?;
            }
            keys.clear();
            report.step("sorting", done, total);
        }
        sorted.append(&mut batch)?;
        Ok((sorted, histogram, lists_keys.then(|| Keys::new(key_file)).transpose()?))
    }
}

const OFFSET_BITS: u32 = u64::BITS - CELLS.ilog2();

/// The tag and the record of the first entry.
fn entry(entries: &[u8]) -> (Tag, &[u8]) {
    let (tag, rest) = entries.split_at(size_of::<Tag>());
    let tag: Tag = bytemuck::pod_read_unaligned(tag);
    (tag, &rest[..tag.key.bytes as usize])
}
