//! The exchange, a lookup's second step: sends every query, batch by batch, and stores every answer unread.
//!
//! What is sent, and when, follows from the manifest, the number of keys and the servers' own
//! behaviour. Decoding between batches would let its time or its outcome show.

use std::{
    io::{self, Read, Seek, Write},
    mem,
    ops::Range,
};

use bytes::Bytes;
use itertools::Itertools;

use super::{Progress, claimant::Claimant, drawing::Located, roster::Roster};
use crate::{
    error::{Error, Result},
    scheme::Run,
    transport::{Io, gather},
};

/// Storage in which answers wait to be decoded. Whoever can read it may learn which blocks were fetched.
pub(crate) trait Spool: Read + Write + Seek + Send + Sync {}

impl<T: Read + Write + Seek + Send + Sync> Spool for T {}

/// Everything that the servers answered.
pub(super) struct Answers {
    batches: Vec<Batch>,
    spool: Box<dyn Spool>,
    pub bytes_up: u64,
    pub bytes_down: u64,
}

/// What is needed to decode one batch's answers from the spool.
pub(super) struct Batch {
    pub keys: Range<usize>,
    /// By section, each run on each part.
    pub runs: Vec<Vec<Vec<Run>>>,
    /// The lengths of each claimant's answers, and whether that claimant is still on the roster.
    replies: Vec<(Vec<usize>, bool)>,
}

/// Sends the queries for `located` to the servers of `roster`, and stores their answers in `spool`.
/// Only the servers that answered all their queries stay on the roster.
pub(super) async fn exchange(
    io: &Io,
    located: &Located,
    roster: &mut Roster,
    spool: Box<dyn Spool>,
    progress: &Progress,
) -> Result<Answers> {
    let strategy = &*located.strategy;
    let shards = located.manifest().shards() as u64;
    let holders = mem::take(&mut roster.holders).into_iter();
    let asked = holders.filter(|holder| strategy.asked.contains(&holder.share));
    roster.holders = roster.keep(asked.map(|holder| holder.can_run(strategy).map(|()| holder)))?;

    let mut answers = Answers { batches: Vec::new(), spool, bytes_up: 0, bytes_down: 0 };
    for keys in located.batches() {
        let enough =
            roster.holders.len() - roster.spare(&strategy.asked)?.min(roster.holders.len());
        let mut runs = Vec::new();
        let mut bodies = Vec::new();
        for section in &strategy.sections {
            let drawn = located.draw(section, keys.clone())?;
            let share = |shards: Vec<Vec<u8>>| shards.into_iter().map(Bytes::from).collect_vec();
            bodies.push(drawn.bodies.into_iter().map(share).collect_vec());
            runs.push(drawn.runs);
        }
        // Drawing took time, which is none of the servers'.
        io.catch_up().await;
        let own = |holder: &Claimant| bodies.iter().map(|all| &all[holder.share][..]).collect_vec();
        let requests = roster.holders.iter().map(|h| (&h.server, h.ask(io, strategy, own(h))));
        let results = gather(io, requests.collect(), enough).await;

        answers.forget(&results.iter().map(Result::is_ok).collect_vec());
        let results = results.into_iter().zip(mem::take(&mut roster.holders));
        let mut holders = Vec::new();
        let mut replies = Vec::new();
        for (answered, holder) in
            roster.keep(results.map(|(answered, holder)| Ok((answered?, holder))))?
        {
            let lengths = answered.answers.iter().map(Vec::len).collect_vec();
            answers.bytes_up +=
                own(&holder).concat().iter().map(|body| body.len() as u64).sum::<u64>();
            answers.bytes_down += shards * lengths.iter().sum::<usize>() as u64;
            answered
                .answers
                .iter()
                .try_for_each(|bytes| answers.spool.write_all(bytes))
                .map_err(spool_error)?;
            replies.push((lengths, true));
            holders.push(Claimant { peer: answered.peer, news: answered.news(), ..holder });
        }
        roster.enrol(holders)?;
        progress.0(keys.end, located.keys.len());
        answers.batches.push(Batch { keys, runs, replies });
    }
    Ok(answers)
}

impl Answers {
    /// Disowns the earlier replies of each claimant that does not stay on the roster.
    fn forget(&mut self, stays: &[bool]) {
        if stays.contains(&false) {
            for batch in &mut self.batches {
                let counted = batch.replies.iter_mut().filter(|(_, counts)| *counts);
                counted.zip(stays).for_each(|((_, counts), &stays)| *counts = stays);
            }
        }
    }

    /// Calls `visit` on each batch, with the answers to each section of each claimant on the roster.
    pub fn for_each(
        mut self,
        mut visit: impl FnMut(&Batch, &[Vec<Vec<u8>>]) -> Result<()>,
    ) -> Result<()> {
        self.spool.rewind().map_err(spool_error)?;
        for batch in self.batches {
            let mut replies = Vec::new();
            for (lengths, counts) in &batch.replies {
                let mut answers = lengths.iter().map(|&length| vec![0; length]).collect_vec();
                answers
                    .iter_mut()
                    .try_for_each(|bytes| self.spool.read_exact(bytes))
                    .map_err(spool_error)?;
                replies.extend(counts.then_some(answers));
            }
            visit(&batch, &replies)?;
        }
        Ok(())
    }
}

fn spool_error(cause: io::Error) -> Error {
    Error::io("cannot keep the answers in a temporary file (set TMPDIR, or ask fewer keys)", &cause)
}
