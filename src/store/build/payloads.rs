//! Reads each block's records back from the sorted file, in the order of the blocks.
//!
//! In one part, a block is one range of that file. In two, it is the ranges of the keys that were
//! placed in it, which lie anywhere in their segment, so a whole segment is kept in memory.

use std::ops::Range;

use super::{
    scratch::{BATCH_BYTES, ScratchFile},
    two_choice::{KeyList, Lists, PartOfKey},
};
use crate::error::Result;

/// A segment up to this size is read whole. A larger one has large records, worth a read each.
const MAX_WINDOW_BYTES: u64 = 64 << 20;

/// Which of the sorted records each block holds. Any later blocks are empty.
pub(super) enum Assignment {
    /// One part, in which block `b` holds bytes `bounds[b]..bounds[b + 1]`.
    Ranges(Vec<u64>),
    /// Two parts, in which a key's records are in its block of the part that `parts` chooses.
    Choices { parts: PartOfKey, blocks_per_segment: u32 },
}

/// A reader of one layer's payloads.
pub(super) struct Payloads {
    records: FileWindow,
    keys: Option<KeyList>,
    assignment: Assignment,
    last_read: Option<SegmentBlocks>,
}

/// The blocks that one segment has in one part.
struct SegmentBlocks {
    part: usize,
    segment: usize,
    /// For each block, the ranges of the sorted records that it holds.
    extents: Lists<Range<u64>>,
}

impl Payloads {
    pub fn new(sorted: ScratchFile, keys: Option<KeyList>, assignment: Assignment) -> Self {
        let records = FileWindow { file: sorted, range: 0..0, bytes: Vec::new() };
        Self { records, keys, assignment, last_read: None }
    }

    /// Copies the records of the block numbered `block` in `part` to the start of `payload`.
    pub fn read(&mut self, part: usize, block: usize, mut payload: &mut [u8]) -> Result<()> {
        match &self.assignment {
            Assignment::Ranges(bounds) => {
                let Some(&[start, end]) = bounds.get(block..block + 2) else { return Ok(()) };
                self.records.copy(start..end, start..start + BATCH_BYTES as u64, &mut payload)
            }
            Assignment::Choices { parts, blocks_per_segment } => {
                let keys = self.keys.as_mut().expect("keys were placed");
                let segment = block / *blocks_per_segment as usize;
                let within = block % *blocks_per_segment as usize;
                let Some(whole) = keys.segments.get(segment).map(|own| own.records.clone()) else {
                    return Ok(());
                };
                let window = if whole.end - whole.start <= MAX_WINDOW_BYTES { whole } else { 0..0 };

                let blocks = match &mut self.last_read {
                    Some(last) if last.part == part && last.segment == segment => last,
                    stale => {
                        let extents = keys.extents(parts, segment, part, *blocks_per_segment)?;
                        stale.insert(SegmentBlocks { part, segment, extents })
                    }
                };
                for range in blocks.extents.of(within) {
                    self.records.copy(range.clone(), window.clone(), &mut payload)?;
                }
                Ok(())
            }
        }
    }
}

/// A file, and the range of it that is in memory.
struct FileWindow {
    file: ScratchFile,
    range: Range<u64>,
    bytes: Vec<u8>,
}

impl FileWindow {
    /// Copies the range `wanted` to the front of `out`, and moves `out` past it. If that range is
    /// not in memory, it reads all of `around`, or just `wanted` if `around` does not cover it.
    fn copy(&mut self, wanted: Range<u64>, around: Range<u64>, out: &mut &mut [u8]) -> Result<()> {
        let covers = |range: &Range<u64>| range.start <= wanted.start && wanted.end <= range.end;
        if !covers(&self.range) {
            let around = around.start..around.end.min(self.file.length());
            self.range = if covers(&around) { around } else { wanted.clone() };
            self.bytes.clear();
            self.file.read(self.range.clone(), &mut self.bytes)?;
        }

        let at = wanted.start - self.range.start;
        let length = (wanted.end - wanted.start) as usize;
        let front =
            out.split_off_mut(..length).expect("the shape leaves room for each block's records");
        front.copy_from_slice(&self.bytes[at as usize..][..length]);
        Ok(())
    }
}
