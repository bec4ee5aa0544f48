//! Runs repair plans over a shard, a batch of words at a time, and does without sources that fail.

use std::ops::Range;

use itertools::Itertools;

use super::{
    helper::{PartShard, SymbolLocation, SymbolSource},
    planes::{Plane, SymbolReader, draw_all, multiply},
    repair_plan::{Goal, RepairPlan, SymbolOffer},
};
use crate::error::{Error, Hint, Result, error};

/// Roughly the bytes that are read at once from files: few enough to stay in the cache.
const LOCAL_BATCH_BYTES: usize = 512 << 10;
/// Roughly the bytes that are read at once from servers: enough to be worth a round trip.
const REMOTE_BATCH_BYTES: usize = 16 << 20;

/// Where the wanted symbols go.
pub(super) trait Sink {
    /// Takes the wanted symbols of `words`, one symbol in each of `planes`. Each attempt starts at
    /// the shard's first word.
    fn take(&mut self, words: Range<usize>, planes: &[Plane]) -> Result<Verdict>;
}

/// Whether what a sink has taken agrees with the manifest, as far as it can tell yet.
#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Sound,
    Wrong,
}

/// Why an attempt failed.
enum Setback {
    /// The source with this index could not be read, or is damaged.
    Source(usize, Error),
    /// The result is wrong, though every file read is whole.
    Wrong,
    /// The result could not be stored, which other sources would not mend.
    Sink(Error),
}

/// Computes a goal's symbols for one shard of a part, from all the sources that hold symbols of it.
pub(super) struct Reconstructor<'a> {
    shard: PartShard<'a>,
    holders: Vec<SymbolSource<'a>>,
    /// How many of `holders`, from the first, are in the share under repair.
    own: usize,
    /// Why sources were left out.
    pub faults: Vec<String>,
    /// The bytes that helpers have sent, in failed attempts too.
    pub moved: u64,
}

impl<'a> Reconstructor<'a> {
    pub fn new(
        shard: PartShard<'a>,
        own: Vec<SymbolSource<'a>>,
        others: impl Iterator<Item = SymbolSource<'a>>,
    ) -> Self {
        let count = own.len();
        let holders = own.into_iter().chain(others).collect();
        Self { shard, holders, own: count, faults: Vec::new(), moved: 0 }
    }

    /// Computes the symbols of `goal` for every word and gives them to `sink`, with other sources each
    /// time until `sink` finds them sound.
    ///
    /// A file is known to be damaged by its checksum. A server is not, so after a wrong result each
    /// that took part is left out in turn.
    pub fn deliver(&mut self, goal: &Goal, sink: &mut impl Sink) -> Result<()> {
        let mut usable = (0..self.holders.len()).collect_vec();
        // After a wrong result, the servers that took part, and which of them is left out now.
        let mut suspects: Option<Vec<usize>> = None;
        let mut turn = 0;
        loop {
            let excluded = match &suspects {
                Some(suspects) => Some(*suspects.get(turn).ok_or_else(|| self.lied(suspects))?),
                None => None,
            };
            let active = usable.iter().copied().filter(|&i| Some(i) != excluded).collect_vec();
            let offers = active.iter().map(|&holder| self.offer(holder)).collect_vec();
            let Some(mut plan) = goal.best_plan(&offers) else {
                if excluded.is_none() {
                    return Err(self.too_few(goal, &offers));
                }
                turn += 1;
                continue;
            };
            // From here on, a draw's `offer` is an index into `holders`.
            for draw in &mut plan.draws {
                draw.offer = active[draw.offer];
            }

            match self.attempt(&plan, sink) {
                Ok(()) => {
                    if let Some(liar) = excluded {
                        let name = &self.holders[liar].name;
                        self.faults.push(format!("{name} seems to send wrong bytes"));
                    }
                    return Ok(());
                }
                Err(Setback::Source(holder, cause)) => {
                    usable.retain(|&other| other != holder);
                    self.faults.push(cause.to_string());
                }
                Err(Setback::Wrong) if excluded.is_some() => turn += 1,
                Err(Setback::Wrong) => {
                    let drawn = plan.draws.iter().map(|draw| draw.offer);
                    suspects = Some(drawn.filter(|&holder| self.is_remote(holder)).collect());
                }
                Err(Setback::Sink(cause)) => return Err(cause),
            }
        }
    }

    fn offer(&self, index: usize) -> SymbolOffer {
        let holder = &self.holders[index];
        SymbolOffer {
            server: holder.part.server(),
            columns: holder.columns(),
            is_own: index < self.own,
        }
    }

    fn is_remote(&self, holder: usize) -> bool {
        matches!(self.holders[holder].access, SymbolLocation::Remote(_))
    }

    /// The error for a result that stays wrong, whichever of `suspects` is left out.
    fn lied(&self, suspects: &[usize]) -> Error {
        match suspects.iter().map(|&holder| &self.holders[holder].name).join(", ").as_str() {
            "" => error!(Damaged, "the shares are whole, yet disagree with their manifest"),
            names => error!(
                Damaged,
                "the result does not match the manifest, so one of {names} sent wrong bytes: \
                 give other helpers, or one more"
            ),
        }
    }

    /// The error for `offers` that do not suffice for `goal`, with the servers that would.
    fn too_few(&self, goal: &Goal, offers: &[SymbolOffer]) -> Error {
        let code = self.shard.manifest.code();
        let Some(servers) = goal.sufficient_servers(offers) else {
            return error!(Unsupported, "under {code}, no other shares determine this one");
        };
        let given = offers.iter().filter(|o| !o.is_own).map(|o| o.server).unique().count();
        error!(
            Invalid,
            hint = Hint::Shares,
            "too few helpers: {code} needs {} here, such as the shares of servers {}, \
             and {hint} gives {given} at most that can be used",
            servers.len(),
            servers.iter().join(", ")
        )
    }

    /// Runs `plan` over the whole shard, and gives `sink` the result batch by batch.
    fn attempt(&mut self, plan: &RepairPlan, sink: &mut impl Sink) -> Result<(), Setback> {
        let blame = |holder: usize| move |cause| Setback::Source(holder, cause);
        let readers = plan.draws.iter().map(|draw| {
            SymbolReader::open(&self.holders[draw.offer], &draw.sends).map_err(blame(draw.offer))
        });
        let mut readers: Vec<_> = readers.try_collect()?;
        let holders = || plan.draws.iter().map(|draw| draw.offer);
        let any_remote = readers.iter().any(SymbolReader::is_remote);

        let PartShard { manifest, part, shard } = self.shard;
        let row_bytes = manifest.part(part).0.row_bytes;
        let rows = holders().map(|holder| self.holders[holder].columns().len()).sum::<usize>();
        let budget = if any_remote { REMOTE_BATCH_BYTES } else { LOCAL_BATCH_BYTES };
        let step = budget.div_ceil(rows.max(1) * row_bytes);
        let paid = plan.draws.iter().filter(|draw| draw.offer >= self.own);
        let moved_per_word = paid.map(|draw| draw.sends.rows() * row_bytes).sum::<usize>();

        let all = manifest.shard_words(part, shard);
        let mut wanted = Vec::new();
        let mut verdict = Verdict::Sound;
        for start in all.clone().step_by(step) {
            let words = start..all.end.min(start + step);
            for (holder, drawn) in holders().zip(draw_all(&mut readers, &words)) {
                drawn.map_err(blame(holder))?;
            }
            self.moved += (words.len() * moved_per_word) as u64;
            let drawn = readers.iter().flat_map(|reader| &reader.sent).collect_vec();
            multiply(&plan.combine, &drawn, words.len() * row_bytes, &mut wanted);
            verdict = sink.take(words, &wanted).map_err(Setback::Sink)?;
            if verdict == Verdict::Wrong {
                break;
            }
        }
        if verdict == Verdict::Sound {
            return Ok(());
        }

        // A damaged file would explain the wrong result, so look for one before suspecting a server.
        for (holder, reader) in holders().zip(readers) {
            reader.finish().map_err(blame(holder))?;
        }
        Err(Setback::Wrong)
    }
}
