//! One product, cut into tasks that fit the cache and share nothing but the answers.

use std::ops::Range;

use itertools::iproduct;

use crate::{
    engine::work::STRIP_BYTES,
    field::{Coefficients, Field},
};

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
    /// The number of pieces, and so of coefficients in each query.
    pub pieces: usize,
    /// Where the pieces lie. One that is shorter than an answer is padded with zeros.
    pub piece: Pieces<'a>,
}

/// Where the piece of each coefficient lies.
#[derive(Clone, Copy)]
pub(super) enum Pieces<'a> {
    /// Back to back, each of this width. That spares a call for each, which on short rows costs as much as the piece.
    Packed(&'a [u8], usize),
    /// Wherever this function finds them, given their index.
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

/// The most queries and columns that a task should have.
pub(super) struct TaskSize {
    pub queries: usize,
    pub columns: usize,
}

/// A way to compute tasks.
pub(super) trait Method: Sync {
    /// The size of task that suits this method, in a batch of `queries` queries.
    fn task_size(&self, queries: usize) -> TaskSize;

    /// The most pieces that a task may have.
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

    /// Cuts this product, whose answers have `width` bytes, into tasks for `method` on `threads` threads.
    pub fn tasks(&self, method: &dyn Method, width: usize, threads: usize) -> Vec<Task> {
        let size = method.task_size(self.queries.len());
        let queries = ranges(self.queries.len(), size.queries);
        let columns = split(width, width.div_ceil(size.columns.max(GRID)));

        // Threads take different pieces, so that each is read once, and several turns at a large
        // share, so that a slow core holds nobody up.
        let piece_cost = match self.piece {
            Pieces::Packed(..) => width,
            Pieces::Apart(_) => width.max(STRIP_BYTES),
        };
        let threads = threads.min(self.pieces * piece_cost / MIN_TASK_BYTES).max(1);
        let has_enough_tasks = threads == 1 || queries.len() * columns.len() >= 8 * threads;
        let turns = (self.pieces / (threads * TURN_PIECES)).clamp(1, 4);
        let shares = if has_enough_tasks { 1 } else { threads * turns };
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

/// `0..length` in ranges of `size`, of which the last may be shorter.
fn ranges(length: usize, size: usize) -> Vec<Range<usize>> {
    (0..length).step_by(size).map(|start| start..length.min(start + size)).collect()
}
