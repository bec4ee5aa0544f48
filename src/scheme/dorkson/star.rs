//! The star product on a product-matrix code, against any `t` up to `n − k` colluding servers.
//!
//! The thesis leaves collusion open (section 8.2). Each column of a word is a Reed-Solomon word of
//! dimension `d`, so with Reed-Solomon masks of dimension `t` a round has `n − d − t + 1` answers to
//! spare. Only as many symbols are fetched as a message has, for a rate of `(n − d − t + 1)/n`. Where
//! that is below `1/(k + t)`, masks from the dual code fetch a symbol from `k + t` answers instead.
//! The last `d − k` columns of an MBR code have dimension `k`, so they get cheaper rounds of their own.
//!
//! To survive `f` faults, a round spares `f` answers fewer, and no symbol rests on one server. The
//! server at `x` adds `1/(x − y)` for a point `y` where none stands. A column's polynomial `g` then
//! gives `g(y)/(x − y)` and more interference, and any `n − f` answers form an invertible
//! Cauchy-Vandermonde system.

use std::{ops::Range, sync::Arc};

use itertools::Itertools;

use super::{ensure_quick, masks, product_matrix};
use crate::{
    code::regenerating::{ProductMatrix, Tradeoff},
    error::{Result, ensure},
    field::Element,
    scheme::{Masks, Plan, Rate, Round, Selector, Setting},
};

/// Whether a plan seeks the best rate or the least upload. Stripes let every round be full, and
/// multiply the upload.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aim {
    BestRate,
    OneStripe,
}

/// Columns that are Reed-Solomon words of one dimension, and the rounds that read them.
struct Layer {
    columns: Range<usize>,
    masks: Arc<Masks>,
    /// The symbols that one round fetches.
    spare: usize,
}

pub(super) fn plan(setting: &Setting, aim: Aim) -> Result<Plan> {
    let code = product_matrix(setting)?;
    let &ProductMatrix { kind, n, k, d, .. } = code;
    let t = setting.collude;
    let faults = setting.tolerate;
    ensure!(
        t <= n - k,
        Unsupported,
        "the largest t that it gives on this code is n − k = {}",
        n - k
    );
    ensure!(
        faults == 0 || t + faults <= n - d,
        Unsupported,
        "t and the faults to tolerate may add up to at most n − d = {}",
        n - d
    );
    let layer = |columns, dimension| Layer::new(setting, aim, columns, dimension);
    let layers = match kind {
        Tradeoff::Mbr if k < d => vec![layer(0..k, d)?, layer(k..d, k)?],
        _ => vec![layer(0..code.alpha(), d)?],
    };
    let stripes = if aim == Aim::BestRate { best_stripes(code, &layers) } else { 1 };
    if faults > 0 {
        // Every answer then mixes the round's symbols, so the stripes are solved for together.
        ensure_quick(1, stripes * code.dimension(), stripes * code.dimension())?;
    }

    let mut rounds = Vec::new();
    for layer in &layers {
        let poles = if faults > 0 { Some(code.spare_points(layer.places(code))?) } else { None };
        for round in layer.symbols(code, stripes).chunks(layer.spare) {
            let selectors = match poles {
                None => round.to_vec(),
                Some(poles) => {
                    round.iter().flat_map(|&s| layer.spread(code, s, poles[s.query])).collect()
                }
            };
            rounds.push(Round { masks: layer.masks.clone(), selectors });
        }
    }
    Ok(Plan { proven_tolerance: faults, ..Plan::new(stripes, rounds) })
}

impl Layer {
    fn new(setting: &Setting, aim: Aim, columns: Range<usize>, dimension: usize) -> Result<Self> {
        let code = product_matrix(setting)?;
        let t = setting.collude;
        let faults = setting.tolerate;
        let overhead = dimension + t - 1 + faults;
        let mut spare = code.n.saturating_sub(overhead);
        if aim == Aim::OneStripe && spare > 0 {
            // Ask no more servers than the fewest rounds need. An MSR stripe has only k to use.
            let most = if code.kind == Tradeoff::Msr { spare.min(code.k) } else { spare };
            let needed = code.needed_in(columns.clone());
            spare = needed.div_ceil(needed.div_ceil(most));
        }

        // Against single servers Reed-Solomon masks are bits, which outweighs the rate.
        if t > 1 && faults == 0 && spare * (code.k + t) < overhead + spare {
            match ensure_quick(1, (code.k + t) * code.alpha(), code.dimension()) {
                Ok(()) => {
                    let masks = masks::dual(setting.code, code.k, t);
                    return Ok(Self { columns, masks, spare: 1 });
                }
                Err(slow) if spare == 0 => return Err(slow),
                Err(_) => {}
            }
        }
        let masks = masks::reed_solomon(code, overhead + spare, columns.clone(), t);
        Ok(Self { columns, masks, spare })
    }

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

    /// Selects, through all the servers, the symbol that a server at `pole` would hold.
    fn spread(&self, code: &ProductMatrix, selector: Selector, pole: Element) -> Vec<Selector> {
        let at = |query: usize| {
            let distance = code.field.sub(code.points[query], pole);
            let value = code.field.inv(distance).expect("no server stands at a pole");
            Selector { query, value, ..selector }
        };
        (0..self.masks.servers.len()).map(at).collect()
    }

    fn answers(&self, code: &ProductMatrix, stripes: usize) -> usize {
        let rounds = (stripes * code.needed_in(self.columns.clone())).div_ceil(self.spare);
        rounds * self.masks.servers.len()
    }
}

/// The fewest stripes that give the best rate. One layer needs fewer than `n`. Two can need far
/// more, and then it is better to leave a round partly empty.
fn best_stripes(code: &ProductMatrix, layers: &[Layer]) -> usize {
    // An MSR stripe needs the same servers in every column, so each column must walk whole turns.
    let aligned = |stripes: &usize| {
        code.kind == Tradeoff::Mbr || (stripes * code.k).is_multiple_of(layers[0].places(code))
    };
    let answers_per_stripe = |&stripes: &usize| {
        let answers: usize = layers.iter().map(|layer| layer.answers(code, stripes)).sum();
        Rate::new(answers as u64, stripes as u64)
    };
    let candidates = (1..=code.n.max(32)).filter(aligned);
    candidates.min_by_key(answers_per_stripe).expect("there are at most n places")
}
