//! Selecting whole groups, which takes bit masks at `t = 1`. This variant is not in the paper.
//!
//! `x^r` acts on each group as its own scalar, the norm of its point. Masks are polynomials in
//! `x^r` of degree below `t`, so any `t` groups see independent uniform scalars, and those hide the
//! selection of a whole group. The interference has degree below `k + r·(t − 1)`.
//!
//! With `g` equal groups, of which `m = ⌈k/r⌉` hold a word, the rate is `(g − m − t + 1)/g · k/mr`.
//! Where `r` divides `k` that is `(r − 1)/N` above the paper's.

use itertools::Itertools;
use num_integer::lcm;

use super::Nodes;
use crate::{
    code::Code,
    error::{Result, ensure},
    scheme::{Plan, Round},
};

pub(super) fn plan(code: &Code, t: usize) -> Result<Plan> {
    let nodes = Nodes::served(code)?;
    let (g, k, r) = (code.servers(), nodes.k(), nodes.r());
    let interference = |t: usize| k + r * (t - 1);
    let spare = |t| g.saturating_sub(nodes.outer.groups_holding(interference(t)));
    let largest = (1..g).take_while(|&t| spare(t) > 0).count();
    ensure!(
        (1..=largest).contains(&t),
        Unsupported,
        "the largest t that it gives on this code is {largest}"
    );

    let (spare, m) = (spare(t), nodes.outer.groups_holding(k));
    let picks = lcm(spare, m);
    nodes.check_size(t, interference(t), picks / spare + picks / m)?;
    let central = nodes.monomials().step_by(r).take(t);
    let masks = nodes.masks(central.map(|g| nodes.times_on_left(&g, 0)), t);

    // Walking round the first groups, any `spare` steps in a row, or any `m`, meet distinct ones.
    let pick = |step: usize| {
        let group = nodes.asked.iter().positions(|&(server, _)| server == step % spare.max(m));
        group.flat_map(|position| nodes.select(position, step / m)).collect_vec()
    };
    let round = |first| Round {
        masks: masks.clone(),
        selectors: (first..first + spare).flat_map(pick).collect(),
    };
    Ok(Plan::new(picks / m, (0..picks).step_by(spare).map(round).collect()))
}
