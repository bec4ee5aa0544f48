//! A server's throughput under many clients.
//!
//! Real lookups are recorded once, and then replayed flat out, so that no client's work is timed.
//! The servers that are compared take turns, so that all meet the same noise.

use anyhow::Result;
use itertools::Itertools;
use pirx::{engine::Device, scheme::Queries};

use super::{CONNECTIONS, Deployment, Options, TURNS, report::ServerRate};
use crate::{
    http::{Case, Exchange, Server, Traffic, drive},
    measure::Timing,
};

/// A table whose first server is measured, and the kind of query that it is asked.
pub struct Contender<'a> {
    pub table: &'a Deployment,
    pub queries: Queries,
}

/// A server, and the recorded requests to send it.
pub struct Replay<'a> {
    pub server: &'a Server,
    pub requests: Vec<Exchange>,
}

/// The throughput of each of `contenders`.
pub fn rates<const N: usize>(
    options: &Options,
    contenders: [Contender; N],
) -> Result<[ServerRate; N]> {
    let mut replays = Vec::new();
    for Contender { table, queries } in &contenders {
        let requests = table.record(CONNECTIONS, *queries)?;
        replays.push(Replay { server: &table.servers[0], requests });
    }
    let turns = replay_in_turns(options, &replays)?;
    Ok(std::array::from_fn(|index| summarize(options, &contenders[index], &turns[index])))
}

/// Runs each of `replays` for [`TURNS`] turns, and returns the results of each one's turns.
pub fn replay_in_turns(options: &Options, replays: &[Replay]) -> Result<Vec<Vec<Case>>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut results = replays.iter().map(|_| Vec::new()).collect_vec();
    for _ in 0..TURNS {
        for (Replay { server, requests }, turns) in replays.iter().zip(&mut results) {
            let turn =
                drive("", server, requests, Traffic::flat_out(CONNECTIONS), options.duration);
            turns.push(runtime.block_on(tokio::task::unconstrained(turn))?);
        }
    }
    Ok(results)
}

/// The median of one `figure` over `turns`.
pub fn median(turns: &[Case], figure: fn(&Case) -> f64) -> f64 {
    Timing::of(turns.iter().map(figure).collect()).median
}

fn summarize(options: &Options, contender: &Contender, turns: &[Case]) -> ServerRate {
    let lookups_per_second = median(turns, |turn| turn.queries_per_second);
    let lookups_per_core_second = match &options.device {
        Device::Cpu(cpu) => Some(lookups_per_second / cpu.threads() as f64),
        _ => None,
    };
    ServerRate {
        layout: contender.table.layout.to_string(),
        queries: contender.queries.to_string(),
        lookups_per_second,
        lookups_per_core_second,
        latency_ms: median(turns, |turn| turn.answered.p50_ms),
        mean_batch: median(turns, |turn| turn.mean_batch),
        expansion_and_check: median(turns, |turn| turn.expansion_and_check),
    }
}
