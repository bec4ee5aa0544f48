//! Any code: fetch the symbols of so many servers that any F of them can go.
//!
//! Each round selects every symbol of a few servers. If the interference can be told from the
//! others whichever F are lost, those that are left yield their symbols. Against single servers
//! the masks are bits, which often makes this cheaper than the best rate.

use std::sync::Arc;

use itertools::Itertools;

use crate::{
    code::{Code, Holding},
    error::{Result, ensure, error},
    matrix::Matrix,
    scheme::{Masks, Plan, Round, Selector, Setting, kumar::query_codes},
};

/// The most coefficients that one round may have for a word, over all its queries.
const MAX_COLUMNS: usize = 4096;

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let Setting { code, collude: t, tolerate: faults, .. } = *setting;
    let n = code.servers();
    let columns: usize = (0..n).map(|server| code.served(server).len().pow(2)).sum();
    ensure!(
        columns <= MAX_COLUMNS,
        Unsupported,
        "a round would take {columns} coefficients a word, and the limit is {MAX_COLUMNS}"
    );
    let losses = code.distance_at_least().0 - 1;
    ensure!(
        faults <= losses,
        Unsupported,
        "the code is known to survive only {losses} lost servers"
    );

    let candidates = match t {
        1 => vec![Masks::repetition(code.field(), n)],
        _ => query_codes::known(setting),
    };
    let plans = candidates.iter().filter(|masks| masks.servers.len() == n).map(|by_server| {
        let masks = Arc::new(by_symbol(by_server, code));
        // One mask repeated leaves the code itself as the interference.
        match if t == 1 { losses } else { erasable(&masks, code) }.saturating_sub(faults) {
            // Nothing is proved, but selecting each server alone learns all that these masks can.
            0 => Plan::new(1, rounds(&masks, n, 1)),
            spare => Plan {
                proven_tolerance: faults,
                ..Plan::new(1, rounds(&masks, n - losses + faults, spare))
            },
        }
    });
    plans
        .min_by_key(|plan| (plan.proven_tolerance == 0, plan.traffic(code).cost(setting)))
        .ok_or_else(|| error!(Unsupported, "no masks are known for this code at t = {t}"))
}

/// Rounds that select the first `servers`, so many at a time.
fn rounds(masks: &Arc<Masks>, servers: usize, at_a_time: usize) -> Vec<Round> {
    let select = |server: usize| {
        let queries = masks.servers.iter().positions(move |&asked| asked == server);
        queries.enumerate().map(|(symbol, query)| Selector { symbol, ..Selector::unit(query, 0) })
    };
    let round = |first: usize| Round {
        masks: masks.clone(),
        selectors: (first..servers.min(first + at_a_time)).flat_map(select).collect(),
    };
    (0..servers).step_by(at_a_time).map(round).collect()
}

/// A query for each symbol, which reads that symbol alone under its server's mask.
fn by_symbol(by_server: &Masks, code: &Code) -> Masks {
    let (mut servers, mut columns) = (Vec::new(), Vec::new());
    for server in 0..code.servers() {
        let symbols = code.served(server);
        for read in symbols.clone() {
            servers.push(server);
            columns.extend(symbols.clone().map(|symbol| (symbol == read).then_some(server)));
        }
    }
    let Masks { generator, proven_privacy, .. } = by_server;
    let entry = |row, j: usize| columns[j].map_or(0, |server| generator[(row, server)]);
    let generator = Matrix::from_fn(code.field(), generator.rows(), columns.len(), entry);
    Masks { servers, generator, proven_privacy: *proven_privacy }
}

/// Any so many servers' interference follows from the others'.
fn erasable(masks: &Masks, code: &Code) -> usize {
    let holdings = (0..code.servers()).map(|server| Holding::single(code.served(server).len()));
    let interference = Code::with_holdings(masks.interference(code), holdings.collect());
    interference.map_or(0, |interference| interference.distance_at_least().0 - 1)
}
