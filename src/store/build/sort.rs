//! Sorts records by the cells of their keys: first into buckets on disk, then each in memory.

use std::{ops::Range, path::Path};

use rayon::prelude::*;

use super::{
    Report,
    buckets::{Buckets, Tag},
    contents::{Contents, Order},
    fingerprints,
    packer::{Buffers, Packer},
    scratch::Scratch,
    spill::Spill,
    two_choice::Key,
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

/// Packs the records of `spill` and sorts them by cell, into a scratch file in `folder`. Returns it with a
/// summary for choosing a shape. With `by_key`, the keys that share a cell are kept apart, and listed.
pub(super) fn by_cell(
    mut spill: Spill,
    packer: &Packer,
    by_key: bool,
    folder: &Path,
    report: &mut Report,
) -> Result<(Scratch, Contents)> {
    let salt = spill.finish()?;
    let keying = &spill.keying.clone();
    let bytes = spill.file.length();
    let records = spill.records;
    let input_bytes = spill.input_bytes;
    if let Place::Position(record_size) = keying.place {
        let order = Order::Positions { record_size };
        return Ok((spill.file, Contents { bytes, records, input_bytes, order, keys: None }));
    }
    let mut buckets = Buckets::new(folder, bytes + records * size_of::<Tag>() as u64)?;
    let heaviest_key = scatter(&mut spill, packer, &salt, &mut buckets, report)?;
    drop(spill);
    let (sorted, histogram, keys) =
        buckets.gather(folder, records, by_key, by_key || keying.fingerprints.is_some(), report)?;
    let bytes = sorted.length();
    let order = Order::Hashed { salt, histogram, heaviest_key };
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
    let mut buffers = vec![Vec::new(); BATCHES_AT_ONCE];
    let mut keyless = 0;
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
        let mut batch = Self::default();
        let mut buffers = Buffers::default();
        let mut fields = Fields::default();
        let mut rest = spilled;
        while let (from, true) = (rest, fields.decode(&mut rest)?) {
            let key = keying.identity(&fields)?;
            let record = &from[..from.len() - rest.len()];
            // No lookup finds a record without a key, so these need not crowd one block.
            let place = (start + (spilled.len() - from.len()) as u64).to_le_bytes();
            let hashed = Hashed::new(salt, if key.is_empty() { &place } else { &key });
            batch.without_key += u64::from(key.is_empty());
            let before = batch.packed.len();
            let mut bytes = record.len();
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
