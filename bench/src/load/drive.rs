//! Sends requests from many connections, at a fixed rate or flat out.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};
use hdrhistogram::Histogram;
use serde::Serialize;
use tokio::time::{Instant, sleep_until};

use super::{
    http::{Connection, Exchange},
    report::{Case, Latency},
    server::Server,
};

/// How hard to drive a server.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Traffic {
    /// Each has one request in flight at most.
    pub connections: usize,
    /// Requests a second over all connections. With none, each sends as soon as it is answered.
    pub rate: Option<f64>,
}

impl Traffic {
    pub(super) fn flat_out(connections: usize) -> Self {
        Self { connections, rate: None }
    }
}

/// Sends `exchanges` round and round for `duration`, and waits for the last replies.
pub async fn drive(
    name: &str,
    server: &Server,
    exchanges: &[Exchange],
    traffic: Traffic,
    duration: Duration,
) -> Result<Case> {
    let mut connections = Vec::new();
    for _ in 0..traffic.connections {
        connections.push(Connection::open(server.address).await?);
    }
    let before = server.counters().await?;
    let answered = RefCell::new(Histogram::<u64>::new(3)?);
    let refused = answered.clone();
    let (sent, queries, start) = (Cell::new(0), Cell::new(0), Instant::now());

    let client = async |connection: &mut Connection| -> Result<usize> {
        let mut answers = 0;
        loop {
            // Latency counts from when a request was due, so that falling behind cannot hide it.
            let number = sent.get();
            let due = traffic.rate.map_or(start.elapsed(), |rate| {
                Duration::try_from_secs_f64(number as f64 / rate).unwrap_or(duration)
            });
            if number > 0 && due.max(start.elapsed()) >= duration {
                return Ok(answers);
            }
            sent.set(number + 1);
            if due > start.elapsed() {
                sleep_until(start + due).await;
            }
            let exchange = &exchanges[number % exchanges.len()];
            let latencies = if connection.ask(exchange).await? {
                answers += 1;
                queries.update(|queries| queries + exchange.queries);
                &answered
            } else {
                &refused
            };
            latencies.borrow_mut().record((start + due).elapsed().as_micros() as u64)?;
        }
    };
    let clients = stream::iter(&mut connections).map(client).buffer_unordered(traffic.connections);
    let answers: Vec<_> = clients.try_collect().await?;
    let seconds = start.elapsed().as_secs_f64();

    let after = server.counters().await?;
    let batches = (after.batches - before.batches).max(1.0);
    Ok(Case {
        name: name.into(),
        traffic,
        sent_per_second: sent.get() as f64 / duration.as_secs_f64(),
        queries_per_second: queries.get() as f64 / seconds,
        answered: Latency::of(&answered.borrow()),
        refused: Latency::of(&refused.borrow()),
        fewest_answers: answers.into_iter().min().unwrap_or(0),
        mean_batch: (after.queries - before.queries) / batches,
        mean_batch_ms: 1e3 * (after.engine_seconds - before.engine_seconds) / batches,
        peak_mib: server.peak_mib(),
    })
}
