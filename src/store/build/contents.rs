//! A summary of the sorted records, from which a table's shape is chosen.

use super::{histogram::Histogram, payloads::Placement, two_choice::Keys};
use crate::table::{Digest, index::Index, layer::MAX_BLOCKS};

pub(super) struct Contents {
    /// The bytes of all records, as they are stored.
    pub bytes: u64,
    pub records: u64,
    pub input_bytes: u64,
    pub order: Order,
    /// The list of keys, where the records may go into two parts.
    pub keys: Option<Keys>,
}

pub(super) enum Order {
    Hashed { salt: Digest, histogram: Histogram, heaviest_key: String },
    Positions { record_size: usize },
}

impl Contents {
    /// The bytes of the largest cell or raw record. Neither can be split, so a block of one part
    /// must hold it.
    pub fn heaviest(&self) -> u64 {
        match &self.order {
            Order::Hashed { histogram, .. } => histogram.weights().max().unwrap_or(1),
            Order::Positions { record_size } => *record_size as u64,
        }
    }

    /// Cuts the records into one part whose blocks hold at most `payload` bytes. Returns the index,
    /// where the records go, the number of blocks and the bytes in the fullest.
    ///
    /// Hashed keys may take at most `most` blocks, in at most `segments` segments. `None` if they do not fit.
    pub fn cut(
        &self,
        payload: u64,
        most: u64,
        segments: usize,
    ) -> Option<(Index, Placement, u64, u64)> {
        let (index, bounds, fullest) = match &self.order {
            Order::Hashed { salt, histogram, .. } => {
                let (fences, blocks) =
                    histogram.fences(payload, most.min(MAX_BLOCKS as u64), segments)?;
                let bounds = histogram.bounds(&fences, blocks);
                let fullest = bounds.windows(2).map(|pair| pair[1] - pair[0]).max()?;
                (Index::Hash { salt: *salt, fences, blocks_per_segment: blocks }, bounds, fullest)
            }
            &Order::Positions { record_size } => {
                let records_per_block = (payload / record_size as u64).min(self.records);
                let full = records_per_block * record_size as u64;
                let bytes = self.bytes;
                let blocks = Some(bytes.div_ceil(full)).filter(|&n| n <= MAX_BLOCKS as u64)?;
                let bounds = (0..=blocks).map(|block| bytes.min(block * full)).collect();
                (Index::Position { records_per_block, bytes }, bounds, full)
            }
        };
        let blocks = bounds.len() as u64 - 1;
        Some((index, Placement::Ranges(bounds), blocks, fullest))
    }
}
