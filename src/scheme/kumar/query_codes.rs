//! The codes that Protocol 3 can draw masks from, which the paper calls query codes.
//!
//! In each generator any t columns are independent, so any t servers see uniform masks.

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
    let mut candidates = Vec::from_iter(reed_muller(code, t));

    for points in evaluation_points(code) {
        let reed_solomon = Matrix::vandermonde(code.field(), t.min(code.servers()), &points);
        candidates.push(Masks::scalar(reed_solomon, t));
    }

    if code.generator().has_independent_columns(t) == Some(true) {
        candidates.push(Masks::scalar(code.generator().clone(), t));
    }

    // A word times a parity check sums to zero, so the dual code always leaves a rate of 1/n.
    let dual = code.generator().kernel();
    let is_dual_private = match code.proven_distance() {
        Some(distance) => t < distance,
        None => dual.has_independent_columns(t) == Some(true),
    };
    if is_dual_private {
        candidates.push(Masks::scalar(dual, t));
    }
    candidates
}

/// The lists of points, one point for each server, on which to try Reed-Solomon masks. A code that names
/// no points of its own may still lie in a Reed-Solomon code on the usual ones.
fn evaluation_points(code: &Code) -> Vec<Vec<Element>> {
    if let Some(Points(points)) = code.structure::<Points>() {
        return vec![points.clone()];
    }
    let field = code.field();
    let order = field.order() as usize;
    let n = code.servers();
    let mut usual = Vec::new();
    if n <= order {
        usual.push((0..n as Element).collect());
    }
    if n < order {
        usual.push((0..n).map(|i| field.pow(field.primitive(), i as u64)).collect());
    }
    usual
}

/// The smallest Reed-Muller code that is private against `t`, on as many points as there are
/// servers. `None` unless the field has characteristic 2.
pub(super) fn reed_muller(code: &Code, t: usize) -> Option<Arc<Masks>> {
    let field = code.field();
    let n = code.servers();
    if field.characteristic() != 2 {
        return None;
    }

    // The dual of the code of order `r` has distance `2^(r + 1)`.
    let order = t.ilog2() as usize;
    let privacy = (2 << order) - 1;
    let whole = monomials(field, order, n);

    // If that is more privacy than is asked for, the code on one more point can be shortened at the
    // point 0. This saves a dimension, unless the further point takes one more variable.
    let longer = monomials(field, order, n + 1);
    if t < privacy && longer.rows() - 1 < whole.rows() {
        let shortened = longer.select_rows(1..longer.rows()).select_columns(1..=n);
        return Some(Masks::scalar(shortened, privacy - 1));
    }
    Some(Masks::scalar(whole, privacy))
}
