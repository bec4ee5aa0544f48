//! Correctness by rank: the decoder is found by elimination, so it exists exactly when the plan
//! decodes.
//!
//! A round's answers are interference from the masks, which lies in a known space, plus what the
//! selectors pick. The dual of that space cancels the interference and leaves linear equations in
//! the wanted message symbols.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::{
    code::Code,
    error::{Result, ensure, error},
    field::Element,
    matrix::Matrix,
    scheme::{Decoder, Plan, Round},
};

/// The most unknowns that one linear system may have.
const MAX_UNKNOWNS: usize = 1024;

/// A value of the decoder, as a combination of message symbols.
struct Equation {
    value: usize,
    /// For each message involved, numbered `block · stripes + stripe`, its coefficients.
    terms: BTreeMap<usize, Vec<Element>>,
}

/// The decoder of `plan` on `code` that reads no answer of the `absent` servers. Fails if there is none.
pub(in crate::scheme) fn decoder(plan: &Plan, code: &Code, absent: &[usize]) -> Result<Decoder> {
    let counts = plan.traffic(code).queries;
    let mut next_answer =
        counts.iter().scan(0, |sum, n| Some(std::mem::replace(sum, *sum + n))).collect_vec();
    let mut decoder = Decoder::new(counts.iter().sum());
    let symbols = code.generator().transpose();

    let mut equations = Vec::new();
    for rounds in plan.rounds_by_mask_code() {
        let servers = &rounds[0].masks.servers;
        let present = (0..servers.len()).filter(|&q| !absent.contains(&servers[q])).collect_vec();
        let interference = rounds[0].masks.interference(code);
        for round in rounds {
            let mut answers = Vec::new();
            for &server in servers {
                answers.push(next_answer[server]);
                next_answer[server] += 1;
            }
            // With the selected queries last, each check isolates as few of them as it can.
            let mut order = present.clone();
            order.sort_by_cached_key(|&q| round.selectors.iter().any(|s| s.query == q));
            let checks = interference.select_columns(order.iter().copied()).kernel();
            let terms =
                checks.iter_rows().map(|check| picked(round, &order, check, plan, code, &symbols));
            let (useful, terms): (Vec<_>, Vec<_>) =
                terms.enumerate().filter(|(_, t)| !t.is_empty()).unzip();
            let values = decoder
                .step(checks.select_rows(useful), order.iter().map(|&q| answers[q]).collect());
            equations.extend(
                values.into_iter().zip(terms).map(|(value, terms)| Equation { value, terms }),
            );
        }
    }
    solve(decoder, &equations, plan, code).map_err(|e| match absent {
        [] => e,
        _ => e.context(format!("without servers {absent:?}")),
    })
}

/// What the selectors contribute to `check` times the answers of the queries in `order`.
fn picked(
    round: &Round,
    order: &[usize],
    check: &[Element],
    plan: &Plan,
    code: &Code,
    symbols: &Matrix,
) -> BTreeMap<usize, Vec<Element>> {
    let field = code.field();
    let mut weights = vec![0; round.masks.servers.len()];
    order.iter().zip(check).for_each(|(&query, &weight)| weights[query] = weight);
    let mut terms = BTreeMap::new();
    for selector in round.selectors.iter().filter(|selector| weights[selector.query] != 0) {
        let symbol = code.served(round.masks.servers[selector.query]).start + selector.symbol;
        let message = selector.block * plan.stripes + selector.stripe;
        let term = terms.entry(message).or_insert_with(|| vec![0; code.dimension()]);
        field.add_scaled(
            term,
            field.mul(weights[selector.query], selector.value),
            symbols.row(symbol),
        );
    }
    terms.retain(|_, term| term.iter().any(|&entry| entry != 0));
    terms
}

/// Solves for every message, together with those that share an equation with it.
fn solve(
    mut decoder: Decoder,
    equations: &[Equation],
    plan: &Plan,
    code: &Code,
) -> Result<Decoder> {
    let k = code.dimension();
    let stripes = plan.stripes;
    let mut system_of = (0..plan.blocks * stripes).collect_vec();
    for (&a, &b) in equations.iter().flat_map(|equation| equation.terms.keys().tuple_windows()) {
        let from = system_of[a];
        let to = system_of[b];
        if from != to {
            system_of.iter_mut().filter(|system| **system == from).for_each(|system| *system = to);
        }
    }
    let mut systems =
        equations.iter().into_group_map_by(|e| e.terms.keys().next().map(|&m| system_of[m]));

    let mut outputs = vec![0; plan.blocks * k * stripes];
    for system in system_of.iter().copied().unique() {
        let messages = system_of.iter().positions(|&of| of == system).collect_vec();
        let equations = systems.remove(&Some(system)).unwrap_or_default();
        let unknowns = messages.len() * k;
        ensure!(
            unknowns <= MAX_UNKNOWNS,
            Unsupported,
            "decoding needs {unknowns} unknowns in one system, and the limit is {MAX_UNKNOWNS}"
        );
        let matrix = Matrix::from_fn(code.field(), equations.len(), unknowns, |i, j| {
            equations[i].terms.get(&messages[j / k]).map_or(0, |term| term[j % k])
        });
        let inverse = matrix.left_inverse().ok_or_else(|| {
            error!(
                Unsupported,
                "it does not decode: the answers have rank {} for {unknowns} unknowns",
                matrix.rank()
            )
        })?;
        let values =
            decoder.step(inverse, equations.iter().map(|equation| equation.value).collect());
        for ((message, row), value) in messages.iter().cartesian_product(0..k).zip(values) {
            outputs[(message / stripes * k + row) * stripes + message % stripes] = value;
        }
    }
    Ok(decoder.with_outputs(outputs))
}
