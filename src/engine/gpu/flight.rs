//! A product under way, whose upload, computation and read-back overlap.
//!
//! Each job has buffers of its own, and no lock is held. While the device computes one job the
//! host stages the next, or reads an earlier pass; other threads' jobs go in between.

use std::{collections::VecDeque, ops::Range};

use itertools::Itertools;
use wgpu::{Buffer, SubmissionIndex};

use super::{
    arithmetic::Arithmetic,
    context::{Dispatch, Download},
    schedule::{Job, Pass},
    shader::Shader,
    share::Share,
};
use crate::{engine::Cut, error::Result, field::Coefficients};

/// The unfinished jobs of one product, besides the one being staged. This bounds its memory.
const IN_FLIGHT: usize = 2;

pub(super) struct Flight<'a> {
    pub share: &'a Share,
    pub coefficients: Coefficients,
    pub arithmetic: Arithmetic,
    piece_bytes: usize,
    answers: &'a mut [u8],
    jobs: VecDeque<SubmissionIndex>,
    unread: Option<Sums>,
}

/// The result of a pass, and the bytes that it adds to in each answer from `first_query` on. A bucket
/// counts as a query here.
pub(super) struct Sums {
    /// One for each word of a fold.
    pub downloads: Vec<Download>,
    pub first_query: usize,
    pub bytes: Range<usize>,
}

impl<'a> Flight<'a> {
    pub fn new(share: &'a Share, cut: Cut, answers: &'a mut [u8]) -> Self {
        let (coefficients, piece_bytes) = (cut.form().coefficients, cut.piece_bytes(&share.rows));
        let arithmetic = Arithmetic::new(share.rows.field(), coefficients);
        Self {
            share,
            coefficients,
            arithmetic,
            piece_bytes,
            answers,
            jobs: VecDeque::new(),
            unread: None,
        }
    }

    /// Submits a job, with its bytes of each query and, if it gathers buckets, their `members`.
    pub fn submit<'b>(
        &mut self,
        pass: &Pass,
        job: Job,
        queries: impl ExactSizeIterator<Item = &'b [u8]>,
        members: Option<&[u8]>,
        tile: &Buffer,
        sums: &Buffer,
    ) -> Result<()> {
        let context = &self.share.gpu.context;
        let queries = context.upload(job.query_pitch(), queries)?;
        let members =
            members.map(|list| context.upload(list.len(), [list].into_iter())).transpose()?;
        let coefficients = context.buffer(4 * job.coefficient_words())?;
        let [arranging, multiplying] = pass.workgroups(&job);
        let job = context.uniform(&job)?;
        let shader = if members.is_some() { Shader::Gather } else { Shader::Multiply };
        self.jobs.push_back(context.submit(&[
            Dispatch {
                shader: Shader::Arrange,
                buffers: &[&job, &queries, &coefficients],
                workgroups: arranging,
            },
            Dispatch {
                shader: shader(pass.kernel),
                buffers:
                    &[&job, &coefficients, sums, tile].into_iter().chain(&members).collect_vec(),
                workgroups: multiplying,
            },
        ])?);
        let excess = self.jobs.len().saturating_sub(IN_FLIGHT);
        self.jobs.drain(..excess).try_for_each(|oldest| context.wait(oldest))
    }

    /// Reads the pass before this one, while the device works.
    pub fn follow(&mut self, sums: Sums) -> Result<()> {
        self.read()?;
        self.unread = Some(sums);
        Ok(())
    }

    pub fn read(&mut self) -> Result<()> {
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
