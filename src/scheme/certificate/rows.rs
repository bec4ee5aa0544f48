//! Decoding one row of a word, such that every answer counts whichever row it is.
//!
//! A round's parity checks cancel the interference, and leave multiples of the selected symbol. One
//! check gives it, and the others must agree. So an error that is no word of the interference shows for
//! every row, and one that is such a word changes none.

use itertools::Itertools;

use crate::{
    code::Code,
    error::{Result, ensure, error},
    matrix::Matrix,
    scheme::{Decoder, Plan, Selector},
};

/// A decoder for each row of a word of `code`. `plan` must be one round with a selector for each row.
pub(super) fn decoders(plan: &Plan, code: &Code) -> Result<Vec<Decoder>> {
    let field = code.field();
    let round = plan.rounds.iter().exactly_one().ok().filter(|round| {
        plan.stripes == 1
            && round.masks.servers.is_sorted()
            && round.selectors.iter().map(|selector| selector.block).eq(0..code.dimension())
    });
    let round = round
        .ok_or_else(|| error!(Unsupported, "the plan is not one round with a selector a row"))?;
    let checks = round.masks.interference(code).kernel();
    for (query, server) in round.masks.servers.iter().enumerate() {
        let counts = checks.column(query).iter().any(|&weight| weight != 0);
        ensure!(counts, Unsupported, "the answer of server {server} is in no check");
    }
    let checks = std::sync::Arc::new(checks);
    let decoder = |&Selector { block: row, query, symbol, value, .. }: &Selector| {
        let stored =
            code.generator().column(code.served(round.masks.servers[query]).start + symbol);
        let is_uncoded = stored.iter().positions(|&entry| entry != 0).eq([row]);
        ensure!(is_uncoded && value != 0, Unsupported, "it does not decode row {row}");
        let weights = checks.column(query);
        let scale = field.mul(value, stored[row]);
        let picked = Matrix::from_fn(field, weights.len(), 1, |i, _| field.mul(weights[i], scale));

        let mut decoder = Decoder::new(checks.columns());
        let syndromes = decoder.step(checks.clone(), (0..checks.columns()).collect());
        let zeros = decoder.step(picked.transpose().kernel(), syndromes.clone());
        decoder.require_zero(zeros);
        let outputs = decoder.step(picked.left_inverse().expect("some weight is not 0"), syndromes);
        Ok(decoder.with_outputs(outputs))
    };
    round.selectors.iter().map(decoder).collect()
}
