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

use itertools::iproduct;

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
struct Band {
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

    let band = |columns, dimension| Band::new(setting, aim, columns, dimension);
    let bands = match kind {
        Tradeoff::Mbr if k < d => vec![band(0..k, d)?, band(k..d, k)?],
        _ => vec![band(0..code.alpha(), d)?],
    };
    let stripes = if aim == Aim::BestRate { best_stripes(code, &bands) } else { 1 };
    if faults > 0 {
        // Every answer then mixes the round's symbols, so the stripes are solved for together.
        ensure_quick(1, stripes * code.dimension(), stripes * code.dimension())?;
    }

    let mut rounds = Vec::new();
    for band in &bands {
        if faults == 0 {
            rounds.extend(band.rounds(code, stripes));
        } else {
            rounds.extend(band.robust_rounds(code, stripes)?);
        }
    }
    Ok(Plan { proven_tolerance: faults, ..Plan::new(stripes, rounds) })
}

impl Band {
    /// Picks the masks for `columns`, which are Reed-Solomon words of this `dimension`.
    fn new(setting: &Setting, aim: Aim, columns: Range<usize>, dimension: usize) -> Result<Self> {
        let code = product_matrix(setting)?;
        let t = setting.collude;
        let faults = setting.tolerate;

        // With Reed-Solomon masks, this many of a round's answers fetch no symbol.
        let overhead = dimension + t - 1 + faults;
        let mut spare = code.n.saturating_sub(overhead);
        if aim == Aim::OneStripe && spare > 0 {
            // Ask no more servers than the fewest rounds need. An MSR stripe has only k to use.
            let most = if code.kind == Tradeoff::Msr { spare.min(code.k) } else { spare };
            let needed = code.needed_in(columns.clone());
            let fewest_rounds = needed.div_ceil(most);
            spare = needed.div_ceil(fewest_rounds);
        }

        // Dual masks have the rate `1/(k + t)`. Even where that is better they are not taken at t = 1,
        // since Reed-Solomon masks are then bits, which saves more.
        let is_dual_better = spare * (code.k + t) < overhead + spare;
        if t > 1 && faults == 0 && is_dual_better {
            match ensure_quick(1, (code.k + t) * code.alpha(), code.dimension()) {
                Ok(()) => {
                    let masks = masks::dual(setting.code, code.k, t);
                    return Ok(Self { columns, masks, spare: 1 });
                }
                Err(slow) if spare == 0 => return Err(slow),
                // Dual masks would take too long to certify, and Reed-Solomon masks will do.
                Err(_) => {}
            }
        }

        let masks = masks::reed_solomon(code, overhead + spare, columns.clone(), t);
        Ok(Self { columns, masks, spare })
    }

    /// The rounds that read this band when every server answers.
    fn rounds(&self, code: &ProductMatrix, stripes: usize) -> Vec<Round> {
        let round = |selectors: &[Selector]| Round {
            masks: self.masks.clone(),
            selectors: selectors.to_vec(),
        };
        self.symbols(code, stripes).chunks(self.spare).map(round).collect()
    }

    /// The rounds that read this band despite faults. In place of each server's symbol they fetch the one
    /// at a *pole*, which is a point where no server stands.
    fn robust_rounds(&self, code: &ProductMatrix, stripes: usize) -> Result<Vec<Round>> {
        let poles = code.spare_points(self.places(code))?;
        let mut rounds = self.rounds(code, stripes);
        for round in &mut rounds {
            let spread = |&selector: &Selector| self.spread(code, selector, poles[selector.query]);
            round.selectors = round.selectors.iter().flat_map(spread).collect();
        }
        Ok(rounds)
    }

    /// The number of servers that symbols come from. They give them in turn, and there are enough that
    /// a round's `spare` symbols, or a column's `k`, come from distinct servers.
    fn places(&self, code: &ProductMatrix) -> usize {
        self.spare.max(code.k)
    }

    /// The symbols to fetch, in order.
    fn symbols(&self, code: &ProductMatrix, stripes: usize) -> Vec<Selector> {
        let places = self.places(code);
        let mut selectors = Vec::new();
        for (column, stripe) in iproduct!(self.columns.clone(), 0..stripes) {
            for _ in 0..code.needed(column) {
                let server = selectors.len() % places;
                selectors.push(Selector { symbol: column, ..Selector::unit(server, stripe) });
            }
        }
        selectors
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

    /// The number of answers that reading this band takes.
    fn answers(&self, code: &ProductMatrix, stripes: usize) -> usize {
        let rounds = (stripes * code.needed_in(self.columns.clone())).div_ceil(self.spare);
        rounds * self.masks.servers.len()
    }
}

/// The fewest stripes that give the best rate. One band needs fewer than `n`. Two can need far
/// more, and then it is better to leave a round partly empty.
fn best_stripes(code: &ProductMatrix, bands: &[Band]) -> usize {
    // An MSR stripe needs the same servers in every column, so each column must take the servers in turn
    // a whole number of times.
    let aligned = |stripes: &usize| {
        code.kind == Tradeoff::Mbr || (stripes * code.k).is_multiple_of(bands[0].places(code))
    };
    let answers_per_stripe = |&stripes: &usize| {
        let answers: usize = bands.iter().map(|band| band.answers(code, stripes)).sum();
        Rate::new(answers as u64, stripes as u64)
    };
    let candidates = (1..=code.n.max(32)).filter(aligned);
    candidates.min_by_key(answers_per_stripe).expect("there are at most n places")
}
