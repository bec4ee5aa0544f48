//! The codes that Protocol 3 can draw masks from. In each, any t columns are independent.

use std::sync::Arc;

use crate::{
    code::{
        Code,
        classic::{reed_muller::monomials, reed_solomon::Points},
    },
    field::Element,
    matrix::Matrix,
    scheme::{Masks, Setting},
};

/// The codes of masks that are known to be private against `setting.collude` servers. Of two that
/// give the same rate the earlier is used, so bit masks come first.
pub(crate) fn known(setting: &Setting) -> Vec<Arc<Masks>> {
    let code = setting.code;
    let t = setting.collude;
    let field = code.field();
    let n = code.servers();
    let mut candidates = Vec::from_iter(reed_muller(code, t));
    let mut offer = |generator| candidates.push(Masks::scalar(generator, t));

    // A code that names no points may still lie in a Reed-Solomon code on the usual ones.
    let order = field.order() as usize;
    let points = match code.structure::<Points>() {
        Some(Points(points)) => vec![points.clone()],
        None => {
            let powers = || (0..n).map(|i| field.pow(field.primitive(), i as u64)).collect();
            let integers = || (0..n as Element).collect();
            [(n <= order).then(integers), (n < order).then(powers)].into_iter().flatten().collect()
        }
    };
    points.iter().for_each(|points| offer(Matrix::vandermonde(field, t.min(n), points)));

    if code.generator().has_independent_columns(t) == Some(true) {
        offer(code.generator().clone());
    }
    // A word times a parity check sums to zero, so the dual code always leaves a rate of 1/n.
    let checks = code.generator().kernel();
    let distant = code.proven_distance().map(|distance| t < distance);
    if distant.or_else(|| checks.has_independent_columns(t)) == Some(true) {
        offer(checks);
    }
    candidates
}

/// The smallest Reed-Muller code that is private against `t`, on as many points as there are
/// servers. The field must have characteristic 2.
pub(super) fn reed_muller(code: &Code, t: usize) -> Option<Arc<Masks>> {
    let field = code.field();
    let n = code.servers();
    if field.characteristic() != 2 {
        return None;
    }
    let order = t.ilog2() as usize;
    let most = (2 << order) - 1;
    let whole = monomials(field, order, n);
    // With a server to spare, fix the value at the point 0 and leave that point out. This saves a
    // dimension unless it takes one more variable.
    let spare = monomials(field, order, n + 1);
    Some(if t < most && spare.rows() - 1 < whole.rows() {
        Masks::scalar(spare.select_rows(1..spare.rows()).select_columns(1..=n), most - 1)
    } else {
        Masks::scalar(whole, most)
    })
}
