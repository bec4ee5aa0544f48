//! Sorts records by the cells of their keys: first into buckets on disk, then each in memory.

use std::{ops::Range, path::Path};

use super::{
    Report,
    histogram::Histogram,
    layout::{Contents, Keys},
    scratch::{BATCH_BYTES, Scratch},
    spill::Spill,
};
use crate::{
    error::{Result, ensure},
    table::{
        Fields, Schema,
        index::{self, CELLS},
    },
};

/// The most that the records of one key take together. They share a block.
const MAX_KEY_BYTES: usize = 1 << 30;
const BUCKET_BYTES: u64 = 4 << 20;
/// What the buffers of all buckets hold together.
const BUFFER_BYTES: usize = 32 << 20;
const MAX_BUCKETS: u64 = 4096;

/// The records in the order of their blocks, and what a layout needs to know of them.
pub(super) fn by_cell(
    mut spill: Spill,
    schema: &Schema,
    folder: &Path,
    report: &mut Report,
) -> Result<(Scratch, Contents)> {
    let (bytes, records, input_bytes) = (spill.file.length(), spill.records, spill.input_bytes);
    let contents = |keys| Contents { bytes, records, input_bytes, keys };
    if let &Schema::Raw { record_size } = schema {
        return Ok((spill.file, contents(Keys::Positions { record_size })));
    }
    let mut buckets = Buckets::new(folder, bytes)?;
    let (salt, heaviest_key) = (spill.digest, scatter(&mut spill, schema, &mut buckets, report)?);
    drop(spill);
    let (sorted, histogram) = buckets.gather(folder, records, report)?;
    Ok((sorted, contents(Keys::Hashed { salt, histogram, heaviest_key })))
}

/// Puts each record in its bucket, and returns the key whose records weigh most.
fn scatter(
    spill: &mut Spill,
    schema: &Schema,
    buckets: &mut Buckets,
    report: &mut Report,
) -> Result<String> {
    let mut weights = vec![0_u32; CELLS as usize];
    let (mut heaviest_cell, mut heaviest_key) = (None, String::new());
    let (mut batch, mut fields) = (Vec::new(), Fields::default());
    let (mut number, mut keyless) = (0_u64, 0_u64);
    for range in &spill.batches {
        batch.clear();
        spill.file.read(range.clone(), &mut batch)?;
        let mut rest = &batch[..];
        while let (from, true) = (rest, fields.decode(&mut rest)?) {
            let record = &from[..from.len() - rest.len()];
            number += 1;
            let key = schema.key(&fields).map_err(|e| e.context(format!("record {number}")))?;
            // No lookup finds a record without a key, so these need not crowd one block.
            let ordinal = number.to_le_bytes();
            let cell =
                index::cell(&spill.digest, if key.is_empty() { &ordinal } else { key.as_bytes() });
            keyless += u64::from(key.is_empty());

            let weight = weights[cell as usize] as usize + record.len();
            ensure!(
                weight <= MAX_KEY_BYTES,
                Invalid,
                "the records of key {key:?} pass the limit of {MAX_KEY_BYTES} bytes a key: choose a key with more values"
            );
            if heaviest_cell.is_none_or(|at| at != cell && weight > weights[at as usize] as usize) {
                (heaviest_cell, heaviest_key) = (Some(cell), key.into_owned());
            }
            weights[cell as usize] = weight as u32;
            buckets.push(cell, record)?;
        }
        report.step("hashing keys", range.end, spill.file.length());
    }
    if keyless > 0 {
        let have = if keyless == 1 { "record has" } else { "records have" };
        report.warnings.push(format!(
            "{keyless} {have} an empty key: stored and exported, but found by no lookup"
        ));
    }
    Ok(heaviest_key)
}

/// Equal ranges of cells. They share one file, since a process may open only so many.
struct Buckets {
    file: Scratch,
    buckets: Vec<Bucket>,
}

/// Entries of a cell, a length and a record: the earlier ones on disk, the latest in memory.
#[derive(Clone, Default)]
struct Bucket {
    extents: Vec<Range<u64>>,
    buffer: Vec<u8>,
}

impl Buckets {
    fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let count = bytes.div_ceil(BUCKET_BYTES).min(MAX_BUCKETS) as usize;
        Ok(Self { file: Scratch::new(folder)?, buckets: vec![Bucket::default(); count] })
    }

    fn push(&mut self, cell: u32, record: &[u8]) -> Result<()> {
        let count = self.buckets.len();
        let bucket =
            &mut self.buckets[(u64::from(cell) * count as u64 / u64::from(CELLS)) as usize];
        bucket
            .buffer
            .extend_from_slice([cell, record.len() as u32].map(u32::to_le_bytes).as_flattened());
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
    ) -> Result<(Scratch, Histogram)> {
        let (mut sorted, mut histogram) = (Scratch::new(folder)?, Histogram::new(records));
        let (mut entries, mut order, mut batch) = (Vec::new(), Vec::new(), Vec::new());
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
                let (cell, record) = entry(&entries[at..]);
                order.push(u64::from(cell) << OFFSET_BITS | at as u64);
                at += ENTRY_HEADER_BYTES + record.len();
            }
            order.sort_unstable();

            for place in &order {
                let (cell, record) = entry(&entries[(place % (1 << OFFSET_BITS)) as usize..]);
                histogram.add(cell, record.len());
                batch.extend_from_slice(record);
                if batch.len() >= BATCH_BYTES {
                    sorted.append(&mut batch)?;
                }
            }
            report.step("sorting", done, total);
        }
        sorted.append(&mut batch)?;
        Ok((sorted, histogram))
    }
}

const OFFSET_BITS: u32 = u64::BITS - CELLS.ilog2();
const ENTRY_HEADER_BYTES: usize = 8;

/// The cell and the record of the first entry.
fn entry(entries: &[u8]) -> (u32, &[u8]) {
    let number = |index: usize| u32::from_le_bytes(entries.as_chunks().0[index]);
    (number(0), &entries[ENTRY_HEADER_BYTES..][..number(1) as usize])
}
