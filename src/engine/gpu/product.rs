//! Running a product, so that upload, computation and read-back overlap.
//!
//! Each job has buffers of its own, and no lock is held. While the device computes one job the
//! host stages the next, or reads an earlier pass; other threads' jobs go in between.

use std::{collections::VecDeque, ops::Range};

use wgpu::{Buffer, SubmissionIndex};

use super::{
    arithmetic::Arithmetic,
    context::{Dispatch, Download},
    kernel::Kernel,
    schedule::{Pass, Window},
    shader::Shader,
    share::{Part, Share},
    split,
    tuning::Ranking,
};
use crate::{
    engine::Backend,
    error::Result,
    field::{Coefficients, Form},
};

/// The unfinished jobs of one product, besides the one being staged. This bounds its memory.
const IN_FLIGHT: usize = 2;

/// A share, and the kernels for each kind of coefficients.
pub(super) struct Loaded {
    pub share: Share,
    pub field: Ranking,
    pub bits: Ranking,
}

impl Backend for Loaded {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        let ranking = match form.coefficients {
            Coefficients::Field => &self.field,
            Coefficients::Bits => &self.bits,
        };
        multiply(&self.share, |queries| ranking.best(queries), form, queries, answers)
    }
}

/// As [`Backend::multiply`], on the kernel that `choose` gives for each number of queries.
pub(super) fn multiply(
    share: &Share,
    choose: impl Fn(usize) -> Kernel,
    form: Form,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    let (field, sizes) = (share.rows.field(), &share.gpu.sizes);
    let arithmetic = Arithmetic::new(field, form.coefficients);
    let piece_bytes = form.piece_bytes(field, share.rows.row_bytes());
    let mut flight =
        Flight { share, arithmetic, piece_bytes, answers, jobs: VecDeque::new(), unread: None };
    share.gpu.context.guard(|| {
        for part @ Part { band, .. } in &share.parts {
            for ref window in Window::all(band, piece_bytes) {
                for some in split(0..queries.len(), window.queries(&arithmetic, sizes)) {
                    let (first, queries) = (some.start, &queries[some]);
                    let (kernel, stripes) = (choose(queries.len()), form.stripes);
                    let pass = Pass { band, window, queries, stripes, arithmetic, kernel, sizes };
                    flight.run(&pass, part, first)?;
                }
            }
        }
        flight.read()
    })
}

/// A product under way.
struct Flight<'a> {
    share: &'a Share,
    arithmetic: Arithmetic,
    piece_bytes: usize,
    answers: &'a mut [u8],
    jobs: VecDeque<SubmissionIndex>,
    unread: Option<Sums>,
}

/// The result of a pass, and the bytes that it adds to in each answer from `first_query` on.
struct Sums {
    download: Download,
    first_query: usize,
    bytes: Range<usize>,
}

impl Flight<'_> {
    /// Submits a pass, and reads the one before it while the device works.
    fn run(&mut self, pass: &Pass, part: &Part, first_query: usize) -> Result<()> {
        let (Share { gpu, rows: all, .. }, band) = (self.share, pass.band);
        let sums = gpu.context.buffer(4 * pass.queries.len() * pass.sum_words())?;
        for tile in &part.tiles {
            for rows in split(tile.rows.clone(), pass.rows(false)) {
                self.submit(pass, &rows, &tile.buffer, rows.start - tile.rows.start, &sums)?;
            }
        }
        for rows in split(part.streamed.clone(), pass.rows(true)) {
            let buffer = gpu.context.buffer(band.size(rows.len()))?;
            band.write(&gpu.context, all, rows.clone(), &buffer, 0)?;
            self.submit(pass, &rows, &buffer, 0, &sums)?;
        }
        let download = gpu.context.download(&sums)?;
        self.read()?;
        self.unread = Some(Sums { download, first_query, bytes: pass.window.answer.clone() });
        Ok(())
    }

    /// Submits the job on `rows`, which begin at `first_row` of `tile`.
    fn submit(
        &mut self,
        pass: &Pass,
        rows: &Range<usize>,
        tile: &Buffer,
        first_row: usize,
        sums: &Buffer,
    ) -> Result<()> {
        let context = &self.share.gpu.context;
        let (job, bytes) = pass.job(rows, first_row);
        let lines = pass.queries.iter().map(|query| &query[bytes.clone()]);
        let queries = context.upload(job.query_pitch(), lines)?;
        let coefficients = context.buffer(4 * job.coefficient_words())?;
        let [arranging, multiplying] = pass.workgroups(&job);
        let job = context.uniform(&job)?;
        self.jobs.push_back(context.submit(&[
            Dispatch {
                shader: Shader::Arrange,
                buffers: &[&job, &queries, &coefficients],
                workgroups: arranging,
            },
            Dispatch {
                shader: Shader::Multiply(pass.kernel),
                buffers: &[&job, &coefficients, sums, tile],
                workgroups: multiplying,
            },
        ])?);
        let excess = self.jobs.len().saturating_sub(IN_FLIGHT);
        self.jobs.drain(..excess).try_for_each(|oldest| context.wait(oldest))
    }

    fn read(&mut self) -> Result<()> {
        let Some(Sums { download, first_query, bytes }) = self.unread.take() else { return Ok(()) };
        self.share.gpu.context.read(download, |sums| {
            let answers = self.answers.chunks_mut(self.piece_bytes).skip(first_query);
            for (sums, answer) in sums.chunks(self.arithmetic.sum_words(bytes.len())).zip(answers) {
                self.arithmetic.add_sums(self.share.rows.field(), sums, &mut answer[bytes.clone()]);
            }
        })
    }
}
