//! Retrieval from any linear code, which on many codes reaches the capacity of MDS storage.
//!
//! Kumar, Lin, Rosnes and Graell i Amat, "Achieving Maximum Distance Separable Private Information
//! Retrieval Capacity With Linear Codes". All three protocols rest on a [`Cover`]: erasure patterns
//! whose coordinates make up information sets. The paper's Algorithm 1 seeks one by an integer
//! program; here the best is found exactly, by matroid intersection.
//!
//! Protocols 2 and 3 are plans, and are in this file. Protocol 1 is in `finite`.

pub(crate) mod finite;
pub(super) mod query_codes;
#[cfg(test)]
mod tests;

use std::{cmp::Reverse, sync::Arc};

use itertools::Itertools;

use super::{Design, Masks, Plan, Rate, Scheme, Setting, star};
use crate::{
    code::Code,
    error::{Result, ensure, error},
    matrix::{Cover, WorkBudget},
};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "kumar-1",
        source: "Kumar, Lin, Rosnes, Graell i Amat, Protocol 1",
        design: |setting| Ok(Design::Protocol(Box::new(finite::Finite::new(setting)?))),
    },
    Scheme {
        name: "kumar-2",
        source: "Kumar, Lin, Rosnes, Graell i Amat, Protocol 2",
        design: |setting| protocol_2(setting).map(Design::Plan),
    },
    Scheme {
        name: "kumar-3",
        source: "Kumar, Lin, Rosnes, Graell i Amat, Protocol 3",
        design: |setting| protocol_3(setting).map(Design::Plan),
    },
    Scheme {
        name: "reed-muller",
        source: "Kumar's Protocol 3, with bit masks from a Reed-Muller code",
        design: |setting| reed_muller(setting).map(Design::Plan),
    },
];

/// The cover for a mask that is the same on every server, whose interference is a word of the code itself.
fn plain_cover<'a>(setting: &Setting<'a>) -> Result<&'a Cover> {
    setting.require_scalar()?;
    setting.require_no_collusion()?;
    setting.code.cover()
}

/// Theorem 2, at rate `(k/n)·(min d_s/s − 1)` over the generalized Hamming weights `d_s`.
fn protocol_2(setting: &Setting) -> Result<Plan> {
    let masks = Masks::repetition(setting.code.field(), setting.code.servers());
    Ok(Plan::from_cover(plain_cover(setting)?, &masks))
}

/// Theorem 6, with the query code that gives the best rate.
fn protocol_3(setting: &Setting) -> Result<Plan> {
    setting.require_scalar()?;
    if setting.collude == 1 {
        return protocol_2(setting);
    }
    // Where `star` applies there is no need to search, since no star product with an MDS code is smaller
    // than that of two Reed-Solomon codes.
    star::plan(setting).or_else(|_| best_plan(setting.code, query_codes::known(setting)))
}

/// Protocol 3 with the Reed-Muller query code alone. Its masks are bits, which may make a lookup cheaper
/// than masks of a better rate would.
fn reed_muller(setting: &Setting) -> Result<Plan> {
    setting.require_scalar()?;
    let code = setting.code;
    ensure!(setting.collude > 1, Unsupported, "it is for t above 1; at t = 1 it is kumar-2");
    ensure!(code.field().characteristic() == 2, Unsupported, "bit masks need characteristic 2");
    best_plan(code, Vec::from_iter(query_codes::reed_muller(code, setting.collude)))
}

/// The plan of the best rate on `code`, with masks from any of `candidates`.
pub(crate) fn best_plan(code: &Code, candidates: Vec<Arc<Masks>>) -> Result<Plan> {
    let (generator, _) = code.generator().echelon();

    // The interference lies in the star product of the code and the masks, so a round fetches at most as
    // many symbols as that product has parity checks. The masks that leave the most are tried first.
    let with_checks =
        candidates.into_iter().map(|masks| (generator.star(&masks.generator).kernel(), masks));
    let by_promise = with_checks.sorted_by_key(|(checks, _)| Reverse(checks.rows()));

    let mut effort = WorkBudget::default();
    let mut failure = error!(Unsupported, "no known query code is private against so many servers");
    let mut best_plan = None;
    let mut best_per_round: Option<Rate> = None;
    for (tried, (checks, masks)) in by_promise.enumerate() {
        let most_per_round = Rate::from(checks.rows() as u64);
        if best_per_round.is_some_and(|best| most_per_round <= best) {
            break;
        }
        match Cover::best(&generator, &checks, &mut effort) {
            Ok(cover) => {
                let per_round = symbols_per_round(&cover, code);
                if best_per_round.is_none_or(|best| per_round > best) {
                    best_per_round = Some(per_round);
                    best_plan = Some(Plan::from_cover(&cover, &masks));
                }
            }
            Err(cause) if tried == 0 => failure = cause.context("with the best query code known"),
            Err(_) => {}
        }
    }
    best_plan.ok_or(failure)
}

/// The symbols that a round fetches on average, in the plan that follows `cover`.
fn symbols_per_round(cover: &Cover, code: &Code) -> Rate {
    let symbols = cover.information_sets.len() * code.dimension();
    Rate::new(symbols as u64, cover.patterns.len() as u64)
}
