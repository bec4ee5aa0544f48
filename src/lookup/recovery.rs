//! Recovery, a lookup's last step: decodes answers into records in spite of lying servers, and names the liars.
//!
//! Every block carries its own proof, so a wrong decoding is always noticed. If one fails, sets of
//! *suspects* are left out in turn until the remaining answers decode to blocks that authenticate.
//! Nothing is sent again.

use std::collections::{BTreeSet, HashMap};

use itertools::Itertools;

use super::{
    allowance::Allowance, drawing::Located, exchange::SpooledAnswers, roster::Roster,
    strategy::Section,
};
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
    answers: SpooledAnswers,
    mut allowance: Allowance,
) -> Result<Vec<Result<Vec<Record>>>> {
    let spare = roster.spare(&located.strategy.asked)?;
    let mut recoveries = Vec::new();
    for section in &located.strategy.sections {
        recoveries.push(SectionRecovery::new(located.manifest(), section, roster, spare));
    }

    let mut records = Vec::new();
    answers.for_each_batch(|batch, replies| {
        // Every block of every part is authenticated before any is read.
        let mut blocks = HashMap::new();
        for (section, recovery) in recoveries.iter_mut().enumerate() {
            let mut unread = replies.iter().map(|answers| &answers[section][..]).collect_vec();
            for runs in &batch.runs[section] {
                blocks.extend(recovery.recover_parts(runs, &mut unread)?);
            }
        }
        for key in batch.keys.clone() {
            records.push(allowance.admit(read_records(located, key, &blocks)));
        }
        Ok(())
    })?;

    let liars: BTreeSet<_> = recoveries.into_iter().flat_map(|recovery| recovery.liars).collect();
    for liar in liars {
        roster.faults.push(roster.claimants[liar].server.fault("sent wrong answers"));
    }
    Ok(records)
}

/// The records of the key at position `key` of the lookup, from its batch's authenticated `blocks`.
fn read_records(
    located: &Located,
    key: usize,
    blocks: &HashMap<BlockId, Block>,
) -> Result<Vec<Record>> {
    let numbers = located.blocks[key].iter().enumerate();
    let own = numbers.map(|(part, &number)| &blocks[&BlockId { part, number }]).collect_vec();
    let manifest = located.manifest();
    match &located.entry_keys {
        Some(entries) => manifest.hidden_records_of(&located.keys[key], &entries[key], &own),
        None => manifest.records_of(&located.keys[key], &own),
    }
}

/// Where a block is in the table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BlockId {
    part: usize,
    number: usize,
}

/// Blocks that have been authenticated.
type Authentic = Vec<(BlockId, Block)>;

/// A decoder that does without the answers of some shares.
struct PartialDecoder {
    absent: Vec<usize>,
    decoder: Decoder,
}

/// The decoding of one section. Servers are numbered here as the roster's claimants are.
struct SectionRecovery<'a> {
    manifest: &'a Manifest,
    section: &'a Section,
    roster: &'a Roster,
    /// The most claimants that may be lying.
    spare: usize,
    /// The most sets of suspects to try for one run's blocks.
    tries: usize,
    /// The claimants that were left out to decode the last run. The next run tries them first.
    suspects: Vec<usize>,
    /// The last such decoder that was made, since the next run is likely to need the same.
    partial: Option<PartialDecoder>,
    /// Checks answers against what they decoded to, if the scheme allows that and it is of any use.
    audit: Option<Audit<'a>>,
    /// The sets that may still be tried, over all runs, just to name liars.
    audits_left: usize,
    /// The claimants that have certainly lied.
    liars: BTreeSet<usize>,
}

impl<'a> SectionRecovery<'a> {
    fn new(manifest: &'a Manifest, section: &'a Section, roster: &'a Roster, spare: usize) -> Self {
        let tries = most_tries(manifest, section);
        let plan = section.retrieval.protocol.plan();
        let audit =
            plan.map(|(plan, _)| Audit::new(plan, manifest.code(), section.row_bytes(manifest)));
        // With faults to spare, an audit names the liars. With none tolerated, it checks the answers
        // that the decoder does not read.
        let audit = audit
            .filter(|audit| spare > 0 || (roster.tolerate == 0 && audit.has_checks_to_spare()));
        Self {
            manifest,
            section,
            roster,
            spare,
            tries,
            suspects: Vec::new(),
            partial: None,
            audit,
            audits_left: tries,
            liars: BTreeSet::new(),
        }
    }

    /// Recovers the blocks of `runs`, which has one run for each part. Their answers are taken from
    /// the front of `unread`, which has what is left of each claimant's reply.
    fn recover_parts(&mut self, runs: &[Run], unread: &mut [&[u8]]) -> Result<Authentic> {
        let length = self.section.answer_bytes(self.manifest);
        let mut replies = Vec::new();
        for (reply, claimant) in unread.iter_mut().zip(&self.roster.claimants) {
            let bytes = runs[0].queries[claimant.share] * runs.len() * length;
            replies.push(reply.split_off(..bytes).expect("each reply's length was checked"));
        }

        let mut blocks = Vec::new();
        for (index, (part, run)) in self.section.parts.clone().zip(runs).enumerate() {
            // A reply has the first answer for each part, then the second for each, and so on.
            let of_this_part = |reply: &&[u8]| {
                reply.chunks(length).skip(index).step_by(runs.len()).collect_vec().concat()
            };
            let answers = replies.iter().map(of_this_part).collect_vec();
            let answers = answers.iter().map(Vec::as_slice).collect_vec();
            blocks.extend(self.recover_run(part, run, &answers)?);
        }
        Ok(blocks)
    }

    /// Recovers one run's blocks from each claimant's `answers` to it, by leaving out one set of
    /// suspects after another.
    fn recover_run(&mut self, part: usize, run: &Run, answers: &[&[u8]]) -> Result<Authentic> {
        let last = self.suspects.clone();
        let others = self.sets_of_suspects().filter(|set| *set != last).take(self.tries);
        for suspects in [last.clone()].into_iter().chain(others) {
            let Some(kept) = self.without(&suspects, answers) else { continue };
            // Whether a lie fails the decoder's own check or the authentication may depend on the
            // block. So both always run, and they fail alike.
            let Decoded { rows, is_consistent } = self.decode(run, &kept)?;
            let Some(blocks) = self.authenticate(part, run, &rows).filter(|_| is_consistent) else {
                continue;
            };

            self.suspects = suspects;
            match &self.audit {
                // A scheme may ask for more than its decoder reads, and a lie there must fail too.
                Some(audit) if self.spare == 0 && !audit.passes(&kept, &rows) => break,
                Some(_) if self.spare > 0 => self.name_liars(answers, &rows),
                _ => {}
            }
            return Ok(blocks);
        }
        Err(self.failure())
    }

    /// Authenticates all the `rows` that a run decoded to, wanted or not. Returns their blocks, or
    /// `None` if any is wrong. If one piece went unchecked, a server could spoil it and learn from the
    /// outcome whether it was wanted.
    ///
    /// The work is the same whichever slots are empty or wrong, since a program that looks up one key
    /// after another shows its servers how long each took.
    fn authenticate(&self, part: usize, run: &Run, rows: &[u8]) -> Option<Authentic> {
        let at_a_time = self.section.blocks_at_a_time(self.manifest);
        let slots = run.blocks.iter().zip(rows.chunks(rows.len() / run.blocks.len()));

        // How many slots of a folded run are empty depends on the keys. So for each empty slot, a
        // full one is authenticated again.
        let is_folded = self.section.retrieval.encoding.fold > 1;
        let first_full = || slots.clone().find_map(|(&block, rows)| Some((block?, rows)));
        let stand_in = if is_folded { first_full() } else { None };

        let mut blocks = Vec::new();
        let mut is_right = true;
        for (&block, rows) in slots {
            let to_open = match block {
                Some(block) => Some((block, rows)),
                None => {
                    is_right &= rows.iter().all(|&byte| byte == 0);
                    stand_in
                }
            };
            let Some((block, rows)) = to_open else { continue };
            for (number, rows) in (block * at_a_time..).zip(rows.chunks(rows.len() / at_a_time)) {
                match self.manifest.open_block(part, number, rows) {
                    Ok(block) => blocks.push((BlockId { part, number }, block)),
                    Err(_) => is_right = false,
                }
            }
        }
        is_right.then_some(blocks)
    }

    /// Every set of `spare` claimants. Smaller sets need no try, since leaving out more than the
    /// liars does no harm.
    fn sets_of_suspects(&self) -> impl Iterator<Item = Vec<usize>> + use<> {
        (0..self.roster.claimants.len()).combinations(self.spare)
    }

    /// Each share's answers once the `suspects` are left out, or `None` if two of the remaining
    /// claimants claim one share.
    fn without<'b>(
        &self,
        suspects: &[usize],
        answers: &[&'b [u8]],
    ) -> Option<Vec<Option<&'b [u8]>>> {
        let mut kept = vec![None; self.manifest.code().servers()];
        for (index, claimant) in self.roster.claimants.iter().enumerate() {
            if !suspects.contains(&index) && kept[claimant.share].replace(answers[index]).is_some()
            {
                return None;
            }
        }
        Some(kept)
    }

    /// Decodes one run from the answers of the shares that are `kept`.
    fn decode(&mut self, run: &Run, kept: &[Option<&[u8]>]) -> Result<Decoded> {
        let manifest = self.manifest;
        let section = self.section;
        let Retrieval { protocol, encoding, .. } = &*section.retrieval;
        let absent = section.asked().filter(|&share| kept[share].is_none()).collect_vec();
        let decoder = match &mut self.partial {
            _ if absent.is_empty() => run.decoder.as_ref(),
            Some(partial) if partial.absent == absent => &partial.decoder,
            slot => {
                let decoder = protocol.decoder_without(&absent)?;
                &slot.insert(PartialDecoder { absent, decoder }).decoder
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
        let row_bytes = section.row_bytes(manifest);
        Ok(decoder.decode_sums(field, &answers, encoding.sums(), encoding.form.stripes, row_bytes))
    }

    /// Adds to `liars` each claimant that is in every set of suspects without which the `answers` fit
    /// the authenticated `rows`. The true liars make such a set with any others, so an honest server
    /// is never in all of them.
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

    /// The error for a run that no set of suspects could mend.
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
        self.roster.list_faults(cause.context("the answers fail authentication"))
    }
}

/// The most sets of suspects to try for one run of `section`, so that the search takes about
/// [`MAX_WORK`].
fn most_tries(manifest: &Manifest, section: &Section) -> usize {
    let servers = manifest.code().servers();
    let queries: usize = section.retrieval.traffic.queries.iter().sum();
    let work_per_query = (section.answer_bytes(manifest) + 8 * servers) as u64 * servers as u64;
    let work_per_try = work_per_query.saturating_mul(queries as u64).max(1);
    ((MAX_WORK / work_per_try) as usize).max(MIN_TRIES)
}
