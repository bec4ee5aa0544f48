//! Running one card's part of a product: submitting its jobs, and adding their sums to the answers.
//!
//! wgpu runs a device's submissions one after another, uploads and read-backs included. What overlaps
//! is the host's work: while the device computes one job, the host stages the next, or adds up an
//! earlier pass. No lock is held, so other threads' jobs go in between.
//!
//! A job is submitted only when the next one begins, so that the last of a pass takes the download with it.

use std::{collections::VecDeque, mem, ops::Range};

use wgpu::{Buffer, SubmissionIndex};

use super::{
    arithmetic::Arithmetic,
    commands::{Commands, Dispatch, Download},
    context::GpuContext,
    pool::ScratchBuffer,
    schedule::{Arranger, Pass, Work},
    shader::Shader,
    share::{Tile, TiledShare},
    sizes::Sizes,
    util::split,
};
use crate::{engine::Cut, error::Result};

/// The unfinished jobs of one product, besides the one being staged. This bounds its memory.
const IN_FLIGHT: usize = 2;

/// Rows to compute, and the tile that holds them on the card. Without a tile they are sent for this product.
#[derive(Clone)]
pub(super) struct RowSpan<'a> {
    pub rows: Range<usize>,
    pub tile: Option<&'a Tile>,
}

/// One card's part of a product while it runs: its rows, its unfinished jobs, and the answers to add to.
pub(super) struct Flight<'a> {
    pub context: &'a GpuContext,
    pub sizes: Sizes,
    pub share: &'a TiledShare,
    pub cut: Cut,
    spans: &'a [RowSpan<'a>],
    answers: &'a mut [u8],
    /// What has been recorded since the last submission.
    commands: Commands<'a>,
    /// Whether `commands` holds a job, or rows for one.
    has_job: bool,
    /// The submitted jobs that have not been waited for, oldest first.
    unfinished: VecDeque<SubmissionIndex>,
    /// The previous pass's sums, until they are added to the answers.
    unread: Option<(Download, PassDestination)>,
}

/// Where the sums of a pass belong: in the `bytes` of each piece of the answers to `queries`.
/// A bucket counts as a query here.
pub(super) struct PassDestination {
    pub queries: Range<usize>,
    pub bytes: Range<usize>,
}

/// What a job reads, and where it adds its results.
pub(super) struct Operands<'a> {
    /// The rows of a job that gathers buckets, as `shaders/buckets.wgsl` reads them.
    pub members: Option<&'a [u8]>,
    pub tile: &'a Buffer,
    pub sums: &'a Buffer,
}

impl<'a> Flight<'a> {
    pub fn new(
        context: &'a GpuContext,
        sizes: Sizes,
        share: &'a TiledShare,
        spans: &'a [RowSpan<'a>],
        cut: Cut,
        answers: &'a mut [u8],
    ) -> Self {
        Self {
            context,
            sizes,
            share,
            cut,
            spans,
            answers,
            commands: Commands::new(context),
            has_job: false,
            unfinished: VecDeque::new(),
            unread: None,
        }
    }

    /// Begins a pass, and returns its buffer of `words` words of sums.
    pub fn begin_pass(&mut self, words: usize) -> Result<ScratchBuffer> {
        self.commands.zeros(4 * words)
    }

    /// Calls `visit` on the flight's rows in band `number`, a buffer at a time, and uploads those that are
    /// not on the card. `visit` gets the rows, the row that the buffer begins at, and the buffer.
    pub fn visit(
        &mut self,
        number: usize,
        mut visit: impl FnMut(&mut Self, Range<usize>, usize, &Buffer) -> Result<()>,
    ) -> Result<()> {
        let Self { context, share, spans, sizes, .. } = *self;
        let band = &share.bands[number];
        for RowSpan { rows, tile } in spans {
            if let Some(tile) = tile {
                visit(self, rows.clone(), tile.rows.start, &tile.buffers[number])?;
                continue;
            }
            for rows in split(rows.clone(), band.rows_in(sizes.buffer_bytes)) {
                self.submit_job()?;
                let buffer = context.scratch(band.size(rows.len()))?;
                band.write(&mut self.commands, &share.rows, rows.clone(), &buffer, 0)?;
                self.has_job = true;
                visit(self, rows.clone(), rows.start, &buffer)?;
                // The last job on these rows is not submitted yet, so their buffer must stay out of the pool.
                self.commands.hold(buffer);
            }
        }
        Ok(())
    }

    /// Records a job that does `work` with its bytes of each of `queries`. Waits if too many are unfinished.
    pub fn add_job<'b>(
        &mut self,
        pass: &Pass,
        work: &Work,
        queries: impl ExactSizeIterator<Item = &'b [u8]>,
        operands: Operands,
    ) -> Result<()> {
        self.submit_job()?;

        // One shader puts the coefficients in the kernel's order, and then the kernel multiplies.
        let job = &work.job;
        let commands = &mut self.commands;
        let parameters = commands.uniform(job)?;
        let queries = commands
            .upload(job.query_pitch(), queries.map(|query| &query[work.query_bytes.clone()]))?;
        let coefficients = commands.hold(self.context.scratch(4 * job.coefficient_words())?);
        let Arranger { shader, workgroups } = job.arranger();
        let buffers = &[&parameters, &queries, &coefficients];
        commands.dispatch(Dispatch { shader, buffers, workgroups, layers: 1 })?;

        let Operands { members, tile, sums } = operands;
        let workgroups = pass.workgroups(job);
        let layers = work.words;
        if let Some(list) = members {
            let members = commands.upload(list.len(), [list].into_iter())?;
            let shader = Shader::Gather(pass.kernel);
            let buffers = &[&parameters, &coefficients, sums, tile, &members];
            commands.dispatch(Dispatch { shader, buffers, workgroups, layers })?;
        } else {
            let shader = Shader::Multiply(pass.kernel);
            let buffers = &[&parameters, &coefficients, sums, tile];
            commands.dispatch(Dispatch { shader, buffers, workgroups, layers })?;
        }
        self.has_job = true;
        Ok(())
    }

    /// Submits the job that has been recorded, if any, and waits until few enough are unfinished.
    fn submit_job(&mut self) -> Result<()> {
        if !self.has_job {
            return Ok(());
        }
        let submission = self.take_commands().submit()?;
        self.unfinished.push_back(submission);
        let excess = self.unfinished.len().saturating_sub(IN_FLIGHT);
        self.unfinished.drain(..excess).try_for_each(|oldest| self.context.wait(oldest))
    }

    fn take_commands(&mut self) -> Commands<'a> {
        self.has_job = false;
        mem::replace(&mut self.commands, Commands::new(self.context))
    }

    /// Ends a pass by starting the download of its `sums`. While the device works, it adds the previous
    /// pass's sums to the answers.
    pub fn end_pass(&mut self, sums: &ScratchBuffer, destination: PassDestination) -> Result<()> {
        let download = self.take_commands().submit_and_download(sums)?;
        self.read()?;
        self.unread = Some((download, destination));
        Ok(())
    }

    /// Waits for the sums that are on their way, if any, and adds them to the answers.
    pub fn read(&mut self) -> Result<()> {
        let Some((download, PassDestination { queries, bytes })) = self.unread.take() else {
            return Ok(());
        };
        let fold = self.cut.fold();
        let field = self.share.rows.field();
        let arithmetic = Arithmetic::new(field, self.cut.form().coefficients);
        let piece_bytes = self.cut.piece_bytes(&self.share.rows);
        download.read(self.context, |sums| {
            // The sums lie by word of the fold, and then by query.
            for (index, sums) in sums.chunks(arithmetic.sum_words(bytes.len())).enumerate() {
                let query = queries.start + index % queries.len();
                let piece = query * fold + index / queries.len();
                arithmetic.add_sums(
                    field,
                    sums,
                    &mut self.answers[piece * piece_bytes..][bytes.clone()],
                );
            }
        })
    }
}
