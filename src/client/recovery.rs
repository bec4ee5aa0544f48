//! The last step: from answers to records, in spite of liars, and who those are.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{
    exchange::{Answers, Run},
    job::Job,
    roster::Roster,
};
use crate::{
    error::{Error, Result, error},
    scheme::{Decoder, robust::Audit},
    table::{Block, Record},
};

/// The field operations that a search among sets of suspects may take, roughly.
const MAX_WORK: usize = 1 << 33;
/// It may try so many sets, however long each takes.
const MIN_TRIES: usize = 256;

/// Each key's records. Servers that certainly lied are added to the roster's faults.
pub(super) fn recover(
    job: &Job,
    roster: &mut Roster,
    answers: Answers,
) -> Result<Vec<Vec<Record>>> {
    let mut recovery = Recovery::new(job, roster)?;
    let (mut wanted, mut keys) = (job.blocks.chunks(job.traffic.blocks), job.keys.iter());
    let mut records = Vec::new();
    answers.for_each(|runs, replies| {
        let mut unread = replies.iter().map(Vec::as_slice).collect_vec();
        for (run, wanted) in runs.iter().zip(&mut wanted) {
            let lengths = roster.holders.iter().map(|h| run.queries[h.share] * job.answer_bytes());
            let answers = unread.iter_mut().zip(lengths).map(|(reply, length)| {
                reply.split_off(..length).expect("each reply's length was checked")
            });
            let blocks = recovery.blocks(run, wanted, &answers.collect_vec())?;
            for (block, key) in blocks.iter().zip(&mut keys) {
                records.push(block.records(key)?);
            }
        }
        Ok(())
    })?;
    for liar in recovery.liars {
        roster.faults.push(roster.holders[liar].server.fault("sent wrong answers"));
    }
    Ok(records)
}

/// Servers are numbered here as the roster's holders are.
struct Recovery<'a> {
    job: &'a Job,
    roster: &'a Roster,
    /// The most holders that may be lying.
    spare: usize,
    /// The most sets of suspects to try for one run's blocks.
    tries: usize,
    /// Those left out of the last run, which are likely to do for the next.
    suspects: Vec<usize>,
    /// The last decoder made, and the shares that it does without.
    decoder: Option<(Vec<usize>, Decoder)>,
    audit: Option<Audit<'a>>,
    /// The sets that may still be tried, over all runs, just to name liars.
    audits_left: usize,
    liars: BTreeSet<usize>,
}

impl<'a> Recovery<'a> {
    fn new(job: &'a Job, roster: &'a Roster) -> Result<Self> {
        let (code, spare) = (job.manifest.code(), roster.spare(&job.asked)?);
        let queries: usize = job.traffic.queries.iter().sum();
        let per_query = (job.answer_bytes() + 8 * code.servers()).saturating_mul(code.servers());
        let tries = (MAX_WORK / per_query.saturating_mul(queries).max(1)).max(MIN_TRIES);
        let plan = job.protocol.plan().filter(|_| spare > 0);
        Ok(Self {
            job,
            roster,
            spare,
            tries,
            suspects: Vec::new(),
            decoder: None,
            audit: plan.map(|plan| Audit::new(plan, code)),
            audits_left: tries,
            liars: BTreeSet::new(),
        })
    }

    /// One run's blocks, from each holder's answers to it.
    fn blocks(&mut self, run: &Run, wanted: &[usize], answers: &[&[u8]]) -> Result<Vec<Block>> {
        let (manifest, last) = (&self.job.manifest, self.suspects.clone());
        let others = self.sets_of_suspects().filter(|set| *set != last).take(self.tries);
        for suspects in [last.clone()].into_iter().chain(others) {
            let Some(kept) = self.without(&suspects, answers) else { continue };
            let rows = self.decode(run, &kept)?;
            let blocks = wanted.iter().zip(rows.chunks(rows.len() / wanted.len()));
            if let Ok(blocks) = blocks.map(|(&n, rows)| manifest.open_block(n, rows)).collect() {
                self.suspects = suspects;
                self.name_liars(answers, &rows);
                return Ok(blocks);
            }
        }
        Err(self.failure())
    }

    /// The largest sets, since leaving out more than the liars does no harm.
    fn sets_of_suspects(&self) -> impl Iterator<Item = Vec<usize>> + use<> {
        (0..self.roster.holders.len()).combinations(self.spare)
    }

    /// Each share's answers once the suspects are left out, unless two claim one share.
    fn without<'b>(
        &self,
        suspects: &[usize],
        answers: &[&'b [u8]],
    ) -> Option<Vec<Option<&'b [u8]>>> {
        let mut kept = vec![None; self.job.traffic.queries.len()];
        for (index, holder) in self.roster.holders.iter().enumerate() {
            if !suspects.contains(&index) && kept[holder.share].replace(answers[index]).is_some() {
                return None;
            }
        }
        Some(kept)
    }

    fn decode(&mut self, run: &Run, kept: &[Option<&[u8]>]) -> Result<Vec<u8>> {
        let job = self.job;
        let absent = job.asked.iter().copied().filter(|&share| kept[share].is_none()).collect_vec();
        let decoder = match &mut self.decoder {
            _ if absent.is_empty() => &*run.decoder,
            Some((without, decoder)) if *without == absent => decoder,
            slot => {
                let decoder = job.protocol.decoder_without(&absent)?;
                &slot.insert((absent, decoder)).1
            }
        };
        let mut answers = Vec::new();
        for (reply, &queries) in kept.iter().zip(&run.queries) {
            match reply {
                Some(reply) => answers.extend(reply.chunks(job.answer_bytes())),
                None => answers.resize(answers.len() + queries, &[][..]),
            }
        }
        Ok(decoder.decode(
            job.field(),
            &answers,
            job.traffic.form.stripes,
            job.manifest.row_bytes(),
        ))
    }

    /// A server is named only if it is in every set of suspects that explains the answers. The
    /// true liars make such a set with any others, so an honest server is never in all of them.
    fn name_liars(&mut self, answers: &[&[u8]], rows: &[u8]) {
        let Some(audit) = &self.audit else { return };
        let rows = rows.chunks(self.job.manifest.row_bytes()).collect_vec();
        let explains = |suspects: &Vec<usize>| {
            self.without(suspects, answers)
                .is_some_and(|kept| audit.passes(&kept, &rows, self.job.answer_bytes()))
        };
        let sets = self.sets_of_suspects().size_hint().0;
        if sets > self.audits_left || explains(&self.liars.iter().copied().collect()) {
            return;
        }
        let in_all = self.sets_of_suspects().filter(explains).reduce(|mut common, set| {
            common.retain(|suspect| set.contains(suspect));
            common
        });
        self.audits_left -= sets;
        self.liars.extend(in_all.into_iter().flatten());
    }

    fn failure(&self) -> Error {
        let cause = match self.roster.tolerate {
            0 => "a server is wrong; --tolerate 1 does without it, and names it".into(),
            _ if self.sets_of_suspects().size_hint().0 > self.tries => {
                format!("the liars are not among the first {} sets of servers tried", self.tries)
            }
            tolerate => format!("more servers are faulty than the {tolerate} tolerated"),
        };
        error!(Damaged, "the answers fail authentication: {cause}{}", self.roster.list())
    }
}
