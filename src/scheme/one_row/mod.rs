//! Retrieval of one row of a word, for one query to each server that is asked, however long the word is.
//!
//! Vardy and Yaakobi's Theorem 1 at t = 1, and `k + t` servers of an MDS code at any t. Each row lies
//! uncoded on some server. All servers get masks, and that one a selector too, so the masks hide the row
//! as they hide the word. The servers asked are the same for every row.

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
    design: |setting| design(setting, fewest),
}];

/// Picks the servers to ask besides those with the rows, and says among how many such sets.
type Choice = fn(&Setting, Vec<usize>) -> Result<(Vec<usize>, usize)>;

pub(super) fn design(setting: &Setting, choose_others: Choice) -> Result<Design> {
    ensure!(
        setting.has_row_blocks,
        Unsupported,
        "it needs a compact table whose blocks are single rows"
    );
    ensure!(setting.tolerate == 0, Unsupported, "it needs every server's answer");
    setting.require_scalar()?;
    let code = setting.code;
    let present = setting.present();
    let home = |row: usize| {
        let holds = |&&server: &&usize| support(code, server) == [row];
        present
            .iter()
            .find(holds)
            .copied()
            .ok_or_else(|| error!(Unsupported, "no server has row {row} uncoded"))
    };
    let homes: Vec<_> = (0..code.dimension()).map(home).try_collect()?;
    let others = present.iter().copied().filter(|server| !homes.contains(server)).collect();
    let (others, sets) = choose_others(setting, others)?;
    let masks = star::masks(setting, homes.iter().copied().chain(others).sorted().collect())?;
    let select = |(row, home)| {
        let query = masks.servers.binary_search(home).expect("it is asked");
        Selector { block: row, ..Selector::unit(query, 0) }
    };
    let selectors = homes.iter().enumerate().map(select).collect();
    Ok(Design::Rows(Plan {
        blocks: homes.len(),
        sets,
        ..Plan::new(1, vec![Round { masks, selectors }])
    }))
}

/// The rows that a server's symbol depends on.
fn support(code: &Code, server: usize) -> Vec<usize> {
    code.generator()
        .column(code.served(server).start)
        .iter()
        .positions(|&entry| entry != 0)
        .collect()
}

/// Any t of an MDS code. Otherwise, greedily, enough that each row is in some parity.
fn fewest(setting: &Setting, others: Vec<usize>) -> Result<(Vec<usize>, usize)> {
    let code = setting.code;
    let t = setting.collude;
    if code.is_proven_mds() {
        ensure!(others.len() >= t, Unsupported, "it needs k + t servers");
        return Ok((rotate(&others, setting).take(t).collect(), others.len()));
    }
    ensure!(t == 1, Unsupported, "on this code it is private only against single servers");
    let mut bare = (0..code.dimension()).collect_vec();
    let mut chosen = Vec::new();
    while let Some(&row) = bare.first() {
        let supports = others.iter().rev().map(|&server| (server, support(code, server)));
        let gain = |(_, rows): &(_, Vec<_>)| rows.iter().filter(|row| bare.contains(row)).count();
        let best = supports.filter(|(_, rows)| rows.contains(&row)).max_by_key(gain);
        let (server, rows) =
            best.ok_or_else(|| error!(Unsupported, "row {row} is in no parity"))?;
        bare.retain(|row| !rows.contains(row));
        chosen.push(server);
    }
    Ok((chosen, 1))
}

/// A plan whose blocks are single rows, once it has passed the certificate. Block `word · k + row`
/// is that row of that word, for a code of dimension `k`.
pub(super) struct Certified {
    rows: Vec<(Plan, Arc<Decoder>)>,
    code: Code,
    words: usize,
}

impl Plan {
    /// This plan as one for a single block, with only the selectors of `row`.
    pub(super) fn for_row(&self, row: usize) -> Self {
        let only = |Round { masks, selectors }: &Round| {
            let selectors = selectors.iter().filter(|selector| selector.block == row);
            Round {
                masks: masks.clone(),
                selectors: selectors.map(|&s| Selector { block: 0, ..s }).collect(),
            }
        };
        Self { blocks: 1, rounds: self.rounds.iter().map(only).collect(), ..*self }
    }

    pub(super) fn certify_rows(self, setting: &Setting) -> Result<Certified> {
        let decoders = certificate::certify_rows(&self, setting)?.into_iter().enumerate();
        let rows = decoders.map(|(row, decoder)| (self.for_row(row), decoder.into())).collect();
        Ok(Certified { rows, code: setting.code.clone(), words: setting.words })
    }
}

impl Protocol for Certified {
    fn traffic(&self) -> Traffic {
        Traffic { is_one_row: true, ..self.rows[0].0.traffic(&self.code) }
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        let word = wanted[0] / self.rows.len();
        let (plan, decoder) = &self.rows[wanted[0] % self.rows.len()];
        assert!(word < self.words);
        Draw {
            queries: plan.draw_dense(&self.code, self.words, &[&[word]], coins),
            decoder: decoder.clone(),
        }
    }

    fn plan_at(&self, place: usize) -> Option<(&Plan, &Arc<Decoder>)> {
        self.rows.get(place).map(|(plan, decoder)| (plan, decoder))
    }
}
