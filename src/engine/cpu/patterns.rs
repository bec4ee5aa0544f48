//! A few bit queries in characteristic 2, for the price of adding each piece once.
//!
//! A piece's *pattern* is its bit in every query. Pieces are added to one running sum, in the Gray
//! order of their patterns. From one pattern to the next only one query's bit changes, and that query
//! takes the running sum: so it ends up with just the pieces from where its bit was set.

use super::{
    product::{Method, Product, Task},
    sparse::{AHEAD_BYTES, MAX_WIDTH, add},
};

pub(super) struct Patterns;

impl Patterns {
    /// Whether this method suits `product`, on pieces of `width` bytes. It reads out of order, which
    /// pays only if the pieces are long and it skips an eighth of them.
    pub fn suits(product: &Product, width: usize) -> bool {
        let queries = product.queries.len();
        queries <= 3 && width >= 2048 && product.pieces >= 4 << queries
    }
}

impl Method for Patterns {
    fn task_size(&self, queries: usize) -> (usize, usize) {
        (queries, MAX_WIDTH)
    }

    fn max_pieces(&self) -> usize {
        1 << 14
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let queries = &product.queries[task.queries.clone()];
        let width = task.columns.len();
        let mut by_pattern = vec![Vec::new(); 1 << queries.len()];
        for index in task.pieces.clone() {
            let bit = |query: &&[u8]| usize::from(query[index / 8] >> (index % 8) & 1);
            let pattern = queries.iter().rev().fold(0, |pattern, query| pattern << 1 | bit(query));
            by_pattern[pattern].push(product.part(task, index));
        }
        let gray = |rank: usize| if rank < by_pattern.len() { rank ^ rank >> 1 } else { 0 };
        let ordered = (1..by_pattern.len()).flat_map(|rank| &by_pattern[gray(rank)]);
        let mut ahead = ordered.skip(AHEAD_BYTES.div_ceil(width));

        let mut running = vec![0; width];
        let mut sums = vec![0; queries.len() * width];
        for rank in 1..by_pattern.len() {
            for piece in &by_pattern[gray(rank)] {
                add(&mut running, piece, [ahead.next().unwrap_or(piece).as_ptr()]);
            }
            let query = (gray(rank) ^ gray(rank + 1)).trailing_zeros() as usize;
            add(&mut sums[query * width..][..width], &running, []);
        }
        sums
    }
}
