//! Retrieval from any code despite F faulty servers: fetch the symbols of enough servers that any F can go.
//!
//! Each round selects every symbol of a few servers. If the interference can be told from the
//! others whichever F are lost, those that are left yield their symbols. Against single servers
//! the masks are bits, which often makes this cheaper than the best rate.

use std::sync::Arc;

use itertools::Itertools;

use crate::{
    code::{Code, Holding},
    error::{Result, ensure, error},
    scheme::{Masks, Plan, Round, Setting, kumar::query_codes},
};

/// The most coefficients that one round may have for a word, over all its queries.
const MAX_COLUMNS: usize = 4096;

/// The cheapest plan over all the known codes of masks. One whose tolerance is proved comes before any other.
pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    let Setting { code, collude: t, tolerate: faults, .. } = *setting;
    let n = code.servers();
    let columns: usize = (0..n).map(|server| code.served(server).len().pow(2)).sum();
    ensure!(
        columns <= MAX_COLUMNS,
        Unsupported,
        "a round would take {columns} coefficients a word, and the limit is {MAX_COLUMNS}"
    );
    let losses = losses_survived(code);
    ensure!(
        faults <= losses,
        Unsupported,
        "the code is known to survive only {losses} lost servers"
    );

    let candidates = match t {
        1 => vec![Masks::repetition(code.field(), n)],
        _ => query_codes::known(setting),
    };
    let on_all_servers = candidates.iter().filter(|masks| masks.servers.len() == n);
    let plans = on_all_servers.map(|masks| under_masks(masks, losses, setting));
    plans
        .chain(paired(setting))
        .min_by_key(|plan| {
            let is_unproven = plan.proven_tolerance == 0;
            (is_unproven, plan.traffic(code).cost(setting))
        })
        .ok_or_else(|| error!(Unsupported, "no masks are known for this code at t = {t}"))
}

/// The plan under the masks `by_server`, on a code that survives the loss of any `losses` servers.
fn under_masks(by_server: &Masks, losses: usize, setting: &Setting) -> Plan {
    let code = setting.code;
    let n = code.servers();
    let faults = setting.tolerate;
    let masks = Arc::new(Masks::by_symbol(by_server, code));

    // At t = 1 one mask is repeated, which leaves the code itself as the interference.
    let erasable = if setting.collude == 1 { losses } else { erasable(&masks, code) };
    if erasable <= faults {
        // Nothing is proved, so the certificate must decide. Selecting each server alone learns all that
        // these masks can.
        return Plan::new(1, rounds(&masks, n, 1));
    }

    // Any `n − losses` servers determine the word, and `faults` of those selected may fail.
    let selected = n - losses + faults;
    let rounds = rounds(&masks, selected, erasable - faults);
    Plan { proven_tolerance: faults, ..Plan::new(1, rounds) }
}

/// Rounds that select the first `servers` servers, `at_a_time` in each round.
fn rounds(masks: &Arc<Masks>, servers: usize, at_a_time: usize) -> Vec<Round> {
    let servers = (0..servers).collect_vec();
    servers.chunks(at_a_time).map(|servers| Round::selecting(masks, servers)).collect()
}

/// On an MDS code with two parities and an even k, k rounds survive one fault, where selecting one server
/// at a time takes k + 1: round r selects servers 0 and r.
///
/// Without either of those, the other's symbol is left. Without a later server each round gives
/// `h₀y₀ + hᵣyᵣ` for the one check h, and in characteristic 2 those add up to `h₀y₀`.
fn paired(setting: &Setting) -> Option<Plan> {
    let code = setting.code;
    let k = code.dimension();
    let applies = setting.collude == 1
        && setting.tolerate == 1
        && code.servers() == k + 2
        && k.is_multiple_of(2)
        && code.field().characteristic() == 2
        && code.is_proven_mds()
        && code.is_scalar();
    if !applies {
        return None;
    }
    let masks = Masks::repetition(code.field(), code.servers());
    let rounds = (1..=k).map(|other| Round::selecting(&masks, &[0, other]));
    Some(Plan { proven_tolerance: 1, ..Plan::new(1, rounds.collect()) })
}

/// The most servers, whichever they are, whose interference under `masks` is known to
/// follow from the others'.
fn erasable(masks: &Masks, code: &Code) -> usize {
    let holdings = (0..code.servers()).map(|server| Holding::single(code.served(server).len()));
    let interference = Code::with_holdings(masks.interference(code), holdings.collect());
    interference.map_or(0, |interference| losses_survived(&interference))
}

/// The most servers, whichever they are, that `code` is known to survive the loss of.
fn losses_survived(code: &Code) -> usize {
    let (distance, _) = code.distance_at_least();
    distance - 1
}
