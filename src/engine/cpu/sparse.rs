//! A lone bit query in characteristic 2: add up the pieces that it selects, and read no others.

use std::{mem, ops::Range};

use super::{
    kernels::read,
    prefetch::prefetch,
    product::{Method, Product, Task, TaskSize},
};

/// The most columns in a task, so that its sum stays in L1.
pub(super) const MAX_WIDTH: usize = 16 << 10;
/// How far ahead to fetch: memory's latency times its rate, twice over.
pub(super) const AHEAD_BYTES: usize = 8 << 10;

pub(super) struct Sparse;

impl Method for Sparse {
    fn task_size(&self, _: usize) -> TaskSize {
        TaskSize { queries: 1, columns: MAX_WIDTH }
    }

    #[inline(always)]
    fn compute(&self, product: &Product, task: &Task) -> Vec<u8> {
        let width = task.columns.len();
        let Range { start, end } = task.pieces.clone();
        let bits = &product.queries[task.queries.start][start / 8..end.div_ceil(8)];
        // A ring of the selected pieces that are being prefetched. Each is added when a later one takes its slot.
        let mut coming = vec![&[][..]; AHEAD_BYTES.div_ceil(width).next_power_of_two()];
        let mut sum = vec![0; width];
        let mut count = 0;
        let last = coming.len() - 1;
        for (first, eight) in (start..).step_by(64).zip(bits.chunks(8)) {
            let mut word = u64::from_le_bytes(read(eight, 0));
            while word != 0 {
                let next = product.part(task, first + word.trailing_zeros() as usize);
                prefetch(next.as_ptr_range().end.wrapping_sub(1));
                add(&mut sum, mem::replace(&mut coming[count & last], next), [next.as_ptr()]);
                word &= word - 1;
                count += 1;
            }
        }
        for piece in coming {
            add(&mut sum, piece, []);
        }
        sum
    }
}

/// `sum ^= piece`. Meanwhile it prefetches the length of `piece` from each address in `ahead`.
#[inline(always)]
pub(super) fn add<const N: usize>(sum: &mut [u8], piece: &[u8], ahead: [*const u8; N]) {
    let (lines, tail) = piece.as_chunks::<64>();
    for (offset, (sum, line)) in sum.as_chunks_mut::<64>().0.iter_mut().zip(lines).enumerate() {
        ahead.iter().for_each(|start| prefetch(start.wrapping_add(64 * offset)));
        *sum = std::array::from_fn(|i| sum[i] ^ line[i]);
    }
    sum[64 * lines.len()..].iter_mut().zip(tail).for_each(|(sum, byte)| *sum ^= byte);
}
