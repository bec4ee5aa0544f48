//! A summary of the sorted records, from which a table's shape is chosen.

use super::{
    histogram::{Histogram, Segments},
    payloads::Assignment,
    two_choice::KeyList,
};
use crate::table::{Digest, index::Index, layer::MAX_BLOCKS};

/// How many records a layer has, and how their bytes are spread over its keys.
pub(super) struct Contents {
    /// The bytes of all records, as they are stored.
    pub bytes: u64,
    pub records: u64,
    /// The least that the input takes on disk, uncompressed.
    pub input_bytes: u64,
    pub order: Order,
    /// The list of keys, where the records may go into two parts.
    pub keys: Option<KeyList>,
}

/// What the records are sorted by.
pub(super) enum Order {
    /// The cells that their keys hash to under `salt`.
    Hashed { salt: Digest, histogram: Histogram, heaviest_key: String },
    /// Their positions in the input, as raw records are.
    Positions { record_size: usize },
}

/// The records, cut into the blocks of one part.
pub(super) struct OnePart {
    pub index: Index,
    pub assignment: Assignment,
    pub blocks: u64,
    /// The bytes of records in the fullest block.
    pub fullest: u64,
}

impl Contents {
    /// A stand-in for `bytes` bytes of records that are all of `record_size` bytes.
    pub fn even(bytes: u64, record_size: u64) -> Self {
        Self {
            bytes,
            records: bytes.div_ceil(record_size),
            input_bytes: bytes,
            order: Order::Positions { record_size: record_size as usize },
            keys: None,
        }
    }

    /// The bytes of the largest cell or raw record. Neither can be split, so a block of one part
    /// must hold it.
    pub fn heaviest(&self) -> u64 {
        match &self.order {
            Order::Hashed { histogram, .. } => histogram.weights().max().unwrap_or(1),
            Order::Positions { record_size } => *record_size as u64,
        }
    }

    /// Cuts the records into one part whose blocks hold at most `payload` bytes.
    ///
    /// Hashed keys may take `most_blocks` blocks in `most_segments` segments. `None` if they do not fit.
    pub fn cut(&self, payload: u64, most_blocks: u64, most_segments: usize) -> Option<OnePart> {
        match self.order {
            Order::Hashed { salt, ref histogram, .. } => {
                let most_blocks = most_blocks.min(MAX_BLOCKS as u64);
                let segments = histogram.segments(payload, most_blocks, most_segments)?;
                let bounds = histogram.bounds(&segments);
                let fullest = bounds.windows(2).map(|pair| pair[1] - pair[0]).max()?;
                let Segments { fences, blocks_per_segment } = segments;
                Some(OnePart::new(
                    Index::Hash { salt, fences, blocks_per_segment },
                    bounds,
                    fullest,
                ))
            }
            Order::Positions { record_size } => {
                let bytes = self.bytes;
                let records_per_block = (payload / record_size as u64).min(self.records);
                let full = records_per_block * record_size as u64;
                let blocks = bytes.div_ceil(full);
                if blocks > MAX_BLOCKS as u64 {
                    return None;
                }
                let bounds = (0..=blocks).map(|block| bytes.min(block * full)).collect();
                Some(OnePart::new(Index::Position { records_per_block, bytes }, bounds, full))
            }
        }
    }
}

impl OnePart {
    fn new(index: Index, bounds: Vec<u64>, fullest: u64) -> Self {
        let blocks = bounds.len() as u64 - 1;
        Self { index, assignment: Assignment::Ranges(bounds), blocks, fullest }
    }
}
