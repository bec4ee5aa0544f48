//! A bucket query of bits in characteristic 2, in one pass.

use super::{
    product::{Method, Product, Task, TaskSize},
    sparse::add,
};
use crate::query::buckets::{Query, TABLES};

/// A task's sums should stay in the last cache, of which other cores want their part.
const SUM_BYTES: usize = 6 << 20;
/// The fewest columns that a task is cut down to. A narrower strip wastes too much of what memory delivers.
const MIN_WIDTH: usize = 1024;
/// The pieces whose additions are listed at a time.
const BLOCK: usize = 1024;
/// How far ahead to fetch pieces from memory.
const PIECES_AHEAD_BYTES: usize = 8 << 10;
/// How far ahead to fetch sums from the last cache.
const SUMS_AHEAD_BYTES: usize = 1 << 10;

/// Reads each piece once, in order, and adds it to up to three sums.
pub(super) struct Scatter<'a> {
    pub query: &'a Query<'a>,
    /// The product's first piece in the share.
    pub first: usize,
}

impl Method for Scatter<'_> {
    fn task_size(&self, _: usize) -> TaskSize {
        TaskSize {
            queries: TABLES,
            columns: MIN_WIDTH.max(SUM_BYTES / (TABLES * self.query.buckets)),
        }
    }

    fn max_pieces(&self) -> usize {
        usize::MAX
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let Query { buckets, stride, vectors, .. } = self.query;
        let width = task.columns.len();
        let mut sums = vec![0; TABLES * buckets * width];
        let far = PIECES_AHEAD_BYTES.div_ceil(width);
        let near = SUMS_AHEAD_BYTES.div_ceil(width);
        let mut terms = vec![(&[][..], 0); TABLES * BLOCK];
        for first in task.pieces.clone().step_by(BLOCK) {
            // List each piece with the sum that it adds to. A term is always written, and kept only if its
            // bit is set, since a branch on that bit would be mispredicted half the time.
            let mut count = 0;
            for index in first..task.pieces.end.min(first + BLOCK) {
                let piece = product.part(task, index);
                let index = self.first + index;
                let homes = self.query.homes_of(index / stride);
                for table in 0..TABLES {
                    terms[count] = (piece, (table * buckets + usize::from(homes[table])) * width);
                    count += usize::from(vectors[table][index / 8] >> (index % 8) & 1);
                }
            }
            for (index, &(piece, at)) in terms[..count].iter().enumerate() {
                let later = |distance: usize| terms[(index + distance).min(count - 1)];
                let ahead = [later(far).0.as_ptr(), sums.as_ptr().wrapping_add(later(near).1)];
                add(&mut sums[at..][..width], piece, ahead);
            }
        }
        sums
    }
}
