//! The codes that masks are drawn from on a product-matrix code. Each sends one query to each of
//! the first servers.

use std::{ops::Range, sync::Arc};

use crate::{
    code::{Code, regenerating::ProductMatrix},
    matrix::Matrix,
    scheme::Masks,
};

/// Masks for the first `servers` servers, in which each of `columns` has its own word of the
/// Reed-Solomon code of dimension `t`. Any `t` servers see uniform coefficients there.
pub(super) fn reed_solomon(
    code: &ProductMatrix,
    servers: usize,
    columns: Range<usize>,
    t: usize,
) -> Arc<Masks> {
    let field = &code.field;
    let alpha = code.alpha();
    let powers = Matrix::vandermonde(field, t, &code.points[..servers]);
    // The generator has `t` rows for each of `columns`, which are zero in the servers' other columns.
    let generator = Matrix::from_fn(field, columns.len() * t, servers * alpha, |i, j| {
        let server = j / alpha;
        let is_own_column = j % alpha == columns.start + i / t;
        if is_own_column { powers[(i % t, server)] } else { 0 }
    });
    Arc::new(Masks { servers: (0..servers).collect(), generator, proven_privacy: t })
}

/// Masks from the dual of what the first `k + t` servers store, so that their answers' interference sums to
/// zero. Any `t` of them see uniform coefficients, because the other `k` determine the message.
pub(super) fn dual(code: &Code, k: usize, t: usize) -> Arc<Masks> {
    let symbols = 0..code.served(k + t - 1).end;
    let generator = code.generator().select_columns(symbols).kernel();
    Arc::new(Masks { servers: (0..k + t).collect(), generator, proven_privacy: t })
}
