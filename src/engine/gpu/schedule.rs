//! Cutting a product into parts that any adapter can hold, and finish before a watchdog ends them.
//!
//! A *pass* is some queries on one band, and ends with a download of its sums. A *job* is a pass
//! on some rows, and is one submission. Its threads each sum a *run* of those rows.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{
    arithmetic::Arithmetic,
    band::ColumnBand,
    kernel::GpuKernel,
    shader::Shader,
    sizes::{Sizes, THREADS},
    util::split,
};

/// The fewest steps that a run is cut down to. Fewer would not repay the atomic additions that end it.
const MIN_RUN_STEPS: usize = 16;
/// The most steps in a run. Many more would overflow a sum of digits, and meet lavapipe's silent end to loops
/// after 65,535 iterations.
const MAX_RUN_STEPS: usize = 1024;

/// The stripes, or parts of stripes, in one band that all add to the same bytes of an answer.
pub(super) struct Window {
    /// Where the first stripe begins in the band.
    start: usize,
    /// The stripes' numbers within a row.
    pub stripes: Range<usize>,
    /// The bytes of an answer that each adds to.
    pub answer: Range<usize>,
}

impl Window {
    /// The windows of `band`, for stripes of `piece_bytes` bytes: one for the end of a stripe that began in
    /// an earlier band, and one for the stripes that begin in this one. Either may be missing.
    pub fn all(band: &ColumnBand, piece_bytes: usize) -> impl Iterator<Item = Self> {
        let Range { start, end } = band.0;
        let boundary = start.next_multiple_of(piece_bytes).min(end);
        [start..boundary, boundary..end].into_iter().filter(|bytes| !bytes.is_empty()).map(
            move |bytes| {
                let offset = bytes.start % piece_bytes;
                Self {
                    start: bytes.start - start,
                    stripes: bytes.start / piece_bytes..bytes.end.div_ceil(piece_bytes),
                    answer: offset..offset + piece_bytes.min(bytes.len()),
                }
            },
        )
    }

    /// The most queries that one pass over this window may take, within `sizes`.
    pub fn queries(&self, arithmetic: &Arithmetic, fold: usize, sizes: &Sizes) -> usize {
        let step_words = self.stripes.len() * arithmetic.planes as usize;
        let words = (fold * arithmetic.sum_words(self.answer.len())).max(step_words);
        (sizes.buffer_bytes / (4 * words)).min(sizes.queries)
    }
}

/// Some queries on one window of a band, with the kernel that computes them.
pub(super) struct Pass<'a> {
    pub band: &'a ColumnBand,
    pub window: &'a Window,
    pub queries: usize,
    /// The stripes of a whole row.
    pub stripes: usize,
    /// The words in a fold.
    pub fold: usize,
    /// The rows in each word of a fold. Without a fold, each row counts as a word, and this is 1.
    pub symbols: usize,
    pub arithmetic: Arithmetic,
    pub kernel: GpuKernel,
    pub sizes: &'a Sizes,
}

/// The rows that one job reads: one `symbol` of the same `words` of each of `folds`. The words of a fold
/// share their coefficients, so those are sent once for all.
pub(super) struct StridedRows {
    pub symbol: usize,
    /// The words' numbers within a fold.
    pub words: Range<usize>,
    pub folds: Range<usize>,
}

/// A job, with what the host needs to submit it.
pub(super) struct Work {
    pub job: Job,
    /// The bytes of each query that the job reads.
    pub query_bytes: Range<usize>,
    /// The words of each fold that it covers, each in a layer of its grid.
    pub words: usize,
}

/// The parameters of one submission. Mirrors `Job` in `shaders/job.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Job {
    /// The job's first row, within the bound buffer.
    first_row: u32,
    /// The number of rows that each layer of the grid reads.
    rows: u32,
    /// The rows from one that is read to the next.
    row_step: u32,
    /// The bytes that a row takes.
    pitch: u32,

    /// The number within its fold of the first row's word.
    first_word: u32,
    /// The rows from one word to the next.
    word_rows: u32,

    /// Where the first piece begins in a row.
    start: u32,
    /// The bytes of each piece.
    span: u32,
    /// The pieces in a row.
    stripes: u32,
    /// The most columns that a piece touches.
    columns: u32,

    runs: u32,
    /// The steps of each run.
    steps: u32,

    queries: u32,
    /// The lanes of all queries, padded to whole workgroups.
    lanes: u32,
    /// The 32-bit words that are uploaded of each query.
    query_words: u32,
    /// The bit of those words at which the first coefficient begins.
    first_bit: u32,
    /// The bits from one row's first coefficient to the next row's.
    row_bits: u32,
    /// The words of sums for each query.
    sum_words: u32,

    arithmetic: Arithmetic,
}

/// The shader that puts a job's coefficients in the kernel's order, and the workgroups that it needs.
pub(super) struct Arranger {
    pub shader: Shader,
    pub workgroups: usize,
}

impl Job {
    /// The quickest way to arrange this job's coefficients.
    pub fn arranger(&self) -> Arranger {
        let Arithmetic { coefficient_bits, slot_bits, planes, .. } = self.arithmetic;
        let with = |shader, words_a_thread: usize| Arranger {
            shader,
            workgroups: self.coefficient_words().div_ceil(words_a_thread * THREADS),
        };
        let are_side_by_side = self.stripes == 1 && self.row_bits == coefficient_bits;
        if are_side_by_side && planes == 1 && coefficient_bits == slot_bits {
            with(Shader::Transpose { planes: false }, 4)
        } else if are_side_by_side && planes == 8 && coefficient_bits == 8 && slot_bits == 1 {
            with(Shader::Transpose { planes: true }, 8)
        } else {
            with(Shader::Arrange, 1)
        }
    }

    /// The 32-bit words that this job's coefficients take, once they are arranged.
    pub fn coefficient_words(&self) -> usize {
        (self.stripes * self.runs * self.steps * self.lanes) as usize
    }

    /// This job cut into runs of `steps` steps each, which must divide its rows evenly.
    pub fn in_runs_of(self, steps: usize) -> Self {
        let runs = self.rows / (steps * self.arithmetic.step_rows()) as u32;
        Self { runs, steps: steps as u32, ..self }
    }

    /// The bytes that are uploaded of each query.
    pub fn query_pitch(&self) -> usize {
        4 * self.query_words as usize
    }
}

impl Pass<'_> {
    /// The 32-bit words of sums for each query.
    pub fn sum_words(&self) -> usize {
        self.arithmetic.sum_words(self.window.answer.len())
    }

    /// The lanes of all the queries, padded to whole workgroups.
    fn lanes(&self) -> usize {
        let lanes = self.queries * self.arithmetic.planes as usize;
        lanes.next_multiple_of(self.kernel.group_lanes())
    }

    /// The most columns that a piece touches.
    fn columns(&self) -> usize {
        let Window { start, stripes, answer } = self.window;
        let width = self.kernel.column_bytes();
        // Offsets within a column repeat after `width` pieces.
        let offsets = (0..stripes.len().min(width)).map(|stripe| start + stripe * answer.len());
        let offset = offsets.map(|offset| offset % width).max().unwrap_or(0);
        (offset + answer.len()).div_ceil(width)
    }

    /// The workgroups of the kernel, given the runs.
    fn groups(&self, runs: usize) -> usize {
        let positions = runs * self.window.stripes.len() * self.columns();
        let tiles = self.lanes() / self.kernel.group_lanes() * self.arithmetic.layers as usize;
        positions.div_ceil(self.kernel.group_columns()) * tiles
    }

    /// The number of workgroups that the kernel needs for `job`.
    pub fn workgroups(&self, job: &Job) -> usize {
        self.groups(job.runs as usize)
    }

    /// The most folds in a job that covers `words` words of each. Without a fold, those are rows.
    pub fn most_folds(&self, words: usize) -> usize {
        let Arithmetic { coefficient_bits, slot_bits, layers, .. } = self.arithmetic;
        let Sizes { buffer_bytes, work, .. } = *self.sizes;
        let stripes = self.window.stripes.len();
        let row_bytes = words * stripes * self.columns() * self.kernel.column_bytes();
        let row_work = row_bytes as u64 * self.lanes() as u64 * u64::from(layers * slot_bits);
        let row_coefficients = self.symbols * self.stripes;

        // A job must end in time, and its queries must fit a buffer both as they come and once arranged.
        let in_time = usize::try_from(work / row_work).unwrap_or(usize::MAX);
        let as_uploaded =
            8 * buffer_bytes / self.queries / row_coefficients / coefficient_bits as usize;
        let as_arranged =
            (buffer_bytes / (4 * stripes * self.lanes())).max(1) * self.arithmetic.step_rows();
        in_time.min(as_uploaded).min(as_arranged)
    }

    /// The sets of strided rows, one for each job, that between them read each of `rows` once.
    pub fn strided_rows(&self, rows: Range<usize>) -> Vec<StridedRows> {
        let mut sets = Vec::new();
        for symbol in 0..self.symbols {
            let words_before = |row: usize| row.saturating_sub(symbol).div_ceil(self.symbols);
            let mut word = words_before(rows.start);
            let end = words_before(rows.end);
            // At most three turns: the rest of a fold, whole folds, and the start of one.
            while word < end {
                let first_fold = word / self.fold;
                let first_word = word % self.fold;
                let words = first_word..self.fold.min(first_word + end - word);
                let folds = if words.len() == self.fold { (end - word) / self.fold } else { 1 };
                word += folds * words.len();
                for words in split(words, self.sizes.grid_side) {
                    let folds = split(first_fold..first_fold + folds, self.most_folds(words.len()));
                    sets.extend(folds.map(|folds| StridedRows {
                        symbol,
                        words: words.clone(),
                        folds,
                    }));
                }
            }
        }
        sets
    }

    /// The job on a set of strided rows, in a buffer that begins at row `origin`.
    pub fn work(&self, strided: &StridedRows, origin: usize) -> Work {
        let StridedRows { symbol, words, folds: rows } = strided;
        let window = self.window;
        let bits = self.arithmetic.coefficient_bits as usize;
        let row_step = self.fold * self.symbols;
        let first_row = rows.start * row_step + words.start * self.symbols + symbol - origin;
        let coefficient = |fold: usize| (fold * self.symbols + symbol) * self.stripes;
        let first_bit = (coefficient(rows.start) + window.stripes.start) * bits;
        let end_bit = (coefficient(rows.end - 1) + window.stripes.end) * bits;
        let bytes = first_bit / 8..end_bit.div_ceil(8);

        let all_steps = rows.len().div_ceil(self.arithmetic.step_rows());
        // Rounded down, since a few workgroups too many would leave the card nearly idle while they run.
        let wanted_runs =
            (self.sizes.workgroups * THREADS / (self.groups(THREADS) * words.len())).max(1);
        let longest = all_steps.div_ceil(wanted_runs).clamp(MIN_RUN_STEPS, MAX_RUN_STEPS);
        let runs = all_steps.div_ceil(longest);
        let job = Job {
            first_row: first_row as u32,
            rows: rows.len() as u32,
            row_step: row_step as u32,
            pitch: self.band.pitch() as u32,
            first_word: words.start as u32,
            word_rows: self.symbols as u32,
            start: window.start as u32,
            span: window.answer.len() as u32,
            stripes: window.stripes.len() as u32,
            columns: self.columns() as u32,
            runs: runs as u32,
            steps: all_steps.div_ceil(runs) as u32,
            queries: self.queries as u32,
            lanes: self.lanes() as u32,
            query_words: bytes.len().div_ceil(4) as u32,
            first_bit: (first_bit % 8) as u32,
            // Where this overflows 32 bits, `most_folds` has left the job one row, so no shader uses it.
            row_bits: (self.symbols * self.stripes * bits) as u32,
            sum_words: self.sum_words() as u32,
            arithmetic: self.arithmetic,
        };
        Work { job, query_bytes: bytes, words: words.len() }
    }
}
