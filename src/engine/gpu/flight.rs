//! Running one card's part of a product: submitting its jobs, and adding their sums to the answers.
//!
//! wgpu runs a device's submissions one after another, uploads and read-backs included. What overlaps
//! is the host's work: while the device computes one job, the host stages the next, or adds up an
//! earlier pass. No lock is held, so other threads' jobs go in between.

use std::{collections::VecDeque, ops::Range};

use itertools::Itertools;
use wgpu::{Buffer, SubmissionIndex};

use super::{
    arithmetic::Arithmetic,
    context::{Context, Dispatch, Download},
    schedule::{Job, Pass},
    shader::Shader,
    share::{Share, Tile},
    sizes::Sizes,
    util::split,
};
use crate::{engine::Cut, error::Result};

/// The unfinished jobs of one product, besides the one being staged. This bounds its memory.
const IN_FLIGHT: usize = 2;

/// Rows to compute, and the tile that holds them on the card. Without a tile they are sent for this product.
#[derive(Clone)]
pub(super) struct Span<'a> {
    pub rows: Range<usize>,
    pub tile: Option<&'a Tile>,
}

/// One card's part of a product while it runs: its rows, its unfinished jobs, and the answers to add to.
pub(super) struct Flight<'a> {
    pub context: &'a Context,
    pub sizes: Sizes,
    pub share: &'a Share,
    pub cut: Cut,
    spans: &'a [Span<'a>],
    answers: &'a mut [u8],
    jobs: VecDeque<SubmissionIndex>,
    unread: Option<Sums>,
}

/// The result of a pass, and the bytes that it adds to in each answer from `first_query` on. A bucket
/// counts as a query here.
pub(super) struct Sums {
    /// The sums on their way to the host: a buffer for each word of a fold.
    pub downloads: Vec<Download>,
    pub first_query: usize,
    pub bytes: Range<usize>,
}

impl<'a> Flight<'a> {
    pub fn new(
        context: &'a Context,
        sizes: Sizes,
        share: &'a Share,
        spans: &'a [Span<'a>],
        cut: Cut,
        answers: &'a mut [u8],
    ) -> Self {
        Self { context, sizes, share, cut, spans, answers, jobs: VecDeque::new(), unread: None }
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
        spans.iter().try_for_each(|Span { rows, tile }| match tile {
            Some(tile) => visit(self, rows.clone(), tile.rows.start, &tile.buffers[number]),
            None => split(rows.clone(), band.rows_in(sizes.buffer_bytes)).try_for_each(|rows| {
                let buffer = context.scratch(band.size(rows.len()))?;
                band.write(context, &share.rows, rows.clone(), &buffer, 0)?;
                visit(self, rows.clone(), rows.start, &buffer)
            }),
        })
    }

    /// Submits `job`, which multiplies its bytes of each of `queries` by the rows in `tile` and
    /// adds to `sums`. `members` lists the rows of a job that gathers buckets. Waits if too many
    /// jobs are unfinished.
    pub fn submit<'b>(
        &mut self,
        pass: &Pass,
        job: Job,
        queries: impl ExactSizeIterator<Item = &'b [u8]>,
        members: Option<&[u8]>,
        tile: &Buffer,
        sums: &Buffer,
    ) -> Result<()> {
        let context = self.context;
        let queries = context.upload(job.query_pitch(), queries)?;
        let members =
            members.map(|list| context.upload(list.len(), [list].into_iter())).transpose()?;
        let coefficients = context.scratch(4 * job.coefficient_words())?;
        let (arranger, arranging) = job.arranger();
        let multiplying = pass.workgroups(&job);
        let job = context.uniform(&job)?;
        let shader = if members.is_some() {
            Shader::Gather(pass.kernel)
        } else {
            Shader::Multiply(pass.kernel)
        };
        self.jobs.push_back(
            context.submit(&[
                Dispatch {
                    shader: arranger,
                    buffers: &[&job, &queries, &coefficients],
                    workgroups: arranging,
                },
                Dispatch {
                    shader,
                    buffers: &[&job, &coefficients, sums, tile]
                        .into_iter()
                        .chain(members.as_deref())
                        .collect_vec(),
                    workgroups: multiplying,
                },
            ])?,
        );
        let excess = self.jobs.len().saturating_sub(IN_FLIGHT);
        self.jobs.drain(..excess).try_for_each(|oldest| context.wait(oldest))
    }

    /// Adds the previous pass's sums to the answers while the device works, and keeps `sums` to be read next.
    pub fn follow(&mut self, sums: Sums) -> Result<()> {
        self.read()?;
        self.unread = Some(sums);
        Ok(())
    }

    pub fn read(&mut self) -> Result<()> {
        let Some(Sums { downloads, first_query, bytes }) = self.unread.take() else {
            return Ok(());
        };
        let fold = downloads.len();
        let field = self.share.rows.field();
        let arithmetic = Arithmetic::new(field, self.cut.form().coefficients);
        let piece_bytes = self.cut.piece_bytes(&self.share.rows);
        for (place, download) in downloads.into_iter().enumerate() {
            self.context.read(download, |sums| {
                let pieces = self.answers.chunks_mut(piece_bytes);
                let pieces = pieces.skip(first_query * fold + place).step_by(fold);
                for (sums, piece) in sums.chunks(arithmetic.sum_words(bytes.len())).zip(pieces) {
                    arithmetic.add_sums(field, sums, &mut piece[bytes.clone()]);
                }
            })?;
        }
        Ok(())
    }
}
