//! The certificate's check of privacy: ranks show that no set of colluding servers can
//! see a plan's selectors.
//!
//! A set of servers sees, for each round, word and stripe, an independent uniform word of the mask
//! code punctured to them, shifted by the selectors where the word is wanted. The shift is
//! invisible exactly when it lies in that punctured code.

use itertools::Itertools;
use rand::seq::IndexedRandom;

use super::{BUDGET_WITH_PROOF, BUDGET_WITHOUT_PROOF, ELIMINATION_OVERHEAD};
use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::{Matrix, RowSpace, binomial},
    scheme::{Masks, Plan, Round},
};

/// The fewest sets that are still tried, at random, where a proof stands in for trying every set.
const MIN_SAMPLE: usize = 2;
/// The most sets that are tried in such a sample.
const MAX_SAMPLE: usize = 256;

/// Refuses `plan` unless what any `collude` servers see is the same whichever blocks are wanted.
pub(super) fn check(plan: &Plan, code: &Code, collude: usize) -> Result<()> {
    let mask_codes = plan.rounds_by_mask_code().count();
    for rounds in plan.rounds_by_mask_code() {
        let is_proven = collude <= rounds[0].masks.proven_privacy;
        let budget = if is_proven { BUDGET_WITH_PROOF } else { BUDGET_WITHOUT_PROOF };
        ServerViews::new(rounds, code).check(collude, budget / mask_codes)?;
    }
    Ok(())
}

/// What each server sees of some rounds that share the code of their masks.
struct ServerViews<'a> {
    masks: &'a Masks,
    /// A basis of all that the rounds' selectors add to a word of the masks.
    shifts: Matrix,
    /// For each server, the columns of the masks' generator that are in its queries.
    seen_by: Vec<Vec<usize>>,
}

impl<'a> ServerViews<'a> {
    fn new(rounds: &'a [Round], code: &Code) -> Self {
        let masks = &rounds[0].masks;
        let mut seen_by = vec![Vec::new(); code.servers()];
        for (&server, columns) in masks.servers.iter().zip(masks.columns(code)) {
            seen_by[server].extend(columns);
        }
        Self { masks, shifts: shifts(rounds, code), seen_by }
    }

    /// Checks every set of `collude` servers, if that takes at most `budget` field operations. Otherwise
    /// it requires a proof, and checks a sample in case the proof is claimed wrongly.
    fn check(&self, collude: usize, budget: usize) -> Result<()> {
        let asked = self.masks.servers.iter().copied().sorted().dedup().collect_vec();
        let size = collude.min(asked.len());
        let work_per_set = self.work_per_set(size);

        if binomial(asked.len(), size).saturating_mul(work_per_set) <= budget {
            for set in asked.iter().copied().combinations(size) {
                self.check_set(&set)?;
            }
            return Ok(());
        }

        ensure!(
            collude <= self.masks.proven_privacy,
            Unsupported,
            "there are too many sets of {collude} servers to try, and the masks are proved private against only {}",
            self.masks.proven_privacy
        );
        for _ in 0..(budget / work_per_set).clamp(MIN_SAMPLE, MAX_SAMPLE) {
            let set = asked.sample(&mut rand::rng(), size).copied().sorted().collect_vec();
            self.check_set(&set)?;
        }
        Ok(())
    }

    /// Roughly the field operations that [`Self::check_set`] takes for `size` servers.
    fn work_per_set(&self, size: usize) -> usize {
        let width = size * self.seen_by.iter().map(Vec::len).max().unwrap_or(0);
        (self.masks.generator.rows() + self.shifts.rows()) * width * width + ELIMINATION_OVERHEAD
    }

    /// Fails unless every shift, as the servers of `set` see it, is a mask that they might see.
    fn check_set(&self, set: &[usize]) -> Result<()> {
        let columns = || set.iter().flat_map(|&server| &self.seen_by[server]).copied();
        let view = self.masks.generator.select_columns(columns()).span();
        let hides_any_shift = view.dimension() == columns().count();
        ensure!(
            hides_any_shift
                || self
                    .shifts
                    .select_columns(columns())
                    .iter_rows()
                    .all(|shift| view.contains(shift)),
            Unsupported,
            "it is not private: servers {set:?} (counting from 0) could tell which block is wanted"
        );
        Ok(())
    }
}

/// A basis of all that the selectors of these rounds add to a word of their masks.
fn shifts(rounds: &[Round], code: &Code) -> Matrix {
    let field = code.field();
    let masks = &rounds[0].masks;
    let columns = masks.columns(code);
    let length = masks.generator.columns();

    let mut shifts = RowSpace::new(field, length);
    for round in rounds {
        // The selectors of one block and stripe all land on the same word of the masks.
        let together = round.selectors.iter().into_group_map_by(|s| (s.block, s.stripe));
        for selectors in together.values() {
            let mut shift = vec![0; length];
            for selector in selectors {
                let entry = &mut shift[columns[selector.query].start + selector.symbol];
                *entry = field.add(*entry, selector.value);
            }
            shifts.insert(&shift);
        }
    }
    shifts.into_echelon().0
}
