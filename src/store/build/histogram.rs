//! Counts the bytes of records in each cell of the keys' hashes, and finds fences that make every block fit.

use std::ops::Range;

use itertools::Itertools;

use crate::table::index::{self, CELLS};

/// The cells that hold records, in order, and where each begins among the sorted records.
pub(super) struct Histogram {
    cells: Vec<u32>,
    /// Where each of those cells begins, and then where the last one ends.
    offsets: Vec<u64>,
}

/// A division of the cells into segments, each of whose blocks share its cells equally.
pub(super) struct Segments {
    /// The first cell of each segment but the first.
    pub fences: Vec<u32>,
    pub blocks_per_segment: u32,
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

    /// Segments in which no block holds more than `payload` bytes, which no cell may exceed. `None`
    /// if that takes more than `most_blocks` blocks or `most_segments` segments.
    pub fn segments(
        &self,
        payload: u64,
        most_blocks: u64,
        most_segments: usize,
    ) -> Option<Segments> {
        // Few blocks a segment fill best, since each fence makes up for bad luck before it.
        let mut blocks = self.bytes().div_ceil(payload).div_ceil(most_segments as u64);
        while blocks <= most_blocks {
            let blocks_per_segment = blocks as u32;
            let allowed = (most_blocks / blocks).min(most_segments as u64) as usize;
            let mut fences = Vec::new();
            let mut end = 0;
            while fences.len() < allowed {
                end = self.segment_end(end, blocks_per_segment, payload);
                if end == CELLS {
                    return Some(Segments { fences, blocks_per_segment });
                }
                fences.push(end);
            }
            if allowed < most_segments {
                break;
            }

            // The segments ran out, so each gets more blocks, in proportion to what was left over.
            let covered = self.offsets[self.rank(end)].max(self.bytes() / 2).max(1);
            let needed = u128::from(blocks) * u128::from(self.bytes()) / u128::from(covered);
            blocks = needed as u64 + blocks / 32 + 1;
        }
        None
    }

    /// Where each block of `segments` begins among the sorted records, and where the last one ends.
    pub fn bounds(&self, segments: &Segments) -> Vec<u64> {
        let mut bounds = vec![0];
        for segment in 0..=segments.fences.len() {
            let cells = index::segment_cells(&segments.fences, segment);
            let ranks = self.rank(cells.start)..self.rank(cells.end);
            bounds.extend(self.block_bounds(cells, ranks, segments.blocks_per_segment).skip(1));
        }
        bounds
    }

    /// The end of a segment of `blocks` blocks from the cell `start`, none of which passes `payload`.
    ///
    /// It begins with a segment whose blocks would be full on average, and shortens that ever faster
    /// until the fullest block fits. A single cell always does.
    fn segment_end(&self, start: u32, blocks: u32, payload: u64) -> u32 {
        let first = self.rank(start);
        let limit = self.offsets[first] + u64::from(blocks) * payload;
        let last = self.offsets.partition_point(|&offset| offset <= limit) - 1;
        let overflows = |width: u32| {
            let bounds = self.block_bounds(start..start + width, first..last, blocks);
            bounds.tuple_windows().any(|(from, to)| to - from > payload)
        };

        let mut width = self.cells.get(last).unwrap_or(&CELLS) - start;
        let mut tries = 0;
        while overflows(width) {
            // A step is a 64th at first, and doubles every 16 tries until it is half.
            width -= width.div_ceil(64 >> (tries / 16).min(5));
            tries += 1;
        }
        start + width
    }

    /// The bounds of one segment's blocks. `ranks` must include the ranks of all its `cells`.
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

    /// The *rank* of `cell`: the number of cells before it that have records.
    fn rank(&self, cell: u32) -> usize {
        self.cells.partition_point(|&c| c < cell)
    }
}
