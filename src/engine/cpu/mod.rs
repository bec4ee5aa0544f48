//! The CPU backend: a blocked, threaded matrix product on the best instruction set there is.
//!
//! `product` cuts the work into tasks, `blocked` runs one through the cache hierarchy, and a
//! `Kernel` does the arithmetic on one panel. `dispatch` says which kernel serves which field.

#![allow(unsafe_code)]
// Counted loops over fixed arrays are what the compiler unrolls into registers.
#![allow(clippy::needless_range_loop)]

mod blocked;
mod buckets;
mod dispatch;
mod isa;
mod kernels;
mod patterns;
mod prefetch;
mod product;
mod sparse;
#[cfg(test)]
mod tests;
mod tier;

use std::{fmt, ops::Range, sync::Arc};

use product::Product;
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};
pub use tier::Tier;

use super::{Backend, Cut, Rows};
use crate::{
    error::{Result, ensure, error},
    field::{Coefficients, Form},
    matrix::Matrix,
};

const MAX_THREADS: usize = 1024;

/// An instruction set and the threads to run it on. Clones share the threads.
///
/// The default is the best instruction set, on rayon's global pool.
#[derive(Clone)]
pub struct Cpu {
    tier: Tier,
    threads: Threads,
}

#[derive(Clone)]
enum Threads {
    Caller,
    Global,
    Pool(Arc<ThreadPool>),
}

impl Default for Cpu {
    fn default() -> Self {
        Self { tier: Tier::best(), threads: Threads::Global }
    }
}

impl Cpu {
    /// The best instruction set, on so many threads. With one, products run on their caller's.
    pub fn new(threads: usize) -> Result<Self> {
        ensure!(
            (1..=MAX_THREADS).contains(&threads),
            Invalid,
            "the number of threads must be from 1 to {MAX_THREADS}, not {threads}"
        );
        if threads == 1 {
            return Ok(Self::on_caller(Tier::best()));
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("pirx-cpu-{index}"))
            .build()
            .map_err(|cause| error!(Device, "cannot start {threads} threads: {cause}"))?;
        Ok(Self { threads: Threads::Pool(Arc::new(pool)), ..Self::default() })
    }

    /// The same threads on another instruction set. Fails if this processor lacks it.
    pub fn with_tier(self, tier: Tier) -> Result<Self> {
        ensure!(tier.is_supported(), Device, "this processor has no {tier}");
        Ok(Self { tier, ..self })
    }

    /// The instruction set in use.
    pub fn tier(&self) -> Tier {
        self.tier
    }

    /// The number of threads in use.
    pub fn threads(&self) -> usize {
        match &self.threads {
            Threads::Caller => 1,
            Threads::Global => rayon::current_num_threads(),
            Threads::Pool(pool) => pool.current_num_threads(),
        }
    }

    fn on_caller(tier: Tier) -> Self {
        Self { tier, threads: Threads::Caller }
    }

    pub(super) fn load(&self, rows: Arc<Rows>) -> Loaded {
        Loaded { cpu: self.clone(), rows }
    }

    /// Runs `work` on each task, on these threads.
    pub(super) fn for_each<T: Send>(&self, tasks: Vec<T>, work: impl Fn(T) + Send + Sync) {
        match &self.threads {
            Threads::Pool(pool) if tasks.len() > 1 => {
                pool.install(|| tasks.into_par_iter().for_each(work));
            }
            Threads::Global if tasks.len() > 1 => tasks.into_par_iter().for_each(work),
            _ => tasks.into_iter().for_each(work),
        }
    }
}

impl fmt::Display for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads = self.threads();
        write!(f, "{} on {threads} thread{}", self.tier, if threads == 1 { "" } else { "s" })
    }
}

impl fmt::Debug for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Rows on a CPU. The kernels read them where they lie.
pub(super) struct Loaded {
    cpu: Cpu,
    rows: Arc<Rows>,
}

impl Loaded {
    pub fn cpu(&self) -> &Cpu {
        &self.cpu
    }

    /// Writes each query's answer, over zeros.
    pub fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        self.write_rows(0..self.rows.count(), cut, queries, answers);
    }

    /// The same as if every row outside `range` were zeros.
    pub fn write_rows(&self, range: Range<usize>, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) {
        let (rows, Form { coefficients, stripes, .. }) = (&*self.rows, cut.form());
        let (field, fold) = (rows.field(), cut.encoding.fold);
        let (width, answer_bytes) = (cut.piece_bytes(rows), cut.answer_bytes(rows));
        if let Some(queries) = cut.bucket_queries(rows, queries) {
            let pairs = queries.zip(answers.chunks_mut(answer_bytes));
            return pairs
                .for_each(|(query, answer)| self.write_buckets(&range, cut, &query, answer));
        }
        // The coefficients of those rows, widened to whole bytes.
        let (step, stride) = (fold * cut.symbols, cut.symbols * stripes);
        let first = range.start / step * stride / 8 * 8;
        let end =
            (range.end.div_ceil(step) * stride).next_multiple_of(8).min(cut.coefficients(rows));
        let bytes = coefficients.bytes(field, first)..coefficients.bytes(field, end);
        let (queries, pieces) =
            (&queries.iter().map(|query| &query[bytes.clone()]).collect::<Vec<_>>(), end - first);

        if stripes == 1 && (fold == 1 || cut.symbols == 1) && range.start.is_multiple_of(fold) {
            // A fold's rows lie side by side, as one long row.
            let (all, start) = (&rows.bytes()[..range.end * width], range.start / fold);
            let piece = &|index: usize| {
                let rest = all
                    .get((first + index) * answer_bytes..)
                    .filter(|_| first + index >= start)
                    .unwrap_or_default();
                &rest[..answer_bytes.min(rest.len())]
            };
            return Product { field, coefficients, queries, pieces, piece }
                .write(&self.cpu, &mut answers.chunks_mut(answer_bytes).collect::<Vec<_>>());
        }
        for place in 0..fold {
            let piece = &|index| {
                cut.folded(rows, first + index, place)
                    .map_or(&[][..], |index| self.piece(&range, stripes, width, index))
            };
            let sums = answers.chunks_mut(width).skip(place).step_by(fold);
            Product { field, coefficients, queries, pieces, piece }
                .write(&self.cpu, &mut sums.collect::<Vec<_>>());
        }
    }

    /// A piece of the share, or nothing if it is in no row of `range`.
    #[inline]
    fn piece(&self, range: &Range<usize>, stripes: usize, width: usize, index: usize) -> &[u8] {
        let is_inside = (range.start * stripes..range.end * stripes).contains(&index);
        if is_inside { self.rows.piece(index, stripes, width) } else { &[] }
    }
}

impl Backend for Loaded {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers);
        Ok(())
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        self.write(cut, queries, answers);
        Some(Ok(()))
    }
}

/// `outputs = matrix · inputs` on the calling thread. All are valid row data of one length.
#[doc(hidden)]
pub fn combine(matrix: &Matrix, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    Cpu::on_caller(Tier::best()).combine(matrix, inputs, outputs);
}

impl Cpu {
    /// [`combine`] on these threads.
    pub(super) fn combine(&self, matrix: &Matrix, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        assert_eq!((matrix.rows(), matrix.columns()), (outputs.len(), inputs.len()));
        let field = matrix.field();
        let coefficients =
            if matrix.is_binary() { Coefficients::Bits } else { Coefficients::Field };
        let queries: Vec<_> =
            matrix.iter_rows().map(|row| coefficients.encode(field, row)).collect();
        let queries: Vec<_> = queries.iter().map(Vec::as_slice).collect();
        outputs.iter_mut().for_each(|output| output.fill(0));
        let (pieces, piece) = (inputs.len(), &|index: usize| inputs[index]);
        Product { field, coefficients, queries: &queries, pieces, piece }.write(self, outputs);
    }
}
