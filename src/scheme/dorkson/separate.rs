//! Retrieval of one block or several from a product-matrix code, private against single servers.
//!
//! Dorkson, Constructions 2 to 4 and, for several blocks, 5 to 7. Every server gets the same mask
//! `u`, so the interference `Ψ·M·u` is known from any `d` answers, and each other answer can carry a
//! symbol. Each block is read whole from `k` servers of its own.

use itertools::Itertools;

use super::{ensure_no_collusion, masks, of_kind, product_matrix};
use crate::{
    code::regenerating::{ProductMatrix, Tradeoff},
    error::{Result, ensure},
    scheme::{Plan, Round, Selector, Setting},
};

/// The order in which a block's `k` servers give up their symbols.
#[derive(Clone, Copy)]
pub(super) enum Pattern {
    /// In round `j` each gives its symbol `j`.
    Level,
    /// Each starts a round after the one before, so that in each of `k` rounds one of them rests
    /// and helps to find the interference. That spares a server and costs a round.
    Staggered,
}

impl Pattern {
    /// The number of servers that a run for `blocks` blocks asks.
    fn servers(self, code: &ProductMatrix, blocks: usize) -> usize {
        match self {
            Self::Level => blocks * code.k + code.d,
            Self::Staggered => (blocks * (code.k - 1) + code.d).max(blocks * code.k),
        }
    }

    fn rounds(self, code: &ProductMatrix) -> usize {
        match self {
            Self::Level => code.alpha(),
            Self::Staggered => code.k,
        }
    }

    /// The symbol, if any, that the `i`-th of a block's servers gives in a round.
    fn symbol(self, code: &ProductMatrix, round: usize, i: usize) -> Option<usize> {
        match self {
            Self::Level => Some(round),
            Self::Staggered => Some((round + code.k - i) % code.k).filter(|&s| s < code.alpha()),
        }
    }
}

pub(super) fn one(setting: &Setting, kind: Tradeoff, pattern: Pattern) -> Result<Plan> {
    Ok(plan(suitable(setting, kind, pattern)?, pattern, 1))
}

/// A plan that fetches `setting.wanted` blocks in as few runs, of equal size, as the servers allow.
/// A lone block has a construction of its own, so for one block this is the thesis's widest run.
pub(super) fn several(setting: &Setting, kind: Tradeoff, pattern: Pattern) -> Result<Plan> {
    let code = suitable(setting, kind, pattern)?;
    let most = (1..).take_while(|&blocks| pattern.servers(code, blocks) <= code.n).count();
    let blocks = match setting.wanted {
        0 | 1 => most,
        wanted => wanted.div_ceil(wanted.div_ceil(most)),
    };
    Ok(plan(code, pattern, blocks))
}

fn suitable<'a>(
    setting: &Setting<'a>,
    kind: Tradeoff,
    pattern: Pattern,
) -> Result<&'a ProductMatrix> {
    of_kind(setting, kind)?;
    let code = product_matrix(setting)?;
    ensure_no_collusion(setting)?;
    let least = pattern.servers(code, 1);
    ensure!(code.n >= least, Unsupported, "it needs at least {least} servers");
    Ok(code)
}

fn plan(code: &ProductMatrix, pattern: Pattern, blocks: usize) -> Plan {
    let masks = masks::reed_solomon(code, pattern.servers(code, blocks), 0..code.alpha(), 1);
    let round = |round| {
        let selector = |(block, i)| {
            let symbol = pattern.symbol(code, round, i)?;
            Some(Selector { block, symbol, ..Selector::unit(block * code.k + i, 0) })
        };
        let selectors = (0..blocks).cartesian_product(0..code.k).filter_map(selector).collect();
        Round { masks: masks.clone(), selectors }
    };
    Plan { blocks, ..Plan::new(1, (0..pattern.rounds(code)).map(round).collect()) }
}
