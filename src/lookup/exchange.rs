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

use super::{
    ProgressCallback,
    claimant::Claimant,
    drawing::{Drawn, Located},
    requests::Answered,
    roster::Roster,
    strategy::Strategy,
};
use crate::{
    error::{Error, Result},
    scheme::Run,
    transport::{Fault, Io, gather},
};

/// Storage in which answers wait to be decoded. Whoever can read it may learn which blocks were fetched.
pub(crate) trait Spool: Read + Write + Seek + Send + Sync {}

impl<T: Read + Write + Seek + Send + Sync> Spool for T {}

/// Everything that the servers answered, still unread.
pub(super) struct SpooledAnswers {
    batches: Vec<SpooledBatch>,
    spool: Box<dyn Spool>,
    /// The bytes of the queries that were answered.
    pub bytes_up: u64,
    /// The bytes of their answers.
    pub bytes_down: u64,
}

/// What is needed to decode one batch's answers from the spool.
pub(super) struct SpooledBatch {
    /// The batch's range of the lookup's keys.
    pub keys: Range<usize>,
    /// What decodes the answers: `runs[section][run][part]`.
    pub runs: Vec<Vec<Vec<Run>>>,
    /// One for each claimant that answered the batch, in the order of the spool.
    replies: Vec<SpooledReply>,
}

/// One claimant's answers to one batch.
struct SpooledReply {
    /// The length of its answers to each section.
    lengths: Vec<usize>,
    /// Whether the claimant is still on the roster. One that fails a later batch is not.
    is_on_roster: bool,
}

/// Sends the queries for `located` to the servers of `roster`, and stores their answers in `spool`.
/// Only the servers that answered all their queries stay on the roster.
pub(super) async fn exchange(
    io: &Io,
    located: &Located,
    roster: &mut Roster,
    spool: Box<dyn Spool>,
    progress: &ProgressCallback,
) -> Result<SpooledAnswers> {
    let strategy = &located.strategy;
    narrow_roster(roster, strategy)?;

    let mut answers = SpooledAnswers { batches: Vec::new(), spool, bytes_up: 0, bytes_down: 0 };
    for keys in located.batches() {
        let spare = roster.spare(&strategy.asked)?;
        let enough = roster.claimants.len().saturating_sub(spare);

        let draw = |section| located.draw(section, keys.clone());
        let drawn: Vec<Drawn> = strategy.sections.iter().map(draw).try_collect()?;
        // Read the clock again, so that the time spent drawing does not count against the servers.
        io.catch_up().await;

        let mut requests = Vec::new();
        for claimant in &roster.claimants {
            let bodies = bodies_for(claimant.share, &drawn);
            requests.push((&claimant.server, claimant.ask(io, strategy, bodies)));
        }
        let results = gather(io, requests, enough).await;

        let replies = answers.store(results, roster, &drawn, strategy.manifest.shards())?;
        progress.report(keys.end, located.keys.len());
        let runs = drawn.into_iter().map(|section| section.runs).collect();
        answers.batches.push(SpooledBatch { keys, runs, replies });
    }
    Ok(answers)
}

/// Leaves on `roster` only the claimants that `strategy` asks. Any of those whose terms rule out its
/// requests counts as faulty.
fn narrow_roster(roster: &mut Roster, strategy: &Strategy) -> Result<()> {
    let checked = mem::take(&mut roster.claimants)
        .into_iter()
        .filter(|claimant| strategy.asked.contains(&claimant.share))
        .map(|claimant| claimant.can_run(strategy).map(|()| claimant));
    roster.claimants = roster.keep(checked)?;
    Ok(())
}

/// The queries of one batch for `share`, by section and then by shard.
fn bodies_for(share: usize, drawn: &[Drawn]) -> Vec<&[Bytes]> {
    drawn.iter().map(|section| section.bodies[share].as_slice()).collect()
}

impl SpooledAnswers {
    /// Writes one batch's answers to the spool. `results` has one for each claimant of `roster`, and
    /// those that failed leave it.
    fn store(
        &mut self,
        results: Vec<Result<Answered, Fault>>,
        roster: &mut Roster,
        drawn: &[Drawn],
        shards: usize,
    ) -> Result<Vec<SpooledReply>> {
        self.disown_failed(&results);
        let results = results.into_iter().zip(mem::take(&mut roster.claimants));
        let successes = roster.keep(results.map(|(result, claimant)| Ok((result?, claimant))))?;

        let mut claimants = Vec::new();
        let mut replies = Vec::new();
        for (answered, claimant) in successes {
            let sent = bodies_for(claimant.share, drawn).into_iter().flatten();
            self.bytes_up += sent.map(|body| body.len() as u64).sum::<u64>();

            for bytes in &answered.answers {
                // These bytes are the sum of an answer from each shard.
                self.bytes_down += shards as u64 * bytes.len() as u64;
                self.spool.write_all(bytes).map_err(spool_error)?;
            }

            let lengths = answered.answers.iter().map(Vec::len).collect();
            replies.push(SpooledReply { lengths, is_on_roster: true });
            let announced = answered.common_versions();
            claimants.push(Claimant { peer: answered.peer, announced, ..claimant });
        }
        roster.enrol(claimants)?;
        Ok(replies)
    }

    /// Marks the earlier replies of each claimant that has now failed, so that they are not decoded.
    /// `results` has one for each claimant that was still on the roster.
    fn disown_failed(&mut self, results: &[Result<Answered, Fault>]) {
        if results.iter().all(Result::is_ok) {
            return;
        }
        for batch in &mut self.batches {
            let on_roster = batch.replies.iter_mut().filter(|reply| reply.is_on_roster);
            for (reply, result) in on_roster.zip(results) {
                reply.is_on_roster = result.is_ok();
            }
        }
    }

    /// Reads the spool back, and calls `visit` with each batch and its `answers[claimant][section]`.
    /// The claimants are those that stayed on the roster, in its order.
    pub fn for_each_batch(
        mut self,
        mut visit: impl FnMut(&SpooledBatch, &[Vec<Vec<u8>>]) -> Result<()>,
    ) -> Result<()> {
        self.spool.rewind().map_err(spool_error)?;
        for batch in self.batches {
            let mut answers = Vec::new();
            for reply in &batch.replies {
                let sections = reply.read_from(&mut self.spool).map_err(spool_error)?;
                if reply.is_on_roster {
                    answers.push(sections);
                }
            }
            visit(&batch, &answers)?;
        }
        Ok(())
    }
}

impl SpooledReply {
    /// Reads this reply's answers to each section, which come next in `spool`.
    fn read_from(&self, spool: &mut impl Read) -> io::Result<Vec<Vec<u8>>> {
        let mut sections = Vec::new();
        for &length in &self.lengths {
            let mut bytes = vec![0; length];
            spool.read_exact(&mut bytes)?;
            sections.push(bytes);
        }
        Ok(sections)
    }
}

fn spool_error(cause: io::Error) -> Error {
    Error::io("cannot keep the answers in a temporary file (set TMPDIR, or ask fewer keys)", &cause)
}
