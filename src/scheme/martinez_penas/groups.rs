//! Retrieval from an `mrlrc` code by selecting whole groups, which takes bit masks at `t = 1`. This
//! variant is not in the paper.
//!
//! `x^r` acts on each group as its own scalar, the norm of its point. Masks are polynomials in
//! `x^r` of degree below `t`, so any `t` groups see independent uniform scalars, and those hide the
//! selection of a whole group. The interference has degree below `k + r·(t − 1)`.
//!
//! With `g` equal groups, of which `m = ⌈k/r⌉` hold a word, the rate is `(g − m − t + 1)/g · k/mr`.
//! Where `r` divides `k` that is `(r − 1)/N` above the paper's.

use itertools::Itertools;
use num_integer::gcd;

use super::Nodes;
use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::Cover,
    scheme::{Masks, Plan, Round, Selector},
};

pub(super) fn plan(code: &Code, t: usize) -> Result<Plan> {
    let nodes = Nodes::served(code)?;
    let g = code.servers();
    let k = nodes.k();
    let r = nodes.r();
    let interference = |t: usize| k + r * (t - 1);
    let spare = |t| g.saturating_sub(nodes.outer.groups_holding(interference(t)));
    let largest = (1..g).take_while(|&t| spare(t) > 0).count();
    ensure!(
        (1..=largest).contains(&t),
        Unsupported,
        "the largest t that it gives on this code is {largest}"
    );

    // A long code may have to leave some spare groups unused, for fewer rounds and stripes.
    let m = nodes.outer.groups_holding(k);
    let check = |picks: usize| nodes.check_size(t, interference(t), (picks + m) / gcd(picks, m));
    let picks = (1..=spare(t)).rfind(|&picks| check(picks).is_ok()).unwrap_or(spare(t));
    check(picks)?;

    // The plan for a scalar code with a symbol for each group, widened to the groups' nodes.
    let scalar = Plan::from_cover(&Cover::walk(m, picks), &Masks::repetition(code.field(), g));
    let central = nodes.monomials().step_by(r).take(t);
    let masks = nodes.masks(central.map(|power| nodes.times_on_left(&power, 0)), t);
    let widen = |selector: &Selector| {
        let group = nodes.asked.iter().positions(|&(server, _)| server == selector.query);
        group.flat_map(|position| nodes.select(position, selector.stripe)).collect_vec()
    };
    let round = |round: &Round| Round {
        masks: masks.clone(),
        selectors: round.selectors.iter().flat_map(widen).collect(),
    };
    Ok(Plan::new(scalar.stripes, scalar.rounds.iter().map(round).collect()))
}
