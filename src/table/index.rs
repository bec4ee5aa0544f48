//! A layer's index: how a key leads to its blocks, without a list of keys.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Digest, Schema, manifest::Body};

/// The number of *cells*: the values that a key can hash to. Each segment is a range of them.
pub(crate) const CELLS: u32 = 1 << 24;
/// The most segments in an [`Index::Hash`]. This bound keeps a manifest small.
pub(crate) const MAX_SEGMENTS: usize = 1024;

/// How a layer's keys lead to its blocks: the `index` member of a manifest's layer.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
pub(crate) enum Index {
    /// Fences cut the cells into segments, and each segment's blocks share its cells equally.
    /// Short segments go where the records are heavy, so that the blocks fill evenly.
    Hash { salt: Digest, fences: Vec<u32>, blocks_per_segment: u32 },
    /// Two parts. Equal ranges of cells make the segments, and a key has one block of its segment
    /// in each part. Its records are in either, so that even small blocks fill evenly.
    Choices { salt: Digest, segments: u32, blocks_per_segment: u32 },
    /// Raw records, `bytes` in all, lie in order.
    Position { records_per_block: u64, bytes: u64 },
    /// Rules lie in order, cut at the fences in the layer's side file. Without a side
    /// file they are one block.
    Ordered {},
}

impl Index {
    pub fn parts(&self) -> usize {
        if matches!(self, Self::Choices { .. }) { 2 } else { 1 }
    }

    /// The block of the normalized `key` in `part` of a layer that has no fences, in a table of
    /// `records` records. Every key has a block, so that a miss looks like a hit.
    pub fn locate(&self, key: &[u8], part: usize, records: u64) -> usize {
        match self {
            Self::Hash { salt, fences, blocks_per_segment } => {
                let cell = Hashed::new(salt, key).cell;
                let segment = fences.partition_point(|&fence| fence <= cell);
                let Range { start, end } = segment_cells(fences, segment);
                let blocks = u64::from(*blocks_per_segment);
                let within = u64::from(cell - start) * blocks / u64::from(end - start);
                (segment as u64 * blocks + within) as usize
            }
            &Self::Choices { salt, segments, blocks_per_segment } => {
                let hashed = Hashed::new(&salt, key);
                let first = hashed.segment(segments) * blocks_per_segment as usize;
                first + hashed.choice(part, blocks_per_segment)
            }
            Self::Position { records_per_block, .. } => {
                position(key, records).map_or(0, |position| (position / records_per_block) as usize)
            }
            Self::Ordered {} => 0,
        }
    }

    /// Whether the index is valid for the records of `body`, in parts of `blocks` blocks
    /// that each have `payload` bytes for records.
    pub(super) fn fits(&self, body: &Body, blocks: usize, payload: usize) -> bool {
        let records = body.records;
        // A compressed byte stands for at most eight.
        let expansion = if body.compression.is_some() { 8 } else { 1 };
        let has_room =
            |segments: usize, each: u32| (1..=blocks / segments).contains(&(each as usize));
        match (self, &body.schema) {
            (&Self::Position { records_per_block, bytes }, &Schema::Raw { record_size }) => {
                let most = payload.saturating_mul(expansion).checked_div(record_size).unwrap_or(0);
                (1..=most as u64).contains(&records_per_block)
                    && records == bytes.div_ceil(record_size as u64)
                    && records.div_ceil(records_per_block) <= blocks as u64
            }
            (Self::Position { .. }, _) | (_, Schema::Raw { .. }) => false,
            (Self::Ordered {}, _) => true,
            (Self::Hash { fences, blocks_per_segment, .. }, _) => {
                fences.len() < MAX_SEGMENTS
                    && [0].iter().chain(fences).chain(&[CELLS]).is_sorted_by(|a, b| a < b)
                    && has_room(fences.len() + 1, *blocks_per_segment)
            }
            (&Self::Choices { segments, blocks_per_segment, .. }, _) => {
                segments > 0 && has_room(segments as usize, blocks_per_segment)
            }
        }
    }
}

/// A key's salted hash: its cell, and the bits that choose its block in each of two parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Hashed {
    pub cell: u32,
    choices: [u32; 2],
}

impl Hashed {
    /// Hashes `key` under `salt`. The salt is a hash of the whole table, so nobody can choose keys
    /// that crowd one block.
    pub fn new(salt: &Digest, key: &[u8]) -> Self {
        let hash = blake3::keyed_hash(salt.0.as_bytes(), key);
        let word = |index: usize| u32::from_be_bytes(hash.as_bytes().as_chunks().0[index]);
        Self { cell: word(0) >> 8, choices: [word(1), word(2)] }
    }

    /// All 88 bits as one number, which sorts as `self` does.
    #[cfg(feature = "shares")]
    pub fn number(&self) -> u128 {
        self.choices.iter().fold(self.cell.into(), |high, &low| high << 32 | u128::from(low))
    }

    /// The segment that the key lies in, when the cells are cut into `segments` equal ranges.
    pub fn segment(&self, segments: u32) -> usize {
        (u64::from(self.cell) * u64::from(segments) / u64::from(CELLS)) as usize
    }

    /// The key's block in `part`, counted within its segment of `blocks` blocks.
    pub fn choice(&self, part: usize, blocks: u32) -> usize {
        ((u64::from(self.choices[part]) * u64::from(blocks)) >> 32) as usize
    }
}

/// The cells of the segment numbered `segment`, when `fences` cut them.
pub(crate) fn segment_cells(fences: &[u32], segment: usize) -> Range<u32> {
    let start = segment.checked_sub(1).map_or(0, |before| fences[before]);
    start..fences.get(segment).copied().unwrap_or(CELLS)
}

/// The first of a segment's `cells` that lies in `block` or a later one, when `blocks`
/// blocks share them equally.
#[cfg(feature = "shares")]
pub(crate) fn first_cell(cells: &Range<u32>, block: u32, blocks: u32) -> u32 {
    cells.start + (u64::from(block) * cells.len() as u64).div_ceil(blocks.into()) as u32
}

/// The position that `key` spells in plain decimal, if it is below `records`.
pub(super) fn position(key: &[u8], records: u64) -> Option<u64> {
    let key = str::from_utf8(key).ok()?;
    key.parse().ok().filter(|&position: &u64| position < records && position.to_string() == key)
}
