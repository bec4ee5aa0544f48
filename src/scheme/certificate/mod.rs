//! The certificate: rank computations that show a plan to be correct and private.

mod decoding;
mod privacy;
mod rows;
#[cfg(test)]
mod tests;

use itertools::Itertools;

pub(super) use decoding::decoder;

use super::{Decoder, Plan, Round, Selector, Setting};
use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::binomial,
};

/// The field operations that trying every set of servers may take. A proof stands in much sooner
/// than a plan without one is given up, since every lookup pays for this.
fn budget(proven: bool) -> usize {
    if proven { 1 << 23 } else { 1 << 28 }
}

/// The decoder of `plan`, if the plan is private and survives the faults that `setting` allows.
pub(super) fn certify(plan: &Plan, setting: &Setting) -> Result<Decoder> {
    let code = setting.code;
    check_form(plan, code)?;
    check_tolerance(plan, code, setting.tolerate.min(code.servers()))?;
    privacy::check(plan, code, setting.collude)?;
    decoder(plan, code, &[])
}

/// Certifies `plan`, whose blocks are single rows, and returns a decoder for each row. No row's
/// selector shows through the masks, so colluding servers see the same whichever is wanted.
pub(super) fn certify_rows(plan: &Plan, setting: &Setting) -> Result<Vec<Decoder>> {
    check_form(plan, setting.code)?;
    privacy::check(plan, setting.code, setting.collude)?;
    rows::decoders(plan, setting.code)
}

fn check_form(plan: &Plan, code: &Code) -> Result<()> {
    ensure!(code.blocks_per_word() == 1, Unsupported, "the code mixes several blocks in a word");
    ensure!(
        plan.stripes > 0 && plan.rounds.iter().all(|round| is_well_formed(round, plan, code)),
        Unsupported,
        "the plan is malformed: its masks or selectors do not fit the code"
    );
    Ok(())
}

/// A selector out of range would land on a coefficient that the ranks say nothing about.
fn is_well_formed(Round { masks, selectors }: &Round, plan: &Plan, code: &Code) -> bool {
    if masks.servers.iter().any(|&server| server >= code.servers()) {
        return false;
    }
    let columns = masks.columns(code);
    let fits = |selector: &Selector| {
        selector.block < plan.blocks
            && selector.stripe < plan.stripes
            && columns.get(selector.query).is_some_and(|symbols| selector.symbol < symbols.len())
    };
    masks.generator.field() == code.field()
        && masks.generator.columns() == columns.last().map_or(0, |last| last.end)
        && selectors.iter().all(fits)
}

fn check_tolerance(plan: &Plan, code: &Code, faults: usize) -> Result<()> {
    if faults == 0 {
        return Ok(());
    }
    let eliminations = plan.rounds.iter().map(|round| round.masks.servers.len().pow(3) + 1024);
    let per_set =
        eliminations.sum::<usize>() + plan.blocks * plan.stripes * code.dimension().pow(3);
    let proven = faults <= plan.proven_tolerance;
    if binomial(code.servers(), faults).saturating_mul(per_set) > budget(proven) {
        ensure!(
            proven,
            Unsupported,
            "there are too many sets of {faults} faulty servers to try, and no proof that it survives them"
        );
        return Ok(());
    }
    let mut sets = (0..code.servers()).combinations(faults);
    sets.try_for_each(|absent| decoder(plan, code, &absent).map(drop))
}
