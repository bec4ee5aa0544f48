//! The certificate: rank computations that show a plan to be correct and private.
//!
//! No plan is trusted, whichever paper it comes from. `privacy` checks that no t servers can see a
//! selector. `decoding` derives the decoder, and does so again without each set of servers that may fail.
//! `rows` derives the decoders where blocks are single rows.
//!
//! On a long code there are too many sets of servers to try. A plan is then accepted only if its scheme
//! is proved for that many, and its privacy is still checked on a random sample of the sets.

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

/// The field operations that trying every set of servers may take, before a plan that has no proof
/// is refused.
const BUDGET_WITHOUT_PROOF: usize = 1 << 28;
/// The field operations that trying every set of servers may take, before a plan's proof stands in.
/// It is much the smaller budget, since every lookup pays for the certificate.
const BUDGET_WITH_PROOF: usize = 1 << 23;
/// What one elimination costs however small its matrix is, counted in field operations.
const ELIMINATION_OVERHEAD: usize = 1024;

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

/// Refuses a plan that does not fit `code`, since the other checks would then prove nothing.
fn check_form(plan: &Plan, code: &Code) -> Result<()> {
    ensure!(code.blocks_per_word() == 1, Unsupported, "the code mixes several blocks in a word");
    ensure!(
        plan.stripes > 0 && plan.rounds.iter().all(|round| is_well_formed(round, plan, code)),
        Unsupported,
        "the plan is malformed: its masks or selectors do not fit the code"
    );
    Ok(())
}

/// Whether `round`'s masks are for `code`, and its selectors are in range. A selector out of range would
/// land on a coefficient that the ranks say nothing about.
fn is_well_formed(round: &Round, plan: &Plan, code: &Code) -> bool {
    let Round { masks, selectors } = round;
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

/// Refuses a plan unless it decodes without any `faults` servers.
fn check_tolerance(plan: &Plan, code: &Code, faults: usize) -> Result<()> {
    if faults == 0 {
        return Ok(());
    }

    let is_proven = faults <= plan.proven_tolerance;
    let budget = if is_proven { BUDGET_WITH_PROOF } else { BUDGET_WITHOUT_PROOF };
    let work = binomial(code.servers(), faults).saturating_mul(work_of_one_decoder(plan, code));
    if work > budget {
        ensure!(
            is_proven,
            Unsupported,
            "there are too many sets of {faults} faulty servers to try, and no proof that it survives them"
        );
        return Ok(());
    }

    for absent in (0..code.servers()).combinations(faults) {
        decoder(plan, code, &absent)?;
    }
    Ok(())
}

/// Roughly the field operations that deriving a decoder takes: an elimination for each round, and one
/// for each stripe of each block.
fn work_of_one_decoder(plan: &Plan, code: &Code) -> usize {
    let of_round = |round: &Round| round.masks.servers.len().pow(3) + ELIMINATION_OVERHEAD;
    let of_rounds: usize = plan.rounds.iter().map(of_round).sum();
    of_rounds + plan.blocks * plan.stripes * code.dimension().pow(3)
}
