//! A lone bit query in characteristic 2: add up the pieces that it selects, and read no others.

use itertools::Itertools;

use super::{
    prefetch::prefetch,
    product::{Method, Product, Task},
};
use crate::field::Coefficients;

/// The sum stays in L1.
pub(super) const MAX_WIDTH: usize = 16 << 10;
/// How far ahead to fetch: memory's latency times its rate, twice over.
pub(super) const AHEAD_BYTES: usize = 8 << 10;

pub(super) struct Sparse;

impl Method for Sparse {
    fn task_size(&self, _: usize) -> (usize, usize) {
        (1, MAX_WIDTH)
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let width = task.columns.len();
        let query = product.queries[task.queries.start];
        // A branch on each bit would be mispredicted half the time.
        let (mut selected, mut count) = (vec![0; task.pieces.len()], 0);
        for index in task.pieces.clone() {
            selected[count] = index;
            count += usize::from(Coefficients::Bits.get(product.field, query, index));
        }
        let pieces = selected[..count].iter().map(|&index| product.part(task, index)).collect_vec();

        let mut sum = vec![0; width];
        let distance = AHEAD_BYTES.div_ceil(width);
        for (index, piece) in pieces.iter().enumerate() {
            add(&mut sum, piece, [pieces.get(index + distance).unwrap_or(piece).as_ptr()]);
        }
        sum
    }
}

/// `sum ^= piece`, fetching as much from each address `ahead` meanwhile.
#[inline(always)]
pub(super) fn add<const N: usize>(sum: &mut [u8], piece: &[u8], ahead: [*const u8; N]) {
    let (lines, tail) = piece.as_chunks::<64>();
    for (offset, (sum, line)) in sum.as_chunks_mut::<64>().0.iter_mut().zip(lines).enumerate() {
        ahead.iter().for_each(|start| prefetch(start.wrapping_add(64 * offset)));
        *sum = std::array::from_fn(|i| sum[i] ^ line[i]);
    }
    sum[64 * lines.len()..].iter_mut().zip(tail).for_each(|(sum, byte)| *sum ^= byte);
}
