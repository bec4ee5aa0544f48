//! Lays compressed raw records out in order, as many in each block as in any other.

use std::path::Path;

use super::{
    Report,
    contents::{Contents, Order},
    packer::{Buffers, Packer},
    payloads::Placement,
    scratch::{BATCH_BYTES, Scratch},
    shape::{Arrangement, Planner},
    spill::Spill,
};
use crate::{
    error::{Hint, Result, error},
    table::{Fields, index::Index},
};

/// Compresses the raw records in `spill`, of `record_size` bytes each, with scratch files in
/// `folder`. Returns the layer's arrangement, and the packed records back to back.
pub(super) fn arrange(
    mut spill: Spill,
    record_size: usize,
    packer: &Packer,
    planner: Planner,
    folder: &Path,
    report: &mut Report,
) -> Result<(Arrangement, Scratch)> {
    spill.finish()?;
    let mut packed = Scratch::new(folder)?;
    let mut lengths = Scratch::new(folder)?;
    let mut buffers = Buffers::default();
    let [mut raw, mut batch, mut sizes] = [const { Vec::new() }; 3];
    for range in &spill.batches {
        raw.clear();
        spill.file.read(range.clone(), &mut raw)?;
        for record in raw.chunks(record_size) {
            let start = batch.len();
            packer.pack(&Fields::from_iter([record]), &mut buffers, &mut batch);
            sizes.extend(((batch.len() - start) as u32).to_le_bytes());
        }
        packed.append(&mut batch).and(lengths.append(&mut sizes))?;
        report.step("compressing", range.end, spill.file.length());
    }

    // Records that were all of the mean size would have this many in a block.
    let records = spill.records;
    let mean = packed.length().div_ceil(spill.records);
    let bytes = records * mean;
    let order = Order::Positions { record_size: mean as usize };
    let mut even = Contents { bytes, records, input_bytes: bytes, order, keys: None };
    let Index::Position { mut records_per_block, .. } =
        planner.clone().plan(&mut even, &mut Vec::new())?.index
    else {
        unreachable!("raw records lie by position")
    };
    while records_per_block > 0 {
        let bounds = bounds(&mut lengths, records_per_block)?;
        let fullest = bounds.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
        if let Some(shape) = planner.holding(bounds.len() as u64 - 1, fullest) {
            let index = Index::Position { records_per_block, bytes: spill.file.length() };
            return Ok((
                Arrangement { shape, index, placement: Placement::Ranges(bounds) },
                packed,
            ));
        }
        records_per_block -= records_per_block.div_ceil(8);
    }
    Err(error!(
        Invalid,
        hint = Hint::RowBytes,
        "the rows are too short for a record that does not compress: raise {hint}"
    ))
}

/// Where each block begins among the packed records, and where the last one ends.
fn bounds(lengths: &mut Scratch, records_per_block: u64) -> Result<Vec<u64>> {
    let mut bounds = Vec::new();
    let mut batch = Vec::new();
    let mut end = 0;
    let mut count = 0u64;
    for start in (0..lengths.length()).step_by(BATCH_BYTES) {
        batch.clear();
        lengths.read(start..lengths.length().min(start + BATCH_BYTES as u64), &mut batch)?;
        for &length in batch.as_chunks().0 {
            bounds.extend(count.is_multiple_of(records_per_block).then_some(end));
            end += u64::from(u32::from_le_bytes(length));
            count += 1;
        }
    }
    bounds.push(end);
    Ok(bounds)
}
