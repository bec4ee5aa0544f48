//! Retrieval of one block or several from a product-matrix code, private against single servers.
//!
//! Dorkson, Constructions 2 to 4 (Theorems 5.3, 5.5 and 5.7) and, for several blocks, 5 to 7. Every server
//! gets the same mask `u`, so the interference `Ψ·M·u` is known from any `d` answers, and each other answer
//! can carry a symbol. Each block is read whole from `k` servers of its own.

use itertools::iproduct;

use super::{masks, of_kind, product_matrix};
use crate::{
    code::regenerating::{ProductMatrix, Tradeoff},
    error::{Result, ensure},
    scheme::{Plan, Round, Selector, Setting},
};

/// The order in which a block's `k` servers give up their symbols.
#[derive(Clone, Copy)]
pub(super) enum Schedule {
    /// In round `j` each gives its symbol `j`.
    Level,
    /// Each starts a round after the one before, so that in each of `k` rounds one of them rests
    /// and helps to find the interference. That spares a server and costs a round.
    Staggered,
}

impl Schedule {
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

/// The plan that fetches one block.
pub(super) fn one(setting: &Setting, kind: Tradeoff, schedule: Schedule) -> Result<Plan> {
    Ok(plan(suitable(setting, kind, schedule)?, schedule, 1))
}

/// A plan that fetches `setting.wanted` blocks in as few runs, of equal size, as the servers allow.
/// Where just one block is wanted, [`one`] has the plan for that, and this is the thesis's widest run.
pub(super) fn several(setting: &Setting, kind: Tradeoff, schedule: Schedule) -> Result<Plan> {
    let code = suitable(setting, kind, schedule)?;
    let most = (1..).take_while(|&blocks| schedule.servers(code, blocks) <= code.n).count();
    let blocks = match setting.wanted {
        0 | 1 => most,
        wanted => {
            let runs = wanted.div_ceil(most);
            wanted.div_ceil(runs)
        }
    };
    Ok(plan(code, schedule, blocks))
}

/// The setting's code, if it is of this `kind` and has the servers for one block under `schedule`.
fn suitable<'a>(
    setting: &Setting<'a>,
    kind: Tradeoff,
    schedule: Schedule,
) -> Result<&'a ProductMatrix> {
    of_kind(setting, kind)?;
    let code = product_matrix(setting)?;
    setting.require_no_collusion()?;
    let least = schedule.servers(code, 1);
    ensure!(code.n >= least, Unsupported, "it needs at least {least} servers");
    Ok(code)
}

/// The plan for `blocks` blocks. The first `k` servers give the first, the next `k` the second, and so on.
fn plan(code: &ProductMatrix, schedule: Schedule, blocks: usize) -> Plan {
    let masks = masks::reed_solomon(code, schedule.servers(code, blocks), 0..code.alpha(), 1);
    let mut rounds = Vec::new();
    for round in 0..schedule.rounds(code) {
        let mut selectors = Vec::new();
        for (block, i) in iproduct!(0..blocks, 0..code.k) {
            if let Some(symbol) = schedule.symbol(code, round, i) {
                let server = block * code.k + i;
                selectors.push(Selector { block, symbol, ..Selector::unit(server, 0) });
            }
        }
        rounds.push(Round { masks: masks.clone(), selectors });
    }
    Plan { blocks, ..Plan::new(1, rounds) }
}
