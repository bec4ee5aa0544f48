//! Retrieval from an `mrlrc` code at rate `c/N`, where `c = N − k − rt + 1` (Martínez-Peñas,
//! section 4 and Theorem 3).
//!
//! Masks are skew polynomials of degree below `rt`, which any `t` groups see as uniform matrices.
//! The interference has degree below `k + rt − 1`, which leaves `c` nodes to spare in each round.
//! The block is folded into `b` stripes and fetched in `s` rounds, where `bk = sc`.

use itertools::{Itertools, iproduct};
use num_integer::gcd;

use super::Nodes;
use crate::{
    error::{Result, ensure},
    scheme::{Plan, Round},
};

/// The plan of section 4.1 against `t` groups, which is the folded one where that needs only one stripe.
pub(super) fn unfolded(nodes: &Nodes, t: usize) -> Result<Plan> {
    let k = nodes.k();
    let c = spare(nodes, t)?;
    ensure!(
        k.is_multiple_of(c),
        Unsupported,
        "N − k − rt + 1 = {c} does not divide k = {k}; lrc-folded has the same rate"
    );
    plan(nodes, t)
}

pub(super) fn plan(nodes: &Nodes, t: usize) -> Result<Plan> {
    let c = spare(nodes, t)?;
    if nodes.outer.localities.iter().all_equal() {
        equal(nodes, t, c)
    } else {
        unequal(nodes, t, c)
    }
}

fn spare(nodes: &Nodes, t: usize) -> Result<usize> {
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

/// Round `u` selects, of stripe `v`, the `h` nodes from `h·(u + v)` on, wrapping round.
fn equal(nodes: &Nodes, t: usize, c: usize) -> Result<Plan> {
    let n = nodes.asked.len();
    let k = nodes.k();
    let r = nodes.r();
    let h = gcd(c, k);
    let b = c / h;
    let s = k / h;
    nodes.check_size(r * r * t, n - c, b + s)?;
    let masks =
        nodes.masks(nodes.outer.span_over_base(r * t).map(|g| nodes.times_on_right(&g, 0)), t);
    let round = |u: usize| Round {
        masks: masks.clone(),
        selectors: iproduct!(0..b, 0..h)
            .flat_map(|(v, i)| nodes.select((h * (u + v) + i) % n, v))
            .collect(),
    };
    Ok(Plan::new(b, (0..s).map(round).collect()))
}

/// A group of fewer than `r` nodes cannot form `F·G`, which takes `F` on the whole basis, so the
/// argument of section 5.1 fails. Any group can form `G·F`.
///
/// The selectors are then powers of `x`. They lay the stripes' coefficients end to end, and round
/// `u` shifts the `c` from `uc` on to just above the interference. Those still higher are known
/// from the next rounds. Since `x^r` acts on each group as its own scalar, the norm of its point,
/// the first `rt` powers of `x` span all others on any `t` groups, and so hide the selectors.
fn unequal(nodes: &Nodes, t: usize, c: usize) -> Result<Plan> {
    let n = nodes.asked.len();
    let k = nodes.k();
    let r = nodes.r();
    let h = gcd(c, k);
    let b = c / h;
    let s = k / h;
    nodes.check_size(r * t, n - c, b + s)?;
    let powers = nodes.monomials().take(n).collect_vec();
    let masks = nodes.masks(powers[..r * t].iter().map(|g| nodes.times_on_left(g, 0)), t);
    let round = |u: usize| Round {
        masks: masks.clone(),
        selectors: (u * c / k..((u + 1) * c).div_ceil(k))
            .flat_map(|v| nodes.times_on_left(&powers[n - c + v * k - u * c], v))
            .collect(),
    };
    Ok(Plan::new(b, (0..s).map(round).collect()))
}
