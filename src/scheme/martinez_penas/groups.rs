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

use super::AskedNodes;
use crate::{
    code::Code,
    error::{Result, ensure},
    matrix::Cover,
    scheme::{Masks, Plan, Round, Selector},
};

/// The plan that selects whole groups of `code`, against `t` of them.
pub(super) fn plan(code: &Code, t: usize) -> Result<Plan> {
    let nodes = AskedNodes::served(code)?;
    let g = code.servers();
    let largest = (1..g).take_while(|&t| spare_groups(&nodes, t) > 0).count();
    ensure!(
        (1..=largest).contains(&t),
        Unsupported,
        "the largest t that it gives on this code is {largest}"
    );

    // The rounds are those of a scalar code that has one symbol for each group.
    let m = nodes.outer.groups_holding(nodes.k());
    let cover = Cover::walk(m, groups_per_round(&nodes, m, t)?);
    let scalar = Plan::from_cover(&cover, &Masks::repetition(code.field(), g));

    let powers_of_x_to_the_r = nodes.monomials().step_by(nodes.r()).take(t);
    let masks = nodes.masks(powers_of_x_to_the_r.map(|power| nodes.times_on_left(&power, 0)), t);
    let rounds = scalar.rounds.iter().map(|round| Round {
        masks: masks.clone(),
        selectors: select_groups(&nodes, &round.selectors),
    });
    Ok(Plan::new(scalar.stripes, rounds.collect()))
}

/// The dimension of the interference over GF(q^r), with masks against `t` groups.
fn interference(nodes: &AskedNodes, t: usize) -> usize {
    nodes.k() + nodes.r() * (t - 1)
}

/// The number of groups beyond those that it takes to determine the interference.
fn spare_groups(nodes: &AskedNodes, t: usize) -> usize {
    let groups = nodes.outer.localities.len();
    groups.saturating_sub(nodes.outer.groups_holding(interference(nodes, t)))
}

/// The number of groups that each round selects, where `m` groups hold a word. That is all the spare
/// groups, unless the plan would be too large to certify. Leaving a few unused can then give far fewer
/// rounds and stripes.
fn groups_per_round(nodes: &AskedNodes, m: usize, t: usize) -> Result<usize> {
    let check_size = |selected: usize| {
        let rounds_and_stripes = (selected + m) / gcd(selected, m);
        nodes.check_size(t, interference(nodes, t), rounds_and_stripes)
    };
    let spare = spare_groups(nodes, t);
    let selected = (1..=spare).rfind(|&selected| check_size(selected).is_ok()).unwrap_or(spare);
    check_size(selected)?;
    Ok(selected)
}

/// Widens each of the `scalar` plan's selectors to all the nodes of the group that it names.
fn select_groups(nodes: &AskedNodes, scalar: &[Selector]) -> Vec<Selector> {
    let mut selectors = Vec::new();
    for selector in scalar {
        for position in nodes.asked.iter().positions(|node| node.server == selector.query) {
            selectors.extend(nodes.select(position, selector.stripe));
        }
    }
    selectors
}
