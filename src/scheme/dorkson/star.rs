//! Rate `(n − d − t + 1)/n` or better on a product-matrix code, against `t` colluding servers.
//!
//! The thesis leaves collusion open (section 8.2). Each column of a word is a Reed-Solomon word of
//! dimension `d`, so the star product applies: with masks of dimension `t`, a round has `n − d − t + 1`
//! answers to spare. Only as many symbols are fetched as a message has. The last `d − k` columns of
//! an MBR code have dimension `k`, and get rounds of their own with more to spare.
//!
//! To survive `f` faults, a round spares `f` answers fewer, and no symbol rests on one server. The
//! server at `x` adds `1/(x − y)` for a point `y` where none stands. A column's polynomial `g` then
//! gives `g(y)/(x − y)` and more interference, and any `n − f` answers form an invertible
//! Cauchy-Vandermonde system.

use std::ops::Range;

use itertools::Itertools;

use super::{column_masks, ensure_quick, product_matrix};
use crate::{
    code::regenerating::{Kind, ProductMatrix},
    error::{Result, ensure},
    field::Element,
    scheme::{Plan, Rate, Round, Selector, Setting},
};

/// Columns that are Reed-Solomon words of one dimension.
struct Layer {
    columns: Range<usize>,
    /// The symbols that one round fetches.
    spare: usize,
}

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let code = product_matrix(setting)?;
    let (&ProductMatrix { n, k, d, .. }, t, faults) = (code, setting.collude, setting.tolerate);
    ensure!(
        t.saturating_add(faults) <= n - d,
        Unsupported,
        "t and the faults to tolerate may add up to at most n − d = {}",
        n - d
    );
    let layer = |columns, dimension| Layer { columns, spare: n - faults - dimension - t + 1 };
    let layers = match code.kind {
        Kind::Mbr if k < d => vec![layer(0..k, d), layer(k..d, k)],
        _ => vec![layer(0..code.alpha(), d)],
    };
    let stripes = stripes(code, &layers);
    if faults > 0 {
        // Every answer then mixes the round's symbols, so the stripes are solved for together.
        ensure_quick(1, stripes * code.dimension(), stripes * code.dimension())?;
    }

    let mut rounds = Vec::new();
    for layer in &layers {
        let masks = column_masks(code, n, layer.columns.clone(), t);
        let poles = if faults > 0 { Some(code.spare_points(layer.places(code))?) } else { None };
        for round in layer.symbols(code, stripes).chunks(layer.spare) {
            let selectors = match poles {
                None => round.to_vec(),
                Some(poles) => {
                    round.iter().flat_map(|&s| spread(code, s, poles[s.query])).collect()
                }
            };
            rounds.push(Round { masks: masks.clone(), selectors });
        }
    }
    Ok(Plan { proven_tolerance: faults, ..Plan::new(stripes, rounds) })
}

impl Layer {
    /// The servers that symbols come from. Walking round them, any `spare` steps in a row, or any
    /// `k`, meet distinct ones.
    fn places(&self, code: &ProductMatrix) -> usize {
        self.spare.max(code.k)
    }

    /// The symbols to fetch, in order.
    fn symbols(&self, code: &ProductMatrix, stripes: usize) -> Vec<Selector> {
        let each = self.columns.clone().cartesian_product(0..stripes);
        each.flat_map(|(column, stripe)| itertools::repeat_n((column, stripe), code.needed(column)))
            .zip((0..self.places(code)).cycle())
            .map(|((symbol, stripe), server)| Selector { symbol, ..Selector::unit(server, stripe) })
            .collect()
    }

    fn rounds(&self, code: &ProductMatrix, stripes: usize) -> usize {
        let needed: usize = self.columns.clone().map(|column| code.needed(column)).sum();
        (needed * stripes).div_ceil(self.spare)
    }
}

/// The fewest stripes, up to `n`, that give the best rate.
fn stripes(code: &ProductMatrix, layers: &[Layer]) -> usize {
    // An MSR stripe needs the same servers in every column, so each column must walk whole turns.
    let aligned = |stripes: &usize| {
        code.kind == Kind::Mbr || (stripes * code.k).is_multiple_of(layers[0].places(code))
    };
    let rounds_per_stripe = |&stripes: &usize| {
        let rounds: usize = layers.iter().map(|layer| layer.rounds(code, stripes)).sum();
        Rate::new(rounds as u64, stripes as u64)
    };
    (1..=code.n).filter(aligned).min_by_key(rounds_per_stripe).expect("there are at most n places")
}

/// Selects, through all the servers, the symbol that a server at `pole` would hold.
fn spread(
    code: &ProductMatrix,
    selector: Selector,
    pole: Element,
) -> impl Iterator<Item = Selector> {
    code.points[..code.n].iter().enumerate().map(move |(query, &x)| {
        let value = code.field.inv(code.field.sub(x, pole)).expect("no server is at a pole");
        Selector { query, value, ..selector }
    })
}
