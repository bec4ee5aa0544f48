//! Counts the bytes of records in each cell of the keys' hashes, and finds fences that make every block fit.

use std::ops::Range;

use itertools::Itertools;

use crate::table::index::{self, CELLS};

/// The cells that hold records, in order, and where each begins among the sorted records.
pub(super) struct Histogram {
    cells: Vec<u32>,
    /// One longer than `cells`.
    offsets: Vec<u64>,
}

impl Histogram {
    pub fn new(records: u64) -> Self {
        let most = records.min(CELLS.into()) as usize;
        let mut offsets = Vec::with_capacity(most + 1);
        offsets.push(0);
        Self { cells: Vec::with_capacity(most), offsets }
    }

    /// Counts a record of `bytes` bytes in `cell`. Records must come in the order of their cells.
    pub fn add(&mut self, cell: u32, bytes: usize) {
        if self.cells.last() != Some(&cell) {
            self.offsets.push(self.bytes());
            self.cells.push(cell);
        }
        self.offsets[self.cells.len()] += bytes as u64;
    }

    fn bytes(&self) -> u64 {
        self.offsets[self.cells.len()]
    }

    /// The bytes of each cell that has any.
    pub fn weights(&self) -> impl ExactSizeIterator<Item = u64> {
        self.offsets.windows(2).map(|pair| pair[1] - pair[0])
    }

    /// The fences between segments, and the blocks in each segment, such that no block holds more
    /// than `payload` bytes, which no cell may exceed. `None` if that takes more than `most` blocks
    /// or `most_segments` segments.
    pub fn fences(&self, payload: u64, most: u64, most_segments: usize) -> Option<(Vec<u32>, u32)> {
        // Few blocks a segment fill best, since each fence makes up for bad luck before it.
        let mut blocks = self.bytes().div_ceil(payload).div_ceil(most_segments as u64);
        while blocks <= most {
            let mut ends = Vec::new();
            let segments = (most / blocks).min(most_segments as u64) as usize;
            while ends.len() < segments {
                match self.segment_end(ends.last().copied().unwrap_or(0), blocks as u32, payload) {
                    CELLS => return Some((ends, blocks as u32)),
                    end => ends.push(end),
                }
            }
            if segments < most_segments {
                break;
            }
            let covered = self.offsets[self.rank(ends[segments - 1])].max(self.bytes() / 2).max(1);
            let needed = u128::from(blocks) * u128::from(self.bytes()) / u128::from(covered);
            blocks = needed as u64 + blocks / 32 + 1;
        }
        None
    }

    /// Where each block begins among the sorted records, and where the last one ends, given the
    /// `fences` and the `blocks` in each segment.
    pub fn bounds(&self, fences: &[u32], blocks: u32) -> Vec<u64> {
        let ends = (0..=fences.len()).flat_map(|segment| {
            let cells = index::segment_cells(fences, segment);
            self.block_bounds(cells.clone(), self.rank(cells.start)..self.rank(cells.end), blocks)
                .skip(1)
        });
        [0].into_iter().chain(ends).collect()
    }

    /// Starts from a segment whose blocks would be full on average, and shortens it ever faster
    /// until the fullest fits. One cell always does.
    fn segment_end(&self, start: u32, blocks: u32, payload: u64) -> u32 {
        let first = self.rank(start);
        let limit = self.offsets[first] + u64::from(blocks) * payload;
        let last = self.offsets.partition_point(|&offset| offset <= limit) - 1;
        let mut width = self.cells.get(last).unwrap_or(&CELLS) - start;
        let mut tries = 0;
        while (self.block_bounds(start..start + width, first..last, blocks).tuple_windows())
            .any(|(from, to)| to - from > payload)
        {
            width -= width.div_ceil((64 >> (tries / 16).min(5)) as u32);
            tries += 1;
        }
        start + width
    }

    /// The bounds of one segment's blocks. The `ranks` include those of all its cells.
    fn block_bounds(
        &self,
        cells: Range<u32>,
        ranks: Range<usize>,
        blocks: u32,
    ) -> impl Iterator<Item = u64> {
        (0..=blocks).map(move |block| {
            let first = index::first_cell(&cells, block, blocks);
            self.offsets[ranks.start + self.cells[ranks.clone()].partition_point(|&c| c < first)]
        })
    }

    /// The number of cells with records before this one.
    fn rank(&self, cell: u32) -> usize {
        self.cells.partition_point(|&c| c < cell)
    }
}
