//! Retrieval from any linear code.
//!
//! Kumar, Lin, Rosnes and Graell i Amat, "Achieving Maximum Distance Separable Private Information
//! Retrieval Capacity With Linear Codes". All three protocols rest on a [`Cover`]: erasure patterns
//! whose coordinates make up information sets. The paper's Algorithm 1 seeks one by an integer
//! program; here the best is found exactly, by matroid intersection.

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

/// The cover for a mask that is the same on every server.
fn plain_cover<'a>(setting: &Setting<'a>) -> Result<&'a Cover> {
    setting.require_scalar()?;
    ensure!(setting.collude == 1, Unsupported, "it is private only against single servers");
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
    // No product with an MDS code is smaller than that of two Reed-Solomon codes.
    star::plan(setting).or_else(|_| best_plan(setting.code, query_codes::known(setting)))
}

fn reed_muller(setting: &Setting) -> Result<Plan> {
    setting.require_scalar()?;
    let code = setting.code;
    ensure!(setting.collude > 1, Unsupported, "it is for t above 1; at t = 1 it is kumar-2");
    ensure!(code.field().characteristic() == 2, Unsupported, "bit masks need characteristic 2");
    best_plan(code, query_codes::reed_muller(code, setting.collude).into_iter().collect())
}

/// The plan of the best rate on `code`, with masks from any of `candidates`.
pub(crate) fn best_plan(code: &Code, candidates: Vec<Arc<Masks>>) -> Result<Plan> {
    let (generator, _) = code.generator().echelon();
    let mut effort = WorkBudget::default();
    // The answers' interference lies in the star product, so its checks bound the rate.
    let checked =
        candidates.into_iter().map(|masks| (generator.star(&masks.generator).kernel(), masks));
    let mut failure = error!(Unsupported, "no known query code is private against so many servers");
    let mut best: Option<(Rate, Plan)> = None;
    for (tried, (checks, masks)) in
        checked.sorted_by_key(|(checks, _)| Reverse(checks.rows())).enumerate()
    {
        let beats = |symbols: Rate| best.as_ref().is_none_or(|(most, _)| symbols > *most);
        if !beats(Rate::from(checks.rows() as u64)) {
            break;
        }
        match Cover::best(&generator, &checks, &mut effort) {
            Ok(cover) => {
                let selected = cover.information_sets.len() * code.dimension();
                let symbols = Rate::new(selected as u64, cover.patterns.len() as u64);
                if beats(symbols) {
                    best = Some((symbols, Plan::from_cover(&cover, &masks)));
                }
            }
            Err(cause) if tried == 0 => failure = cause.context("with the best query code known"),
            Err(_) => {}
        }
    }
    best.map(|(_, plan)| plan).ok_or(failure)
}
