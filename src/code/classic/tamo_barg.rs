//! Subcodes of Reed-Solomon codes in which every server follows from `r` others.
//!
//! Tamo and Barg, "A Family of Optimal Locally Recoverable Codes". The groups are cosets of a
//! subgroup of size `r + 1`, on each of which the subgroup's polynomial `g` is constant. So a sum of
//! terms `x^i · g^j` with `i < r` has degree below `r` on every group.

use itertools::Itertools;

use super::reed_solomon::Points;
use crate::{
    code::{Code, Family, Parameters, RepairMethod, check_size},
    error::{Result, ensure},
    field::{Element, Field},
    matrix::Matrix,
};

pub(super) const TAMO_BARG: Family =
    Family { name: "tamo-barg", example: "tamo-barg:n=9,k=4,r=2", build: tamo_barg };

fn tamo_barg(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    let k = parameters.count("k")?;
    let r = parameters.count("r")?;
    check_size(n, n)?;
    ensure!(
        r > 0 && n > 0 && n.is_multiple_of(r + 1),
        Invalid,
        "r must be at least 1, and n = {n} whole groups of r + 1 = {}",
        r + 1
    );
    let most = n / (r + 1) * r;
    ensure!((1..=most).contains(&k), Invalid, "k must be from 1 to n·r/(r + 1) = {most}, not {k}");

    let points = cosets(field, n, r + 1)?;
    // The first coset is the subgroup, and `g` is the polynomial that vanishes on it.
    let g = |x| points[..=r].iter().fold(1, |product, &h| field.mul(product, field.sub(x, h)));
    let term = |i: usize, j: usize| {
        field.mul(field.pow(points[j], (i % r) as u64), field.pow(g(points[j]), (i / r) as u64))
    };
    let generator = Matrix::from_fn(field, k, n, term).reduced();
    let groups = (0..n).chunks(r + 1).into_iter().map(Iterator::collect).collect();

    // A word's polynomial has degree at most k + ⌈k/r⌉ − 2, and so at most that many zeros. No code
    // with this locality has a greater distance, so the bound is exact.
    Ok(Code::from_generator(generator)?
        .with_distance(n + 2 - k - k.div_ceil(r))
        .with_repair(RepairMethod::Local(groups))
        .with_structure(Points(points)))
}

/// `n` points: a subgroup of `size` elements, then its cosets one after another. The subgroup is
/// additive if `size` divides the field's order, and otherwise multiplicative.
fn cosets(field: &Field, n: usize, size: usize) -> Result<Vec<Element>> {
    let order = field.order() as usize;
    let additive = order.is_multiple_of(size);
    ensure!(
        additive || (order - 1).is_multiple_of(size),
        Invalid,
        "r + 1 = {size} must divide {order} or {}; choose another r or another field",
        order - 1
    );

    let most = if additive { order } else { order - 1 };
    ensure!(
        n <= most,
        Invalid,
        "n = {n} is more than the {most} points there are; choose a larger field"
    );

    if additive {
        return Ok((0..n).map(|j| j as Element).collect());
    }
    let point = |j: usize| {
        let coset = j / size;
        let member = j % size;
        field.pow(field.primitive(), (coset + member * most / size) as u64)
    };
    Ok((0..n).map(point).collect())
}
