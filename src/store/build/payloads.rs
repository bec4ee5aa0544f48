//! Each block's records, read back from the sorted file in the order of the blocks.

use std::ops::Range;

use super::{
    scratch::{BATCH_BYTES, Scratch},
    two_choice::{Keys, Lists, PartOfKey},
};
use crate::error::Result;

/// A segment up to this size is read whole. A larger one has large records, worth a read each.
const MAX_WINDOW_BYTES: u64 = 64 << 20;

/// Which of the sorted records each block holds. Any later blocks are empty.
pub(super) enum Placement {
    /// Block `b` holds bytes `bounds[b]..bounds[b + 1]`.
    Ranges(Vec<u64>),
    /// Two parts: the part that each key is in, and the number of blocks that a segment has in each.
    Choices(PartOfKey, u32),
}

pub(super) struct Payloads {
    records: Window,
    keys: Option<Keys>,
    placement: Placement,
    /// The part and the segment last read, and its blocks.
    segment: Option<Segment>,
}

impl Payloads {
    pub fn new(sorted: Scratch, keys: Option<Keys>, placement: Placement) -> Self {
        let records = Window { file: sorted, range: 0..0, bytes: Vec::new() };
        Self { records, keys, placement, segment: None }
    }

    /// Copies the records of the block numbered `block` in `part` to the start of `payload`.
    pub fn read(&mut self, part: usize, block: usize, mut payload: &mut [u8]) -> Result<()> {
        let (sides, blocks) = match &self.placement {
            Placement::Choices(sides, blocks) => (sides, *blocks),
            Placement::Ranges(bounds) => {
                let Some(&[start, end]) = bounds.get(block..block + 2) else { return Ok(()) };
                return self.records.copy(
                    start..end,
                    start..start + BATCH_BYTES as u64,
                    &mut payload,
                );
            }
        };
        let keys = self.keys.as_mut().expect("keys were placed");
        let segment = block / blocks as usize;
        let within = block % blocks as usize;
        let Some(whole) = keys.segments.get(segment).map(|s| s.records.clone()) else {
            return Ok(());
        };
        let whole = if whole.end - whole.start <= MAX_WINDOW_BYTES { whole } else { 0..0 };
        let lists = match &mut self.segment {
            Some((read, lists)) if *read == (part, segment) => lists,
            slot => &slot.insert(((part, segment), keys.extents(sides, segment, part, blocks)?)).1,
        };
        lists
            .of(within)
            .iter()
            .try_for_each(|range| self.records.copy(range.clone(), whole.clone(), &mut payload))
    }
}

/// A file, and the range of it that is in memory.
struct Window {
    file: Scratch,
    range: Range<u64>,
    bytes: Vec<u8>,
}

impl Window {
    /// Copies `wanted` to the front of `out`, and takes that off. If it must read, it reads `around`.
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

/// The numbers of a part and of a segment, and where each of its blocks' records lie.
type Segment = ((usize, usize), Lists<Range<u64>>);
