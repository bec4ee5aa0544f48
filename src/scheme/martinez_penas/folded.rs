//! Retrieval from an `mrlrc` code at rate `c/N`, where `c = N − k − rt + 1` (Martínez-Peñas,
//! section 4 and Theorem 3).
//!
//! Masks are skew polynomials of degree below `rt`, which any `t` groups see as uniform matrices.
//! The interference has degree below `k + rt − 1`, which leaves `c` nodes to spare in each round.
//! The block is folded into `b` stripes and fetched in `s` rounds, where `bk = sc`.

use itertools::{Itertools, iproduct};
use num_integer::gcd;

use super::AskedNodes;
use crate::{
    error::{Result, ensure},
    scheme::{Plan, Round},
};

/// The plan of section 4.1 against `t` groups, which is the folded one where that needs only one stripe.
pub(super) fn unfolded(nodes: &AskedNodes, t: usize) -> Result<Plan> {
    let k = nodes.k();
    let c = spare(nodes, t)?;
    ensure!(
        k.is_multiple_of(c),
        Unsupported,
        "N − k − rt + 1 = {c} does not divide k = {k}; lrc-folded has the same rate"
    );
    plan(nodes, t)
}

/// The plan of section 4.2 against `t` groups.
pub(super) fn plan(nodes: &AskedNodes, t: usize) -> Result<Plan> {
    let folding = Folding::new(spare(nodes, t)?, nodes.k());
    if nodes.outer.localities.iter().all_equal() {
        on_equal_groups(nodes, t, folding)
    } else {
        on_unequal_groups(nodes, t, folding)
    }
}

/// `c`: the number of nodes that each round has to spare against `t` groups. Fails if there are none.
fn spare(nodes: &AskedNodes, t: usize) -> Result<usize> {
    let n = nodes.asked.len();
    let k = nodes.k();
    let r = nodes.r();
    let largest = n.saturating_sub(k) / r;
    ensure!(
        t <= largest,
        Unsupported,
        "it needs k + rt ≤ N, and with k = {k}, r = {r} and N = {n} the largest t is {largest}"
    );
    Ok(n - k - r * t + 1)
}

/// The fewest stripes and rounds with which every round is full.
struct Folding {
    /// The nodes that one round fetches.
    c: usize,
    /// The nodes that one round fetches of each stripe, on equal groups.
    h: usize,
    /// The number of stripes.
    b: usize,
    /// The number of rounds.
    s: usize,
}

impl Folding {
    fn new(c: usize, k: usize) -> Self {
        let h = gcd(c, k);
        Self { c, h, b: c / h, s: k / h }
    }
}

/// The paper's plan. Round `u` selects, of stripe `v`, the `h` nodes from `h·(u + v)` on, wrapping round.
fn on_equal_groups(nodes: &AskedNodes, t: usize, folding: Folding) -> Result<Plan> {
    let Folding { c, h, b, s } = folding;
    let n = nodes.asked.len();
    let r = nodes.r();
    nodes.check_size(r * r * t, n - c, b + s)?;

    let products = nodes.outer.span_over_base(r * t).map(|g| nodes.times_on_right(&g, 0));
    let masks = nodes.masks(products, t);

    let mut rounds = Vec::new();
    for u in 0..s {
        let mut selectors = Vec::new();
        for (v, i) in iproduct!(0..b, 0..h) {
            selectors.extend(nodes.select((h * (u + v) + i) % n, v));
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Ok(Plan::new(b, rounds))
}

/// The plan for groups that differ in size, which departs from the paper.
///
/// The paper multiplies a stored `F` by a mask `G` on the right. A group of fewer than `r` nodes cannot
/// form `F·G`, which takes `F` on the whole basis, so the argument of section 5.1 fails. But any group can
/// form `G·F`.
///
/// The selectors are then powers of `x`. They lay the stripes' coefficients end to end, and round
/// `u` shifts the `c` from `uc` on to just above the interference. Those still higher are known
/// from the next rounds. Since `x^r` acts on each group as its own scalar, the norm of its point,
/// the first `rt` powers of `x` span all others on any `t` groups, and so hide the selectors.
fn on_unequal_groups(nodes: &AskedNodes, t: usize, folding: Folding) -> Result<Plan> {
    let Folding { c, b, s, .. } = folding;
    let n = nodes.asked.len();
    let k = nodes.k();
    let r = nodes.r();
    nodes.check_size(r * t, n - c, b + s)?;

    let powers = nodes.monomials().take(n).collect_vec();
    let products = powers[..r * t].iter().map(|g| nodes.times_on_left(g, 0));
    let masks = nodes.masks(products, t);

    let mut rounds = Vec::new();
    for u in 0..s {
        let mut selectors = Vec::new();
        // These are the stripes that have any of the round's `c` coefficients.
        for v in u * c / k..((u + 1) * c).div_ceil(k) {
            let exponent = n - c + v * k - u * c;
            selectors.extend(nodes.times_on_left(&powers[exponent], v));
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Ok(Plan::new(b, rounds))
}
