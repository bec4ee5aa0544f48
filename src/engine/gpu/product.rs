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
    schedule::{Comb, Pass, Window},
    shader::Shader,
    share::{Part, Share},
    split,
    tuning::Ranking,
};
use crate::{
    engine::{Backend, Cut},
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

impl Loaded {
    fn write(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        let ranking = match cut.form().coefficients {
            Coefficients::Field => &self.field,
            Coefficients::Bits => &self.bits,
        };
        multiply(&self.share, |queries| ranking.best(queries), cut, queries, answers)
    }
}

impl Backend for Loaded {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()> {
        self.write(form.into(), queries, answers)
    }

    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        Some(self.write(cut, queries, answers))
    }
}

/// As [`Backend::multiply`], on the kernel that `choose` gives for each number of queries.
pub(super) fn multiply(
    share: &Share,
    choose: impl Fn(usize) -> Kernel,
    cut: Cut,
    queries: &[&[u8]],
    answers: &mut [u8],
) -> Result<()> {
    let (sizes, Form { coefficients, stripes, .. }) = (&share.gpu.sizes, cut.form());
    let arithmetic = Arithmetic::new(share.rows.field(), coefficients);
    let (piece_bytes, fold) = (cut.piece_bytes(&share.rows), cut.encoding.fold);
    let symbols = if fold == 1 { 1 } else { cut.symbols };
    let mut flight =
        Flight { share, arithmetic, piece_bytes, answers, jobs: VecDeque::new(), unread: None };
    share.gpu.context.guard(|| {
        for part @ Part { band, .. } in &share.parts {
            for ref window in Window::all(band, piece_bytes) {
                for some in split(0..queries.len(), window.queries(&arithmetic, fold, sizes)) {
                    let (first, queries) = (some.start, &queries[some]);
                    let kernel = choose(queries.len());
                    let pass = Pass {
                        band,
                        window,
                        queries,
                        stripes,
                        fold,
                        symbols,
                        arithmetic,
                        kernel,
                        sizes,
                    };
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
    /// One for each word of a fold.
    downloads: Vec<Download>,
    first_query: usize,
    bytes: Range<usize>,
}

impl Flight<'_> {
    /// Submits a pass, and reads the one before it while the device works.
    fn run(&mut self, pass: &Pass, part: &Part, first_query: usize) -> Result<()> {
        let (Share { gpu, rows: all, .. }, band) = (self.share, pass.band);
        let sums =
            (0..pass.fold).map(|_| gpu.context.buffer(4 * pass.queries.len() * pass.sum_words()));
        let sums = sums.collect::<Result<Vec<_>>>()?;
        let mut multiply = |rows: Range<usize>, buffer: &Buffer| {
            pass.combs(rows.clone()).try_for_each(|comb| {
                self.submit(pass, &comb, buffer, rows.start, &sums[comb.offset / pass.symbols])
            })
        };
        for tile in &part.tiles {
            multiply(tile.rows.clone(), &tile.buffer)?;
        }
        for rows in split(part.streamed.clone(), band.rows_in(gpu.sizes.buffer_bytes)) {
            let buffer = gpu.context.buffer(band.size(rows.len()))?;
            band.write(&gpu.context, all, rows.clone(), &buffer, 0)?;
            multiply(rows, &buffer)?;
        }
        let downloads =
            sums.iter().map(|sums| gpu.context.download(sums)).collect::<Result<_>>()?;
        self.read()?;
        self.unread = Some(Sums { downloads, first_query, bytes: pass.window.answer.clone() });
        Ok(())
    }

    /// Submits the job on a comb of `tile`, which begins at row `origin`.
    fn submit(
        &mut self,
        pass: &Pass,
        comb: &Comb,
        tile: &Buffer,
        origin: usize,
        sums: &Buffer,
    ) -> Result<()> {
        let context = &self.share.gpu.context;
        let (job, bytes) = pass.job(comb, origin);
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
        let Some(Sums { downloads, first_query, bytes }) = self.unread.take() else {
            return Ok(());
        };
        let (fold, field) = (downloads.len(), self.share.rows.field());
        for (place, download) in downloads.into_iter().enumerate() {
            self.share.gpu.context.read(download, |sums| {
                let pieces = self.answers.chunks_mut(self.piece_bytes);
                let pieces = pieces.skip(first_query * fold + place).step_by(fold);
                for (sums, piece) in sums.chunks(self.arithmetic.sum_words(bytes.len())).zip(pieces)
                {
                    self.arithmetic.add_sums(field, sums, &mut piece[bytes.clone()]);
                }
            })?;
        }
        Ok(())
    }
}
