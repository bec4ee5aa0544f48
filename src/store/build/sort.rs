//! Sorts records by the cells of their keys: first into buckets on disk, then each in memory.

use std::{ops::Range, path::Path};

use rayon::prelude::*;

use super::{
    BuildReporter,
    buckets::{CellBuckets, Grain, RecordTag, SortedRecords},
    contents::{Contents, Order},
    fingerprints,
    packer::{Buffers, Packer},
    scratch::ScratchFile,
    spill::Spill,
    two_choice::WeighedKey,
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
/// The batches of the spill that are hashed and packed in parallel.
const BATCHES_AT_ONCE: usize = 4;

/// Packs the records of `spill` and sorts them by cell, into a scratch file in `folder`. Returns it with a
/// summary for choosing a shape.
pub(super) fn by_cell(
    mut spill: Spill,
    packer: &Packer,
    grain: Grain,
    folder: &Path,
    report: &mut BuildReporter,
) -> Result<(ScratchFile, Contents)> {
    let salt = spill.finish()?;
    let bytes = spill.file.length();
    let records = spill.records;
    let input_bytes = spill.input_bytes;
    if let Place::Position(record_size) = spill.keying.place {
        let order = Order::Positions { record_size };
        return Ok((spill.file, Contents { bytes, records, input_bytes, order, keys: None }));
    }

    let mut buckets = CellBuckets::new(folder, bytes + records * size_of::<RecordTag>() as u64)?;
    let heaviest_key = scatter(&mut spill, packer, &salt, &mut buckets, report)?;
    drop(spill);

    let SortedRecords { file, histogram, keys } = buckets.gather(folder, records, grain, report)?;
    let bytes = file.length();
    let order = Order::Hashed { salt, histogram, heaviest_key };
    Ok((file, Contents { bytes, records, input_bytes, order, keys }))
}

/// Packs each record into its bucket, and returns the key whose records weigh most.
fn scatter(
    spill: &mut Spill,
    packer: &Packer,
    salt: &Digest,
    buckets: &mut CellBuckets,
    report: &mut BuildReporter,
) -> Result<String> {
    let keying = &spill.keying;
    let mut scales = Scales { weights: vec![0; CELLS as usize], heaviest: None };
    let mut buffers = vec![Vec::new(); BATCHES_AT_ONCE];
    let mut keyless = 0;
    for ranges in spill.batches.chunks(BATCHES_AT_ONCE) {
        for (range, buffer) in ranges.iter().zip(&mut buffers) {
            buffer.clear();
            spill.file.read(range.clone(), buffer)?;
        }
        let hash = |(range, batch): (&Range<u64>, _)| {
            HashedBatch::new(keying, packer, salt, range.start, batch)
        };
        let batches = ranges.par_iter().zip(buffers.par_iter().map(Vec::as_slice));
        for batch in batches.map(hash).collect::<Vec<_>>() {
            let HashedBatch { records, packed, without_key } = batch?;
            keyless += without_key;
            // Weighing has a loop of its own, so that its cache misses overlap.
            for &(tag, spilled) in &records {
                scales.add(keying, tag.key, spilled)?;
            }
            let mut rest = &packed[..];
            for (tag, spilled) in records {
                let record = rest.split_off(..tag.key.bytes as usize).unwrap_or(spilled);
                buckets.push(tag, record)?;
            }
        }
        report.step("hashing keys", ranges[ranges.len() - 1].end, spill.file.length());
    }
    report.keyless(keyless);
    Ok(scales.heaviest.map(|heaviest| heaviest.key).unwrap_or_default())
}

/// The records of one batch of the spill.
#[derive(Default)]
struct HashedBatch<'a> {
    /// Each record's tag, and the record as it was spilled.
    records: Vec<(RecordTag, &'a [u8])>,
    /// All the records as blocks hold them. It is empty if that is how they were spilled.
    packed: Vec<u8>,
    without_key: u64,
}

impl<'a> HashedBatch<'a> {
    /// Hashes and packs the records in `spilled`, which begins at the offset `start` of the spill.
    fn new(
        keying: &Keying,
        packer: &Packer,
        salt: &Digest,
        start: u64,
        spilled: &'a [u8],
    ) -> Result<Self> {
        let mut batch = Self::default();
        let mut buffers = Buffers::default();
        let mut fields = Fields::default();
        let mut rest = spilled;
        loop {
            let offset = spilled.len() - rest.len();
            if !fields.decode(&mut rest)? {
                return Ok(batch);
            }
            let record = &spilled[offset..spilled.len() - rest.len()];

            let key = keying.identity(&fields)?;
            // No lookup finds a record without a key, so each is hashed by its place, to spread them.
            let place = (start + offset as u64).to_le_bytes();
            let hashed = Hashed::new(salt, if key.is_empty() { &place } else { &key });
            batch.without_key += u64::from(key.is_empty());

            let before = batch.packed.len();
            let mut bytes = record.len();
            if !packer.is_plain() {
                packer.pack(&fields, &mut buffers, &mut batch.packed);
                bytes = batch.packed.len() - before;
            }
            let check = fingerprints::check_of(keying, &fields);
            batch.records.push((
                RecordTag { key: WeighedKey { hashed, bytes: bytes as u32 }, check },
                record,
            ));
        }
    }
}

/// Weighs each cell as its records go by, so that one past the limit is refused before the sort
/// would hold it in memory.
struct Scales {
    weights: Vec<u32>,
    heaviest: Option<HeaviestCell>,
}

struct HeaviestCell {
    cell: u32,
    /// The key whose record made it the heaviest, for messages.
    key: String,
}

impl Scales {
    fn add(&mut self, keying: &Keying, key: WeighedKey, mut record: &[u8]) -> Result<()> {
        let cell = key.hashed.cell;
        self.weights[cell as usize] += key.bytes;
        let weight = self.weights[cell as usize];
        if self.heaviest.as_ref().is_none_or(|other| weight > self.weights[other.cell as usize]) {
            let mut fields = Fields::default();
            fields.decode(&mut record)?;
            self.heaviest = Some(HeaviestCell { cell, key: keying.label(&fields)? });
        }

        match &self.heaviest {
            Some(HeaviestCell { key, .. }) if weight > MAX_KEY_BYTES => Err(error!(
                Invalid,
                "the records of key {key:?} pass the limit of {MAX_KEY_BYTES} bytes a key: choose a key with more values"
            )),
            _ => Ok(()),
        }
    }
}
