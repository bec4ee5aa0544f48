//! Runs repair plans over a shard, a batch of words at a time, and does without sources that fail.

use std::ops::Range;

use itertools::Itertools;

use super::{
    helper::{Access, PartShard, SymbolSource},
    planes::{Plane, SymbolReader, draw_all, multiply},
    repair_plan::{Goal, Offer, RepairPlan},
};
use crate::error::{Error, Hint, Result, error};

/// Roughly the bytes that are read at once: from files what stays in the cache, and from servers
/// what makes a request worth its round trip.
const LOCAL_BATCH_BYTES: usize = 512 << 10;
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
enum Failure {
    SymbolSource(usize, Error),
    /// The result is wrong, though every file read is whole.
    Wrong,
    Sink(Error),
}

/// Computes a goal's symbols for one shard of a part, from all the sources that hold symbols of it.
pub(super) struct Reconstructor<'a> {
    slab: PartShard<'a>,
    /// The first `own` are in the share under repair.
    holders: Vec<SymbolSource<'a>>,
    own: usize,
    /// Why sources were left out.
    pub faults: Vec<String>,
    /// The bytes that helpers have sent, in failed attempts too.
    pub moved: u64,
}

impl<'a> Reconstructor<'a> {
    pub fn new(
        slab: PartShard<'a>,
        own: Vec<SymbolSource<'a>>,
        others: impl Iterator<Item = SymbolSource<'a>>,
    ) -> Self {
        let count = own.len();
        let holders = own.into_iter().chain(others).collect();
        Self { slab, holders, own: count, faults: Vec::new(), moved: 0 }
    }

    /// Computes the symbols of `goal` for every word and gives them to `sink`, with other sources each
    /// time until `sink` finds them sound.
    ///
    /// A file is known to be damaged by its checksum. A server is not, so after a wrong result each
    /// that took part is left out in turn.
    pub fn deliver(&mut self, goal: &Goal, sink: &mut impl Sink) -> Result<()> {
        let mut usable = (0..self.holders.len()).collect_vec();
        let mut suspects: Option<Vec<usize>> = None;
        let mut turn = 0;
        loop {
            let benched = match &suspects {
                Some(suspects) => Some(*suspects.get(turn).ok_or_else(|| self.lied(suspects))?),
                None => None,
            };
            let active = usable.iter().copied().filter(|&i| Some(i) != benched).collect_vec();
            let offers = active.iter().map(|&holder| self.offer(holder)).collect_vec();
            let Some(mut recipe) = goal.recipe(&offers) else {
                if benched.is_none() {
                    return Err(self.too_few(goal, &offers));
                }
                turn += 1;
                continue;
            };
            recipe.draws.iter_mut().for_each(|draw| draw.offer = active[draw.offer]);
            match self.attempt(&recipe, sink) {
                Ok(()) => {
                    let liar = benched.map(|holder| &self.holders[holder].name);
                    self.faults
                        .extend(liar.map(|name| format!("{name} seems to send wrong bytes")));
                    return Ok(());
                }
                Err(Failure::SymbolSource(holder, cause)) => {
                    usable.retain(|&other| other != holder);
                    self.faults.push(cause.to_string());
                }
                Err(Failure::Wrong) if benched.is_some() => turn += 1,
                Err(Failure::Wrong) => {
                    let drawn = recipe.draws.iter().map(|draw| draw.offer);
                    suspects = Some(drawn.filter(|&holder| self.is_remote(holder)).collect());
                }
                Err(Failure::Sink(cause)) => return Err(cause),
            }
        }
    }

    fn offer(&self, index: usize) -> Offer {
        let holder = &self.holders[index];
        Offer { server: holder.part.server(), columns: holder.columns(), is_own: index < self.own }
    }

    fn is_remote(&self, holder: usize) -> bool {
        matches!(self.holders[holder].access, Access::Remote(_))
    }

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

    fn too_few(&self, goal: &Goal, offers: &[Offer]) -> Error {
        let code = self.slab.manifest.code();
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

    fn attempt(&mut self, recipe: &RepairPlan, sink: &mut impl Sink) -> Result<(), Failure> {
        let blame = |holder: usize| move |cause| Failure::SymbolSource(holder, cause);
        let taps = recipe.draws.iter().map(|draw| {
            SymbolReader::open(&self.holders[draw.offer], &draw.sends).map_err(blame(draw.offer))
        });
        let mut taps: Vec<_> = taps.try_collect()?;
        let holders = || recipe.draws.iter().map(|draw| draw.offer);
        let any_remote = holders().any(|holder| self.is_remote(holder));
        let PartShard { manifest, part, shard } = self.slab;
        let row_bytes = manifest.part(part).0.row_bytes;
        let rows = holders().map(|holder| self.holders[holder].columns().len()).sum::<usize>();
        let budget = if any_remote { REMOTE_BATCH_BYTES } else { LOCAL_BATCH_BYTES };
        let step = budget.div_ceil(rows.max(1) * row_bytes);
        let paid = recipe.draws.iter().filter(|draw| draw.offer >= self.own);
        let moved_per_word = paid.map(|draw| draw.sends.rows() * row_bytes).sum::<usize>();

        let all = manifest.shard_words(part, shard);
        let mut wanted = Vec::new();
        let mut verdict = Verdict::Sound;
        for start in all.clone().step_by(step) {
            let words = start..all.end.min(start + step);
            for (holder, drawn) in holders().zip(draw_all(&mut taps, &words, any_remote)) {
                drawn.map_err(blame(holder))?;
            }
            self.moved += (words.len() * moved_per_word) as u64;
            let drawn = taps.iter().flat_map(|tap| &tap.sent).collect_vec();
            multiply(&recipe.combine, &drawn, words.len() * row_bytes, &mut wanted);
            verdict = sink.take(words, &wanted).map_err(Failure::Sink)?;
            if verdict == Verdict::Wrong {
                break;
            }
        }
        if verdict == Verdict::Sound {
            return Ok(());
        }
        holders().zip(taps).try_for_each(|(holder, tap)| tap.finish().map_err(blame(holder)))?;
        Err(Failure::Wrong)
    }
}
