//! Lays compressed raw records out in order.
//!
//! A client finds a raw record's block by division, so every block has the same number of records,
//! however well they compress. The rows are then as long as the fullest block needs.

use std::path::Path;

use super::{
    BuildReporter,
    contents::Contents,
    packer::{Buffers, Packer},
    payloads::Assignment,
    scratch::ScratchFile,
    shape::{Arrangement, ShapePlanner},
    spill::Spill,
};
use crate::{
    error::{Hint, Result, error},
    table::{Fields, index::Index},
};

/// Compressed records, back to back.
struct PackedRecords {
    records: ScratchFile,
    /// The length of each, as four bytes.
    lengths: ScratchFile,
}

/// Compresses the raw records in `spill`, of `record_size` bytes each, with scratch files in
/// `folder`. Returns the layer's arrangement, and the packed records back to back.
pub(super) fn arrange(
    mut spill: Spill,
    record_size: usize,
    packer: &Packer,
    planner: ShapePlanner,
    folder: &Path,
    report: &mut BuildReporter,
) -> Result<(Arrangement, ScratchFile)> {
    spill.finish()?;
    let mut packed = PackedRecords::new(&mut spill, record_size, packer, folder, report)?;
    let mut records_per_block = first_guess(&planner, spill.records, packed.records.length())?;

    while records_per_block > 0 {
        let bounds = packed.bounds(records_per_block)?;
        let fullest = bounds.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
        if let Some(shape) = planner.holding(bounds.len() as u64 - 1, fullest) {
            let index = Index::Position { records_per_block, bytes: spill.file.length() };
            let assignment = Assignment::Ranges(bounds);
            return Ok((Arrangement { shape, index, assignment }, packed.records));
        }
        records_per_block -= records_per_block.div_ceil(8);
    }
    Err(error!(
        Invalid,
        hint = Hint::RowBytes,
        "the rows are too short for a record that does not compress: raise {hint}"
    ))
}

/// The records that a block would have if all `records` were of one size, and took `bytes` together.
fn first_guess(planner: &ShapePlanner, records: u64, bytes: u64) -> Result<u64> {
    let mean = bytes.div_ceil(records);
    let mut even = Contents::even(records * mean, mean);
    match planner.clone().plan(&mut even, &mut Vec::new())?.index {
        Index::Position { records_per_block, .. } => Ok(records_per_block),
        _ => unreachable!("raw records lie by position"),
    }
}

impl PackedRecords {
    fn new(
        spill: &mut Spill,
        record_size: usize,
        packer: &Packer,
        folder: &Path,
        report: &mut BuildReporter,
    ) -> Result<Self> {
        let mut packed =
            Self { records: ScratchFile::new(folder)?, lengths: ScratchFile::new(folder)? };
        let mut buffers = Buffers::default();
        let mut raw = Vec::new();
        let mut records = Vec::new();
        let mut lengths = Vec::new();

        for range in &spill.batches {
            raw.clear();
            spill.file.read(range.clone(), &mut raw)?;
            for record in raw.chunks(record_size) {
                let start = records.len();
                packer.pack(&Fields::from_iter([record]), &mut buffers, &mut records);
                lengths.extend(((records.len() - start) as u32).to_le_bytes());
            }
            packed.records.append(&mut records)?;
            packed.lengths.append(&mut lengths)?;
            report.step("compressing", range.end, spill.file.length());
        }
        Ok(packed)
    }

    /// Where each block begins among the records, and where the last one ends.
    fn bounds(&mut self, records_per_block: u64) -> Result<Vec<u64>> {
        let mut bounds = Vec::new();
        let mut batch = Vec::new();
        let mut end = 0;
        let mut count = 0u64;
        for range in self.lengths.batches() {
            batch.clear();
            self.lengths.read(range, &mut batch)?;
            for &length in batch.as_chunks().0 {
                if count.is_multiple_of(records_per_block) {
                    bounds.push(end);
                }
                end += u64::from(u32::from_le_bytes(length));
                count += 1;
            }
        }
        bounds.push(end);
        Ok(bounds)
    }
}
