//! Recovery, a lookup's last step: decodes answers into records in spite of lying servers, and names the liars.

use std::collections::{BTreeSet, HashMap};

use itertools::Itertools;

use super::{drawing::Located, exchange::Answers, roster::Roster, strategy::Section};
use crate::{
    error::{Error, Hint, Result, error},
    scheme::{Decoded, Decoder, Retrieval, Run, robust::Audit},
    table::{Block, Manifest, Record},
};

/// The field operations that a search among sets of suspects may take, roughly.
const MAX_WORK: u64 = 1 << 33;
/// The sets of suspects that a search may always try, however long each takes.
const MIN_TRIES: usize = 256;

/// Decodes `answers` into the records of each key of `located`, or why that key's cannot be read.
/// Servers that certainly lied are added to the faults of `roster`.
pub(super) fn recover(
    located: &Located,
    roster: &mut Roster,
    answers: Answers,
) -> Result<Vec<Result<Vec<Record>>>> {
    let spare = roster.spare(&located.strategy.asked)?;
    let recovery = |section| Recovery::new(located.manifest(), section, roster, spare);
    let mut recoveries = located.strategy.sections.iter().map(recovery).collect_vec();
    let mut records = Vec::new();
    answers.for_each(|batch, replies| {
        // Every block of every part is authenticated before any is read.
        let mut blocks = HashMap::new();
        for (section, recovery) in recoveries.iter_mut().enumerate() {
            let mut unread = replies.iter().map(|answers| &answers[section][..]).collect_vec();
            for runs in &batch.runs[section] {
                blocks.extend(recovery.parts(runs, &mut unread)?);
            }
        }
        for key in batch.keys.clone() {
            let own = located.blocks[key]
                .iter()
                .enumerate()
                .map(|(part, &number)| &blocks[&(part, number)]);
            records.push(located.manifest().records_of(&located.keys[key], &own.collect_vec()));
        }
        Ok(())
    })?;
    let liars: BTreeSet<_> = recoveries.into_iter().flat_map(|recovery| recovery.liars).collect();
    for liar in liars {
        roster.faults.push(roster.holders[liar].server.fault("sent wrong answers"));
    }
    Ok(records)
}

/// A block, after its part and its number there.
type Placed = ((usize, usize), Block);

/// The decoding of one section. Servers are numbered here as the roster's claimants are.
struct Recovery<'a> {
    manifest: &'a Manifest,
    section: &'a Section,
    roster: &'a Roster,
    /// The most claimants that may be lying.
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
    fn new(manifest: &'a Manifest, section: &'a Section, roster: &'a Roster, spare: usize) -> Self {
        let code = manifest.code();
        let Retrieval { protocol, traffic, .. } = &*section.retrieval;
        let queries: usize = traffic.queries.iter().sum();
        let per_query =
            (section.answer_bytes(manifest) + 8 * code.servers()) as u64 * code.servers() as u64;
        let tries =
            ((MAX_WORK / per_query.saturating_mul(queries as u64).max(1)) as usize).max(MIN_TRIES);
        let row_bytes = manifest.part(section.parts.start).0.row_bytes;
        let audit = protocol.plan().map(|(plan, _)| Audit::new(plan, code, row_bytes));
        Self {
            manifest,
            section,
            roster,
            spare,
            tries,
            suspects: Vec::new(),
            decoder: None,
            audit: audit
                .filter(|audit| spare > 0 || roster.tolerate == 0 && audit.has_checks_to_spare()),
            audits_left: tries,
            liars: BTreeSet::new(),
        }
    }

    /// The blocks of one run on each part. It takes their answers off what is `unread` of each claimant's.
    fn parts(&mut self, runs: &[Run], unread: &mut [&[u8]]) -> Result<Vec<Placed>> {
        let length = self.section.answer_bytes(self.manifest);
        let mut blocks = Vec::new();
        let replies = unread.iter_mut().zip(&self.roster.holders).map(|(reply, holder)| {
            let bytes = runs[0].queries[holder.share] * runs.len() * length;
            reply.split_off(..bytes).expect("each reply's length was checked")
        });
        let replies = replies.collect_vec();
        for (index, (part, run)) in self.section.parts.clone().zip(runs).enumerate() {
            let own = |reply: &&[u8]| {
                reply.chunks(length).skip(index).step_by(runs.len()).collect_vec().concat()
            };
            let answers = replies.iter().map(own).collect_vec();
            blocks.extend(self.blocks(
                part,
                run,
                &answers.iter().map(Vec::as_slice).collect_vec(),
            )?);
        }
        Ok(blocks)
    }

    /// One run's blocks, from each claimant's answers to it.
    fn blocks(&mut self, part: usize, run: &Run, answers: &[&[u8]]) -> Result<Vec<Placed>> {
        let last = self.suspects.clone();
        let others = self.sets_of_suspects().filter(|set| *set != last).take(self.tries);
        for suspects in [last.clone()].into_iter().chain(others) {
            let Some(kept) = self.without(&suspects, answers) else { continue };
            // Which of the two a lie fails may depend on the block, so both always run.
            let Decoded { rows, is_consistent } = self.decode(part, run, &kept)?;
            let Some(blocks) = self.authenticate(part, run, &rows).filter(|_| is_consistent) else {
                continue;
            };
            self.suspects = suspects;
            match &self.audit {
                // A scheme may ask for more than its decoder reads.
                Some(audit) if self.spare == 0 && !audit.passes(&kept, &rows) => break,
                Some(_) if self.spare > 0 => self.name_liars(answers, &rows),
                _ => {}
            }
            return Ok(blocks);
        }
        Err(self.failure())
    }

    /// All that a run decodes to, wanted or not, unless any of it is wrong. If one piece went
    /// unchecked, a server could spoil it and learn from the outcome whether it was wanted.
    fn authenticate(&self, part: usize, run: &Run, rows: &[u8]) -> Option<Vec<Placed>> {
        let each = self.section.blocks_at_a_time(self.manifest);
        let mut blocks = Vec::new();
        let mut is_right = true;
        let slots = run.blocks.iter().zip(rows.chunks(rows.len() / run.blocks.len()));
        // The work is the same whichever slots are empty or wrong, since a program that looks up one
        // key after another shows its servers how long each took.
        let is_folded = self.section.retrieval.encoding.fold > 1;
        let stand_in = slots.clone().find(|(retrieved, _)| is_folded && retrieved.is_some());
        for slot @ (retrieved, rows) in slots {
            is_right &= retrieved.is_some() || rows.iter().all(|&byte| byte == 0);
            let Some((Some(retrieved), rows)) = retrieved.map(|_| slot).or(stand_in) else {
                continue;
            };
            for (number, rows) in (retrieved * each..).zip(rows.chunks(rows.len() / each)) {
                let block = self.manifest.open_block(part, number, rows);
                is_right &= block.is_ok();
                blocks.extend(block.map(|block| ((part, number), block)));
            }
        }
        is_right.then_some(blocks)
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
        let mut kept = vec![None; self.manifest.code().servers()];
        for (index, holder) in self.roster.holders.iter().enumerate() {
            if !suspects.contains(&index) && kept[holder.share].replace(answers[index]).is_some() {
                return None;
            }
        }
        Some(kept)
    }

    fn decode(&mut self, part: usize, run: &Run, kept: &[Option<&[u8]>]) -> Result<Decoded> {
        let manifest = self.manifest;
        let section = self.section;
        let Retrieval { protocol, encoding, .. } = &*section.retrieval;
        let absent = section.asked().filter(|&share| kept[share].is_none()).collect_vec();
        let decoder = match &mut self.decoder {
            _ if absent.is_empty() => &*run.decoder,
            Some((without, decoder)) if *without == absent => decoder,
            slot => {
                let decoder = protocol.decoder_without(&absent)?;
                &slot.insert((absent, decoder)).1
            }
        };
        let mut answers = Vec::new();
        for (reply, &queries) in kept.iter().zip(&run.queries) {
            match reply {
                Some(reply) => answers.extend(reply.chunks(section.answer_bytes(manifest))),
                None => answers.resize(answers.len() + queries, &[][..]),
            }
        }
        let field = manifest.code().field();
        let row_bytes = manifest.part(part).0.row_bytes;
        Ok(decoder.decode_sums(field, &answers, encoding.sums(), encoding.form.stripes, row_bytes))
    }

    /// A server is named only if it is in every set of suspects that explains the answers. The
    /// true liars make such a set with any others, so an honest server is never in all of them.
    fn name_liars(&mut self, answers: &[&[u8]], rows: &[u8]) {
        let Some(audit) = &self.audit else { return };
        let explains = |suspects: &Vec<usize>| {
            self.without(suspects, answers).is_some_and(|kept| audit.passes(&kept, rows))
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
            0 => error!(
                Damaged,
                hint = Hint::Tolerate.number(1),
                "a server is wrong; {hint} does without it, and names it"
            ),
            _ if self.sets_of_suspects().size_hint().0 > self.tries => {
                error!(
                    Damaged,
                    "the liars are not among the first {} sets of servers tried", self.tries
                )
            }
            tolerate => error!(Damaged, "more servers are faulty than the {tolerate} tolerated"),
        };
        cause.context("the answers fail authentication").followed_by(self.roster.list())
    }
}
