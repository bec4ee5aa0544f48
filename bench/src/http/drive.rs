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

use super::{Connection, Exchange, Server};

/// How hard to drive a server.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Traffic {
    /// The number of connections, each with at most one request in flight.
    pub connections: usize,
    /// Requests a second over all connections. With none, each sends as soon as it is answered.
    pub rate: Option<f64>,
}

impl Traffic {
    pub(crate) fn flat_out(connections: usize) -> Self {
        Self { connections, rate: None }
    }
}

#[derive(Clone, Serialize)]
pub struct Case {
    pub name: String,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub sent_per_second: f64,
    pub queries_per_second: f64,
    pub answered: Latency,
    /// The latency of the requests that were refused with 503.
    pub refused: Latency,
    /// The fewest answers that any one connection got.
    pub fewest_answers: usize,
    /// The mean number of queries in a batch.
    pub mean_batch: f64,
    pub mean_batch_ms: f64,
    /// The fraction of the engine's time that went on expanding keys and checking answers.
    pub expansion_and_check: f64,
    /// The most MiB that the server has held since it started, request bodies included.
    pub peak_mib: Option<f64>,
}

#[derive(Clone, Serialize)]
pub struct Latency {
    pub requests: u64,
    pub mean_ms: f64,
    pub p50_ms: f64,
    pub p90_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
}

impl Latency {
    pub fn of(microseconds: &Histogram<u64>) -> Self {
        let [p50_ms, p90_ms, p99_ms, max_ms] =
            [0.5, 0.9, 0.99, 1.0].map(|q| microseconds.value_at_quantile(q) as f64 / 1e3);
        let requests = microseconds.len();
        let mean_ms = microseconds.mean() / 1e3;
        Self { requests, mean_ms, p50_ms, p90_ms, p99_ms, max_ms }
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
    let sent = Cell::new(0);
    let queries = Cell::new(0);
    let start = Instant::now();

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
    let engine = after.engine_seconds - before.engine_seconds;
    Ok(Case {
        name: name.into(),
        traffic,
        sent_per_second: sent.get() as f64 / duration.as_secs_f64(),
        queries_per_second: queries.get() as f64 / seconds,
        answered: Latency::of(&answered.borrow()),
        refused: Latency::of(&refused.borrow()),
        fewest_answers: answers.into_iter().min().unwrap_or(0),
        mean_batch: (after.queries - before.queries) / batches,
        mean_batch_ms: 1e3 * engine / batches,
        expansion_and_check: 1.0 - (after.product_seconds - before.product_seconds) / engine,
        peak_mib: server.peak_mib(),
    })
}
