//! Rate `1/(k + t)` on a product-matrix code, against any `t` up to `n − k`.
//!
//! The masks of `k + t` servers are a word of the dual of what those servers store. So the answers'
//! interference sums to zero, and each round gives one symbol. The masks of any `t` servers are
//! uniform, because the other `k` determine the message. This reaches the values of `t` past `n − d`,
//! which Reed-Solomon masks cannot.

use std::sync::Arc;

use super::{ensure_quick, product_matrix};
use crate::{
    error::{Result, ensure},
    scheme::{Masks, Plan, Round, Selector, Setting},
};

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let code = product_matrix(setting)?;
    let (t, alpha) = (setting.collude, code.alpha());
    ensure!(
        t <= code.n - code.k,
        Unsupported,
        "the largest t that it gives on this code is n − k = {}",
        code.n - code.k
    );
    let servers = code.k + t;
    ensure_quick(1, servers * alpha, code.dimension())?;

    let generator = setting.code.generator().select_columns(0..servers * alpha).kernel();
    let masks = Arc::new(Masks { servers: (0..servers).collect(), generator, proven_privacy: t });
    let round = |server, symbol| Round {
        masks: masks.clone(),
        selectors: vec![Selector { symbol, ..Selector::unit(server, 0) }],
    };
    let column = |symbol| (0..code.needed(symbol)).map(move |server| round(server, symbol));
    Ok(Plan::new(1, (0..alpha).flat_map(column).collect()))
}
