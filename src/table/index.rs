//! From a key to its block, without a list of keys.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Digest;

/// Keys hash to so many cells.
pub(crate) const CELLS: u32 = 1 << 24;
/// It is this bound that keeps a manifest small.
pub(crate) const MAX_SEGMENTS: usize = 1024;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
pub(crate) enum Index {
    /// Fences cut the cells into segments, and each segment's blocks share its cells equally.
    /// Short segments go where the records are heavy, so that the blocks fill evenly.
    Hash { salt: Digest, fences: Vec<u32>, blocks_per_segment: u32 },
    /// Raw records, `bytes` in all, lie in order.
    Position { records_per_block: u64, bytes: u64 },
}

impl Index {
    /// The block of a normalized key. Any text has one, so that a miss looks like a hit.
    pub fn locate(&self, key: &str, records: u64) -> usize {
        match self {
            Self::Hash { salt, fences, blocks_per_segment } => {
                let cell = cell(salt, key.as_bytes());
                let segment = fences.partition_point(|&fence| fence <= cell);
                let Range { start, end } = segment_cells(fences, segment);
                let blocks = u64::from(*blocks_per_segment);
                let within = u64::from(cell - start) * blocks / u64::from(end - start);
                (segment as u64 * blocks + within) as usize
            }
            Self::Position { records_per_block, .. } => {
                position(key, records).map_or(0, |position| (position / records_per_block) as usize)
            }
        }
    }
}

/// The salt is a hash of the whole table, so nobody can choose keys that crowd one block.
pub(crate) fn cell(salt: &Digest, key: &[u8]) -> u32 {
    let [a, b, c, ..] = *blake3::keyed_hash(salt.0.as_bytes(), key).as_bytes();
    u32::from_be_bytes([0, a, b, c])
}

pub(crate) fn segment_cells(fences: &[u32], segment: usize) -> Range<u32> {
    let start = segment.checked_sub(1).map_or(0, |before| fences[before]);
    start..fences.get(segment).copied().unwrap_or(CELLS)
}

/// The first of a segment's cells that lies in this one of its blocks, or in a later one.
#[cfg(feature = "store")]
pub(crate) fn first_cell(cells: &Range<u32>, block: u32, blocks: u32) -> u32 {
    cells.start + (u64::from(block) * cells.len() as u64).div_ceil(blocks.into()) as u32
}

/// The raw record that a key names, in plain decimal.
pub(super) fn position(key: &str, records: u64) -> Option<u64> {
    key.parse().ok().filter(|&position: &u64| position < records && position.to_string() == key)
}
