//! One product, cut into tasks that fit the cache and share nothing but the answers.

use std::ops::Range;

use itertools::iproduct;

use crate::field::{Coefficients, Field};

/// Tasks start at multiples of this piece and this column, which suits every kernel's panel.
const GRID: usize = 256;
/// The most pieces whose integer products fit a 32-bit sum.
const MAX_PIECES: usize = 1 << 16;
/// Enough pieces that clearing and finishing a task's sums costs a few percent.
const TURN_PIECES: usize = 1 << 14;
/// Below this many bytes of share, waking another thread costs more than it saves.
const MIN_TASK_BYTES: usize = 256 << 10;

/// Queries, and the pieces that their coefficients multiply.
#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub field: &'a Field,
    pub coefficients: Coefficients,
    pub queries: &'a [&'a [u8]],
    pub pieces: usize,
    /// A piece that is shorter than an answer is padded with zeros.
    pub piece: Pieces<'a>,
}

/// Where the piece of each coefficient lies.
#[derive(Clone, Copy)]
pub(super) enum Pieces<'a> {
    /// Back to back, with this width. On short rows, a call for each would take as long as reading it.
    Packed(&'a [u8], usize),
    Apart(&'a (dyn Fn(usize) -> &'a [u8] + Sync)),
}

impl<'a> Pieces<'a> {
    #[inline(always)]
    pub fn get(self, index: usize) -> &'a [u8] {
        match self {
            Self::Packed(all, width) => {
                &all[all.len().min(index * width)..all.len().min((index + 1) * width)]
            }
            Self::Apart(piece) => piece(index),
        }
    }
}

/// A block of a product for one thread: a range of its queries, of its pieces, and of their columns.
pub(super) struct Task {
    pub queries: Range<usize>,
    pub pieces: Range<usize>,
    pub columns: Range<usize>,
}

/// A way to compute tasks.
pub(super) trait Method: Sync {
    /// The most queries and columns that a task should have, in a batch of `queries` queries.
    fn task_size(&self, queries: usize) -> (usize, usize);

    fn max_pieces(&self) -> usize {
        MAX_PIECES
    }

    /// The task's part of each sum of its answers, back to back and equally padded.
    ///
    /// It is `#[inline(always)]`, so that it takes on its caller's instruction set.
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8>;
}

impl<'a> Product<'a> {
    /// The bytes of piece `index` that lie in the columns of `task`.
    #[inline(always)]
    pub fn part(&self, task: &Task, index: usize) -> &'a [u8] {
        let piece = self.piece.get(index);
        &piece[task.columns.start.min(piece.len())..task.columns.end.min(piece.len())]
    }

    /// The [`part`](Self::part) of piece `index`, made up to a multiple of `span` bytes from the next
    /// piece where it can be. The extra bytes add only to columns that are dropped, and spare the
    /// kernel a padded copy.
    #[inline(always)]
    pub fn part_in_spans(&self, task: &Task, index: usize, span: usize) -> &'a [u8] {
        let whole = match self.piece {
            Pieces::Packed(all, width) => all.get(index * width + task.columns.start..),
            Pieces::Apart(_) => None,
        };
        whole
            .and_then(|rest| rest.get(..task.columns.len().next_multiple_of(span)))
            .unwrap_or_else(|| self.part(task, index))
    }

    pub fn tasks(&self, method: &dyn Method, width: usize, threads: usize) -> Vec<Task> {
        let (queries, columns) = method.task_size(self.queries.len());
        let queries = ranges(self.queries.len(), queries);
        let columns = split(width, width.div_ceil(columns.max(GRID)));

        // Threads take different pieces, so that each is read once, and several turns at a large
        // share, so that a slow core holds nobody up.
        let threads = threads.min(self.pieces * width / MIN_TASK_BYTES).max(1);
        let is_cut = threads == 1 || queries.len() * columns.len() >= 8 * threads;
        let turns = (self.pieces / (threads * TURN_PIECES)).clamp(1, 4);
        let shares = if is_cut { 1 } else { threads * turns };
        let pieces =
            split(self.pieces, self.pieces.div_ceil(method.max_pieces()).next_multiple_of(shares));
        iproduct!(pieces, queries, columns)
            .map(|(pieces, queries, columns)| Task { queries, pieces, columns })
            .collect()
    }
}

/// `0..length` in at most `parts` ranges of about one size, on the grid.
fn split(length: usize, parts: usize) -> Vec<Range<usize>> {
    ranges(length, length.div_ceil(parts).next_multiple_of(GRID))
}

fn ranges(length: usize, size: usize) -> Vec<Range<usize>> {
    (0..length).step_by(size).map(|start| start..length.min(start + size)).collect()
}
