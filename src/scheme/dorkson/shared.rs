//! Rate `(n − k)/n` on an MSR code and more on an MBR code, against single servers.
//!
//! In a round a server gets a query for each column, and all are the same vector over the words. So
//! the interference is one word of the storage code, which `k` servers determine, where the thesis
//! spends `d`. For an MSR code, which is MDS, that is the capacity for many blocks.
//!
//! The first `k − 1` columns of an MBR word follow from fewer than `k` servers once the later ones are
//! known. They are asked for in fewer rounds and of fewer servers, and the rate is
//! `3(n − k)(2d − k + 1) / (6dn − 3nk + 3n − k² + 1)`.

use std::sync::Arc;

use num_integer::gcd;

use super::{ensure_quick, product_matrix};
use crate::{
    code::regenerating::ProductMatrix,
    error::Result,
    matrix::Matrix,
    scheme::{Masks, Plan, Round, Selector, Setting},
};

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let code = product_matrix(setting)?;
    setting.require_no_collusion()?;

    let spare = code.n - code.k;
    // In a round, each stripe is read from `width` servers. So that no round is partly empty, that must
    // divide both the spare servers and the number that each column needs.
    let width = (0..code.alpha()).map(|column| code.needed(column)).fold(spare, gcd);
    let stripes = spare / width;
    let rounds = code.k / width;
    ensure_quick(rounds.max(stripes), code.dimension(), code.n * code.alpha())?;
    Ok(Plan::new(stripes, (0..rounds).map(|i| round(code, i * width, width)).collect()))
}

/// A query for one column.
struct ColumnQuery {
    /// Which of the round's servers gets it, counting from the first that gives symbols.
    place: usize,
    column: usize,
}

/// The round after each stripe has been read from `done` servers. From server `done` on, `n − k` of
/// them give symbols, `width` to a stripe, and those that follow give the interference.
fn round(code: &ProductMatrix, done: usize, width: usize) -> Round {
    let spare = code.n - code.k;
    let alpha = code.alpha();
    let mut queries = Vec::new();
    for column in (0..alpha).filter(|&column| code.needed(column) > done) {
        let places = 0..spare + code.needed(column);
        queries.extend(places.map(|place| ColumnQuery { place, column }));
    }

    // A server that gives symbols gives them in every column that it is asked for. To that server the
    // selectors thus look like a change of the one mask, which keeps them private.
    let mut selectors = Vec::new();
    for (query, &ColumnQuery { place, column }) in queries.iter().enumerate() {
        if place < spare {
            selectors.push(Selector { symbol: column, ..Selector::unit(query, place / width) });
        }
    }

    // The generator is one row, with a 1 at each query's own column.
    let generator = Matrix::from_fn(&code.field, 1, queries.len() * alpha, |_, j| {
        (j % alpha == queries[j / alpha].column).into()
    });
    let servers = queries.iter().map(|query| (done + query.place) % code.n).collect();
    Round { masks: Arc::new(Masks { servers, generator, proven_privacy: 1 }), selectors }
}
