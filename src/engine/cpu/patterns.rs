//! A few bit queries in characteristic 2, for little more than the price of adding each piece once.
//!
//! A piece's *pattern* is its bit in every query. All pieces are added to one running sum, and a query
//! takes that sum wherever its bit changes from one piece to the next: so it ends up with just the pieces
//! in which its bit is set. In the Gray order of their patterns, neighbours differ in few bits or none.

use bytemuck::{Pod, Zeroable, zeroed_vec};

use super::{
    kernels::read,
    prefetch::prefetch,
    product::{Method, Product, Task, TaskSize},
    sparse::{AHEAD_BYTES, MAX_WIDTH},
};

/// The most pieces in a task. The more there are, the more alike are neighbours in the Gray order.
const MAX_PIECES: usize = 1 << 17;
/// The pieces are read out of order, which is slow unless they are this long.
const MIN_WIDTH: usize = 2048;

const LINE_BYTES: usize = 64;

/// A bit for each query.
type Pattern = u32;

/// A cache line of a sum.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct AlignedWords([u64; 8]);

pub(super) struct Patterns;

impl Patterns {
    /// Whether this method suits `product`, on pieces of `width` bytes, where the next best kernel wins past
    /// `most_queries`. There must be enough pieces that only about two queries change from one to the next.
    pub fn suits(product: &Product, width: usize, most_queries: usize) -> bool {
        let queries = product.queries.len();
        queries <= most_queries
            && width >= MIN_WIDTH
            && product.pieces >= (1usize << queries >> 2).max(32)
    }
}

impl Method for Patterns {
    fn task_size(&self, queries: usize) -> TaskSize {
        TaskSize { queries, columns: MAX_WIDTH }
    }

    fn max_pieces(&self) -> usize {
        MAX_PIECES
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let queries = &product.queries[task.queries.clone()];
        let width = task.columns.len();
        let order = gray_order(queries, task);
        let piece =
            |entry: &SelectedPiece| product.part(task, task.pieces.start + entry.offset as usize);
        let distance = AHEAD_BYTES.div_ceil(width);

        let lines = width.div_ceil(LINE_BYTES);
        let mut running: Vec<AlignedWords> = zeroed_vec(lines);
        let mut all_sums: Vec<AlignedWords> = zeroed_vec(queries.len() * lines);
        let mut sums: Vec<_> = all_sums.chunks_mut(lines).collect();
        for (index, entry) in order.iter().enumerate() {
            let ahead = piece(order.get(index + distance).unwrap_or(entry)).as_ptr();
            let step =
                PieceStep { piece: piece(entry), ahead, running: &mut running, sums: &mut sums };
            // Memory is kept busy only while a piece is added, so up to three queries take the sum in that same loop.
            let changed = entry.pattern() ^ order.get(index + 1).map_or(0, SelectedPiece::pattern);
            let mut left = match changed.count_ones() {
                0 => step.run::<0>(changed),
                1 => step.run::<1>(changed),
                2 => step.run::<2>(changed),
                _ => step.run::<3>(changed),
            };
            while left != 0 {
                for (sum, line) in sums[take_lowest(&mut left)].iter_mut().zip(&running) {
                    sum.add(line.0);
                }
            }
        }
        bytemuck::cast_slice(&all_sums).to_vec()
    }
}

/// One piece's turn.
struct PieceStep<'a, 'b> {
    piece: &'a [u8],
    /// A later piece, to fetch meanwhile.
    ahead: *const u8,
    running: &'a mut [AlignedWords],
    sums: &'a mut [&'b mut [AlignedWords]],
}

impl PieceStep<'_, '_> {
    /// Adds the piece to the running sum, and that to the lowest `N` of the `changed` queries. Returns the others.
    #[inline(always)]
    fn run<const N: usize>(self, mut changed: Pattern) -> Pattern {
        let lines = self.running.len();
        let queries: [usize; N] = std::array::from_fn(|_| take_lowest(&mut changed));
        let sums = self.sums.get_disjoint_mut(queries).expect("each bit is another query");
        let sums = sums.map(|sum| &mut sum[..lines]);
        for line in 0..lines {
            prefetch(self.ahead.wrapping_add(LINE_BYTES * line));
            self.running[line].add(read(self.piece, LINE_BYTES * line));
            let running = self.running[line].0;
            for query in 0..N {
                sums[query][line].add(running);
            }
        }
        changed
    }
}

impl AlignedWords {
    #[inline(always)]
    fn add(&mut self, words: [u64; 8]) {
        self.0 = std::array::from_fn(|word| self.0[word] ^ words[word]);
    }
}

/// Clears the lowest set bit of `pattern`, and returns its number.
#[inline(always)]
fn take_lowest(pattern: &mut Pattern) -> usize {
    let lowest = pattern.trailing_zeros() as usize;
    *pattern &= *pattern - 1;
    lowest
}

/// A piece that some query selects.
#[derive(Clone, Copy, Default)]
struct SelectedPiece {
    /// The place of the piece's pattern in the Gray order.
    rank: u32,
    /// The piece's number within its task.
    offset: u32,
}

impl SelectedPiece {
    fn pattern(&self) -> Pattern {
        self.rank ^ self.rank >> 1
    }
}

/// The pieces of `task` that any of `queries` selects, in the Gray order of their patterns.
#[inline(always)]
fn gray_order(queries: &[&[u8]], task: &Task) -> Vec<SelectedPiece> {
    let mut entries = Vec::with_capacity(task.pieces.len());
    for first in task.pieces.clone().step_by(8) {
        // Bit `i` of a rank is the sum of the pattern's bits from `i` up.
        let mut ranks = [0; 8];
        let mut sum = 0;
        for query in queries.iter().rev() {
            sum ^= u32::from(query[first / 8]);
            for (piece, rank) in ranks.iter_mut().enumerate() {
                *rank = *rank << 1 | sum >> piece & 1;
            }
        }
        let offsets = (first - task.pieces.start) as u32..task.pieces.len() as u32;
        let eight = offsets.zip(ranks).map(|(offset, rank)| SelectedPiece { rank, offset });
        entries.extend(eight.filter(|entry| entry.rank != 0));
    }
    sort_by_rank(entries, queries.len())
}

/// Sorts `entries`, whose ranks have `bits` bits, a byte at a time. Equal ones stay in the order of memory.
fn sort_by_rank(mut entries: Vec<SelectedPiece>, bits: usize) -> Vec<SelectedPiece> {
    let mut sorted = vec![SelectedPiece::default(); entries.len()];
    for shift in (0..bits).step_by(8) {
        let digit = |entry: &SelectedPiece| usize::from((entry.rank >> shift) as u8);
        let mut places = [0; 257];
        for entry in &entries {
            places[digit(entry) + 1] += 1;
        }
        for value in 1..256 {
            places[value] += places[value - 1];
        }
        for entry in &entries {
            sorted[places[digit(entry)]] = *entry;
            places[digit(entry)] += 1;
        }
        std::mem::swap(&mut entries, &mut sorted);
    }
    entries
}
