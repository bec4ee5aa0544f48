//! The decoders of a plan whose blocks are single rows of a word.
//!
//! Each row has a decoder of its own. A lying server must not learn the row from whether its lie was
//! noticed, so a wrong answer has to spoil all the rows or none.
//!
//! The round's parity checks cancel the interference, and each leaves a multiple of the selected symbol.
//! One check gives the symbol, and the others must agree with it. So an error that is no word of the
//! interference shows whichever row is wanted, and an error that is such a word changes no row.

use std::sync::Arc;

use itertools::Itertools;

use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::Matrix,
    scheme::{Decoder, Masks, Plan, Selector},
};

/// A decoder for each row of a word of `code`. `plan` must be one round with a selector for each row.
pub(super) fn decoders(plan: &Plan, code: &Code) -> Result<Vec<Decoder>> {
    ensure!(
        has_one_selector_a_row(plan, code),
        Unsupported,
        "the plan is not one round with a selector a row"
    );
    let round = &plan.rounds[0];

    let checks = Arc::new(round.masks.interference(code).kernel());
    for (query, server) in round.masks.servers.iter().enumerate() {
        let is_checked = checks.column(query).iter().any(|&weight| weight != 0);
        ensure!(is_checked, Unsupported, "the answer of server {server} is in no check");
    }
    round.selectors.iter().map(|selector| decoder(selector, &round.masks, &checks, code)).collect()
}

/// Whether `plan` is one round on whole rows, with a selector for each row in turn. Its queries must be
/// in the order of their servers, since that is how the decoder gets the answers.
fn has_one_selector_a_row(plan: &Plan, code: &Code) -> bool {
    let [round] = &plan.rounds[..] else { return false };
    plan.stripes == 1
        && round.masks.servers.is_sorted()
        && round.selectors.iter().map(|selector| selector.block).eq(0..code.dimension())
}

/// The decoder of the row that `selector` picks, which its server must store uncoded. `checks` are the
/// parity checks of the interference of `masks`.
fn decoder(
    selector: &Selector,
    masks: &Masks,
    checks: &Arc<Matrix>,
    code: &Code,
) -> Result<Decoder> {
    let field = code.field();
    let row = selector.block;
    let stored = code.generator().column(masks.picked_symbol(selector, code));
    let is_uncoded = stored.iter().positions(|&entry| entry != 0).eq([row]);
    ensure!(is_uncoded && selector.value != 0, Unsupported, "it does not decode row {row}");

    // For each check, the multiple of the row that it leaves.
    let weights = checks.column(selector.query);
    let scale = field.mul(selector.value, stored[row]);
    let multiples = Matrix::from_fn(field, weights.len(), 1, |i, _| field.mul(weights[i], scale));

    let mut decoder = Decoder::new(checks.columns());
    let syndromes = decoder.step(checks.clone(), (0..checks.columns()).collect());
    let disagreements = decoder.step(multiples.transpose().kernel(), syndromes.clone());
    decoder.require_zero(disagreements);
    let outputs = decoder.step(multiples.left_inverse().expect("some weight is not 0"), syndromes);
    Ok(decoder.with_outputs(outputs))
}
