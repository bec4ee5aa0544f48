//! One product, cut into tasks that fit the L2 cache and share nothing but the answers.

use std::{
    ops::Range,
    sync::{Mutex, PoisonError},
};

use itertools::iproduct;

use super::{Cpu, kernels::Kernel};
use crate::field::{Coefficients, Field};

/// A task's sums, and two blocks of the share beside them, should stay in L2.
const SUM_BYTES: usize = 512 << 10;
const BLOCK_BYTES: usize = 256 << 10;
/// The most pieces whose integer products fit a 32-bit sum.
const MAX_PIECES: usize = 1 << 16;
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
    pub piece: &'a (dyn Fn(usize) -> &'a [u8] + Sync),
}

/// Some queries times some columns of some pieces.
pub(super) struct Task {
    pub queries: Range<usize>,
    pub pieces: Range<usize>,
    pub columns: Range<usize>,
}

impl Product<'_> {
    /// Writes each query's answer, over zeros.
    pub fn write(&self, cpu: &Cpu, answers: &mut [&mut [u8]]) {
        if answers.first().is_none_or(|answer| answer.is_empty()) || self.pieces == 0 {
            return;
        }
        if (self.field.order(), self.coefficients) == (2, Coefficients::Field) {
            let pack = |query: &&[u8]| {
                Coefficients::Bits.encode(self.field, &self.coefficients.decode(self.field, query))
            };
            let queries: Vec<_> = self.queries.iter().map(pack).collect();
            let queries: Vec<_> = queries.iter().map(Vec::as_slice).collect();
            let piece = &|index| (self.piece)(index);
            let bits =
                Product { coefficients: Coefficients::Bits, queries: &queries, piece, ..*self };
            return bits.write(cpu, answers);
        }
        cpu.tier.dispatch(cpu, self, answers);
    }

    /// Runs every task through `compute`, which returns the task's part of each answer.
    pub fn run<K: Kernel>(
        &self,
        cpu: &Cpu,
        kernel: &K,
        answers: &mut [&mut [u8]],
        compute: impl Fn(&Task) -> Vec<u8> + Send + Sync,
    ) {
        let tasks = self.tasks(kernel, answers[0].len(), cpu.threads());
        let answers = Mutex::new(answers);
        cpu.for_each(tasks, |task| {
            let parts = compute(&task);
            let parts = parts.chunks(parts.len() / task.queries.len());
            let mut answers = answers.lock().unwrap_or_else(PoisonError::into_inner);
            for (answer, part) in answers[task.queries].iter_mut().zip(parts) {
                let answer = &mut answer[task.columns.clone()];
                if task.pieces.len() == self.pieces {
                    answer.copy_from_slice(&part[..answer.len()]);
                } else {
                    self.field.add_scaled_row(answer, 1, part);
                }
            }
        });
    }

    fn tasks<K: Kernel>(&self, kernel: &K, width: usize, threads: usize) -> Vec<Task> {
        let count = self.queries.len();
        let queries = split(count, count.div_ceil(kernel.max_queries()), 8);
        let sum_bytes = kernel.lanes(queries[0].len()) * kernel.planes() * size_of::<K::Sum>();
        let strips = (SUM_BYTES / sum_bytes).min(BLOCK_BYTES / (K::DEPTH * K::WIDTH)).max(1);
        let columns = split(width, width.div_ceil(strips * K::WIDTH), K::WIDTH);

        // Threads get equally many tasks, and different pieces so that each is read once.
        let threads = threads.min(self.pieces * width / MIN_TASK_BYTES).max(1);
        let others = queries.len() * columns.len();
        let shares = if others >= 8 * threads { 1 } else { threads };
        let pieces =
            split(self.pieces, self.pieces.div_ceil(MAX_PIECES).next_multiple_of(shares), K::DEPTH);
        iproduct!(pieces, queries, columns)
            .map(|(pieces, queries, columns)| Task { queries, pieces, columns })
            .collect()
    }
}

/// `0..length` in at most `parts` ranges of about one size, each starting at a multiple of `unit`.
fn split(length: usize, parts: usize, unit: usize) -> Vec<Range<usize>> {
    let size = length.div_ceil(parts).next_multiple_of(unit);
    (0..length).step_by(size).map(|start| start..length.min(start + size)).collect()
}
