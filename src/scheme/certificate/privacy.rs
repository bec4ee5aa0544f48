//! The certificate's check of privacy: ranks show that no set of colluding servers can
//! see a plan's selectors.
//!
//! A set of servers sees, for each round, word and stripe, an independent uniform word of the mask
//! code punctured to them, shifted by the selectors where the word is wanted. The shift is
//! invisible exactly when it lies in that punctured code.

use std::iter;

use itertools::{Either, Itertools};
use rand::seq::IndexedRandom;

use super::budget;
use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::{Matrix, Span, binomial},
    scheme::{Masks, Plan, Round},
};

/// The fewest and the most sets that are still tried, at random, where a proof stands in
/// for trying every set.
const SAMPLE: (usize, usize) = (2, 256);

pub(super) fn check(plan: &Plan, code: &Code, collude: usize) -> Result<()> {
    let count = plan.rounds_by_mask_code().count();
    plan.rounds_by_mask_code().try_for_each(|rounds| {
        let masks = &rounds[0].masks;
        let budget = budget(collude <= masks.proven_privacy) / count;
        check_masks(masks, &shifts(rounds, code), code, collude, budget)
    })
}

/// A basis of all that the selectors of these rounds add to a word of their masks.
fn shifts(rounds: &[Round], code: &Code) -> Matrix {
    let field = code.field();
    let masks = &rounds[0].masks;
    let columns = masks.columns(code);
    let length = masks.generator.columns();
    let mut shifts = Span::new(field, length);
    for round in rounds {
        for selectors in round.selectors.iter().into_group_map_by(|s| (s.block, s.stripe)).values()
        {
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

fn check_masks(
    masks: &Masks,
    shifts: &Matrix,
    code: &Code,
    collude: usize,
    budget: usize,
) -> Result<()> {
    let mut seen_by = vec![Vec::new(); code.servers()];
    for (&server, columns) in masks.servers.iter().zip(masks.columns(code)) {
        seen_by[server].extend(columns);
    }
    let asked = masks.servers.iter().copied().sorted().dedup().collect_vec();
    let size = collude.min(asked.len());

    let width = size * seen_by.iter().map(Vec::len).max().unwrap_or(0);
    let per_set = (masks.generator.rows() + shifts.rows()) * width * width + 1024;
    let is_exhaustive = binomial(asked.len(), size).saturating_mul(per_set) <= budget;
    ensure!(
        is_exhaustive || collude <= masks.proven_privacy,
        Unsupported,
        "there are too many sets of {collude} servers to try, and the masks are proved private against only {}",
        masks.proven_privacy
    );
    let sample = || asked.sample(&mut rand::rng(), size).copied().sorted().collect_vec();
    let sets = match is_exhaustive {
        true => Either::Left(asked.iter().copied().combinations(size)),
        false => Either::Right(
            iter::repeat_with(sample).take((budget / per_set).clamp(SAMPLE.0, SAMPLE.1)),
        ),
    };
    for set in sets {
        let columns = || set.iter().flat_map(|&server| &seen_by[server]).copied();
        let view = masks.generator.select_columns(columns()).span();
        ensure!(
            view.dimension() == columns().count()
                || shifts.select_columns(columns()).iter_rows().all(|shift| view.contains(shift)),
            Unsupported,
            "it is not private: servers {set:?} (counting from 0) could tell which block is wanted"
        );
    }
    Ok(())
}
