//! Retrieval of one row of a word, for one query to each server that is asked, however long the word is.
//!
//! At t = 1 this is Vardy and Yaakobi's Theorem 1. On an MDS code it holds at any t, with `k + t` servers.
//!
//! Each row lies uncoded on some server, its *home*. The lookup asks all the homes, and enough other servers
//! to cancel the interference. All get masks, and the wanted row's home gets a selector too, so the masks
//! hide the row as they hide the word. The servers asked are the same for every row.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use itertools::Itertools;

use super::{
    Coins, Decoder, Design, Draw, Plan, Protocol, Round, Scheme, Selector, Setting, Traffic,
    certificate, star, subset::rotate,
};
use crate::{
    code::Code,
    error::{Result, ensure, error},
};

pub(super) const SCHEMES: &[Scheme] = &[Scheme {
    name: "one-row",
    source: "Vardy, Yaakobi, Theorem 1, on the fewest servers",
    design: |setting| design(setting, fewest_others),
}];

/// The servers that a plan asks besides the rows' homes.
pub(super) struct OtherServers {
    servers: Vec<usize>,
    /// The number of such sets that lookups take in turn.
    sets: usize,
}

/// Picks the servers to ask, from all that are present and are no row's home.
type PickOthers = fn(&Setting, Vec<usize>) -> Result<OtherServers>;

/// The plan of one round, with a selector for each row, on the homes and the servers that `pick_others` gives.
pub(super) fn design(setting: &Setting, pick_others: PickOthers) -> Result<Design> {
    ensure!(
        setting.has_row_blocks,
        Unsupported,
        "it needs a compact table whose blocks are single rows"
    );
    setting.require_no_faults()?;
    setting.require_scalar()?;

    let code = setting.code;
    let present = setting.present();
    let homes: Vec<_> = (0..code.dimension()).map(|row| home(row, &present, code)).try_collect()?;
    let candidates = present.into_iter().filter(|server| !homes.contains(server)).collect();
    let others = pick_others(setting, candidates)?;
    let asked = homes.iter().copied().chain(others.servers).sorted().collect();
    let masks = star::masks(setting, asked)?;

    let mut selectors = Vec::new();
    for (row, home) in homes.iter().enumerate() {
        let query = masks.servers.binary_search(home).expect("every home is asked");
        selectors.push(Selector { block: row, ..Selector::unit(query, 0) });
    }
    let rounds = vec![Round { masks, selectors }];
    Ok(Design::Rows(Plan { blocks: homes.len(), sets: others.sets, ..Plan::new(1, rounds) }))
}

/// The first of `servers` that stores `row` uncoded.
fn home(row: usize, servers: &[usize], code: &Code) -> Result<usize> {
    let home = servers.iter().copied().find(|&server| support(code, server) == [row]);
    home.ok_or_else(|| error!(Unsupported, "no server has row {row} uncoded"))
}

/// The rows that a server's symbol depends on.
fn support(code: &Code, server: usize) -> Vec<usize> {
    let column = code.generator().column(code.served(server).start);
    column.iter().positions(|&entry| entry != 0).collect()
}

/// Picks all the `candidates`, as the paper does.
pub(super) fn all_others(_: &Setting, candidates: Vec<usize>) -> Result<OtherServers> {
    Ok(OtherServers { servers: candidates, sets: 1 })
}

/// Picks as few of the `candidates` as will do. On an MDS code that is any t of them.
fn fewest_others(setting: &Setting, candidates: Vec<usize>) -> Result<OtherServers> {
    let code = setting.code;
    let t = setting.collude;
    if code.is_proven_mds() {
        ensure!(candidates.len() >= t, Unsupported, "it needs k + t servers");
        let servers = rotate(&candidates, setting).take(t).collect();
        return Ok(OtherServers { servers, sets: candidates.len() });
    }
    ensure!(t == 1, Unsupported, "on this code it is private only against single servers");
    Ok(OtherServers { servers: cover_rows(code, &candidates)?, sets: 1 })
}

/// Some of `parities`, such that every row is in the support of one. They are picked greedily: for the
/// first row that is not yet covered, the parity that covers it and the most other such rows.
fn cover_rows(code: &Code, parities: &[usize]) -> Result<Vec<usize>> {
    let mut uncovered = (0..code.dimension()).collect_vec();
    let mut picked = Vec::new();
    while let Some(&row) = uncovered.first() {
        let gain = |rows: &[usize]| rows.iter().filter(|row| uncovered.contains(row)).count();
        // A tie goes to the earliest parity, since `max_by_key` takes the last of equals.
        let supports = parities.iter().rev().map(|&server| (server, support(code, server)));
        let best =
            supports.filter(|(_, rows)| rows.contains(&row)).max_by_key(|(_, rows)| gain(rows));
        let Some((server, rows)) = best else {
            return Err(error!(Unsupported, "row {row} is in no parity"));
        };
        uncovered.retain(|row| !rows.contains(row));
        picked.push(server);
    }
    Ok(picked)
}

/// A plan whose blocks are single rows, once it has passed the certificate. Block `word · k + row`
/// is that row of that word, for a code of dimension `k`.
pub(super) struct CertifiedRows {
    rows: Vec<RowPlan>,
    code: Code,
    words: usize,
}

/// The plan that fetches one row, and its decoder.
struct RowPlan {
    plan: Plan,
    decoder: Arc<Decoder>,
}

impl Plan {
    /// This plan as one for a single block, with only the selectors of `row`.
    pub(super) fn for_row(&self, row: usize) -> Self {
        let mut rounds = Vec::new();
        for Round { masks, selectors } in &self.rounds {
            let of_row = selectors.iter().filter(|selector| selector.block == row);
            let selectors = of_row.map(|&selector| Selector { block: 0, ..selector }).collect();
            rounds.push(Round { masks: masks.clone(), selectors });
        }
        Self { blocks: 1, rounds, ..*self }
    }

    /// Shows by rank that each row decodes, and that no `setting.collude` servers learn the word or the row.
    pub(super) fn certify_rows(self, setting: &Setting) -> Result<CertifiedRows> {
        let decoders = certificate::certify_rows(&self, setting)?;
        let mut rows = Vec::new();
        for (row, decoder) in decoders.into_iter().enumerate() {
            rows.push(RowPlan { plan: self.for_row(row), decoder: Arc::new(decoder) });
        }
        Ok(CertifiedRows { rows, code: setting.code.clone(), words: setting.words })
    }
}

impl Protocol for CertifiedRows {
    fn traffic(&self) -> Traffic {
        Traffic { is_one_row: true, ..self.rows[0].plan.traffic(&self.code) }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let word = wanted[0] / self.rows.len();
        let row = &self.rows[wanted[0] % self.rows.len()];
        assert!(word < self.words);
        let queries = row.plan.draw_dense(&self.code, self.words, &[&[word]], coins);
        Draw { queries, decoder: row.decoder.clone() }
    }

    fn plan_at(&self, place: usize) -> Option<(&Plan, &Arc<Decoder>)> {
        self.rows.get(place).map(|row| (&row.plan, &row.decoder))
    }
}
