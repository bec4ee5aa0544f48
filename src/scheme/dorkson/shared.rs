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

use itertools::Itertools;
use num_integer::gcd;

use super::{ensure_no_collusion, ensure_quick, product_matrix};
use crate::{
    code::regenerating::ProductMatrix,
    error::Result,
    matrix::Matrix,
    scheme::{Masks, Plan, Round, Selector, Setting},
};

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let code = product_matrix(setting)?;
    ensure_no_collusion(setting)?;
    let spare = code.n - code.k;
    // The servers that each stripe has in a round.
    let width = (0..code.alpha()).map(|column| code.needed(column)).fold(spare, gcd);
    let stripes = spare / width;
    let rounds = code.k / width;
    ensure_quick(rounds.max(stripes), code.dimension(), code.n * code.alpha())?;
    Ok(Plan::new(stripes, (0..rounds).map(|i| round(code, i * width, width)).collect()))
}

/// The round after each stripe has been read from `done` servers. From server `done` on, `n − k` of
/// them give symbols, `width` to a stripe, and those that follow give the interference.
fn round(code: &ProductMatrix, done: usize, width: usize) -> Round {
    let spare = code.n - code.k;
    let alpha = code.alpha();
    let queries = (0..alpha)
        .filter(|&column| code.needed(column) > done)
        .flat_map(|column| (0..spare + code.needed(column)).map(move |place| (place, column)))
        .collect_vec();

    // A server that gives symbols gives them in every column it is asked for, so its selector
    // shifts the one mask and no more.
    let selectors = queries.iter().enumerate().filter(|(_, (place, _))| *place < spare).map(
        |(query, &(place, symbol))| Selector { symbol, ..Selector::unit(query, place / width) },
    );
    let masks = Masks {
        servers: queries.iter().map(|(place, _)| (done + place) % code.n).collect(),
        generator: Matrix::from_fn(&code.field, 1, queries.len() * alpha, |_, j| {
            (j % alpha == queries[j / alpha].1).into()
        }),
        proven_privacy: 1,
    };
    Round { masks: Arc::new(masks), selectors: selectors.collect() }
}
