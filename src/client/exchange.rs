//! The second step: every query goes out, batch by batch, and every answer is put by unread.
//!
//! What is sent, and when, follows from the manifest, the number of keys and the servers' own
//! behaviour. Decoding between batches would let its time or its outcome show.

use std::{
    io::{self, Read, Seek, Write},
    mem,
    sync::Arc,
};

use itertools::Itertools;
use tempfile::SpooledTempFile;

use super::{
    job::Job,
    roster::Roster,
    shards::Queries,
    tasks::{compute, gather},
};
use crate::{
    error::{Error, Result},
    scheme::Decoder,
};

/// Answers past so many bytes wait in a temporary file that has no name.
const MEMORY_BYTES: usize = 64 << 20;

/// One run of the scheme.
pub(super) struct Run {
    /// The number of queries to each share.
    pub queries: Vec<usize>,
    pub decoder: Arc<Decoder>,
}

/// Everything that the servers answered.
pub(super) struct Answers {
    batches: Vec<Batch>,
    spool: SpooledTempFile,
    pub bytes_up: u64,
    pub bytes_down: u64,
}

struct Batch {
    runs: Vec<Run>,
    /// The length of each holder's reply, and whether that holder is still on the roster.
    replies: Vec<(usize, bool)>,
}

/// Leaves on the roster the holders that answered every query of theirs.
pub(super) async fn exchange(job: &Arc<Job>, roster: &mut Roster) -> Result<Answers> {
    let holders = mem::take(&mut roster.holders).into_iter();
    let able = holders.filter(|holder| job.asked.contains(&holder.share)).map(|holder| {
        (0..job.manifest.shards()).try_for_each(|shard| holder.capacity(job, shard).map(drop))?;
        Ok(holder)
    });
    roster.holders = roster.keep(able)?;

    let spool = SpooledTempFile::new(MEMORY_BYTES);
    let mut answers = Answers { batches: Vec::new(), spool, bytes_up: 0, bytes_down: 0 };
    for batch in 0..job.blocks.len().div_ceil(job.batch) {
        let enough = roster.holders.len() - roster.spare(&job.asked)?.min(roster.holders.len());
        let drawing = job.clone();
        let (runs, queries) = compute(move || draw(&drawing, batch)).await?;
        let requests = roster.holders.iter().map(|h| (&h.server, h.ask(job, &queries[h.share])));
        let results = gather(requests.collect(), enough).await;

        answers.forget(&results.iter().map(Result::is_ok).collect_vec());
        let results = results.into_iter().zip(mem::take(&mut roster.holders));
        let replies: Vec<_>;
        (replies, roster.holders) =
            roster.keep(results.map(|(reply, holder)| Ok((reply?, holder))))?.into_iter().unzip();
        for (holder, shard) in roster.holders.iter().cartesian_product(0..job.manifest.shards()) {
            let count = queries[holder.share].len() as u64;
            answers.bytes_up += count * job.query_bytes(holder.share, shard) as u64;
            answers.bytes_down += count * job.answer_bytes() as u64;
        }
        answers = compute(move || answers.push(runs, &replies)).await?;
    }
    Ok(answers)
}

/// A batch's runs, and each share's queries, run after run.
fn draw(job: &Job, batch: usize) -> Result<(Vec<Run>, Vec<Queries>)> {
    let (mut runs, mut by_share) = (Vec::new(), vec![Vec::new(); job.traffic.queries.len()]);
    for draw in job.draw(batch)? {
        runs.push(Run {
            queries: draw.queries.iter().map(Vec::len).collect(),
            decoder: draw.decoder,
        });
        by_share.iter_mut().zip(draw.queries).for_each(|(all, queries)| all.extend(queries));
    }
    Ok((runs, by_share.into_iter().map(Arc::new).collect()))
}

impl Answers {
    fn push(mut self, runs: Vec<Run>, replies: &[Vec<u8>]) -> Result<Self> {
        replies.iter().try_for_each(|reply| self.spool.write_all(reply)).map_err(spool_error)?;
        let replies = replies.iter().map(|reply| (reply.len(), true)).collect();
        self.batches.push(Batch { runs, replies });
        Ok(self)
    }

    /// Disowns the earlier replies of each holder that does not stay on the roster.
    fn forget(&mut self, stays: &[bool]) {
        if stays.contains(&false) {
            for batch in &mut self.batches {
                let counted = batch.replies.iter_mut().filter(|(_, counts)| *counts);
                counted.zip(stays).for_each(|((_, counts), &stays)| *counts = stays);
            }
        }
    }

    /// Visits each batch's runs, with the reply of each holder on the roster.
    pub fn for_each(
        mut self,
        mut visit: impl FnMut(&[Run], &[Vec<u8>]) -> Result<()>,
    ) -> Result<()> {
        self.spool.rewind().map_err(spool_error)?;
        for batch in self.batches {
            let mut replies = Vec::new();
            for (length, counts) in batch.replies {
                let mut reply = vec![0; length];
                self.spool.read_exact(&mut reply).map_err(spool_error)?;
                replies.extend(counts.then_some(reply));
            }
            visit(&batch.runs, &replies)?;
        }
        Ok(())
    }
}

fn spool_error(cause: io::Error) -> Error {
    Error::io("cannot keep the answers in a temporary file (set TMPDIR, or ask fewer keys)", &cause)
}
