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

use super::{Connection, Exchange, Outcome, Server};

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

/// What one spell of traffic measured.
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

/// How long some requests took.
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
        let at = |quantile| microseconds.value_at_quantile(quantile) as f64 / 1e3;
        Self {
            requests: microseconds.len(),
            mean_ms: microseconds.mean() / 1e3,
            p50_ms: at(0.5),
            p90_ms: at(0.9),
            p99_ms: at(0.99),
            max_ms: at(1.0),
        }
    }
}

/// What all the connections of one spell share. They run on one thread.
struct Spell<'a> {
    exchanges: &'a [Exchange],
    rate: Option<f64>,
    start: Instant,
    duration: Duration,
    sent: Cell<usize>,
    answered_queries: Cell<usize>,
    /// The microseconds that each request took, by its outcome.
    answered: RefCell<Histogram<u64>>,
    refused: RefCell<Histogram<u64>>,
}

impl Spell<'_> {
    /// Sends requests on `connection` until the time is up, and returns how many were answered.
    async fn run(&self, connection: &mut Connection) -> Result<usize> {
        let mut answers = 0;
        while let Some((number, due)) = self.next_request() {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            let exchange = &self.exchanges[number % self.exchanges.len()];
            let latencies = match connection.ask(exchange).await? {
                Outcome::Answered => {
                    answers += 1;
                    self.answered_queries.update(|queries| queries + exchange.queries);
                    &self.answered
                }
                Outcome::Refused => &self.refused,
            };
            // Latency counts from when a request was due, so that falling behind cannot hide it.
            latencies.borrow_mut().record(due.elapsed().as_micros() as u64)?;
        }
        Ok(answers)
    }

    /// Takes the next request's number, and says when it is due. `None` once the time is up and one has been sent.
    fn next_request(&self) -> Option<(usize, Instant)> {
        let number = self.sent.get();
        let now = self.start.elapsed();
        let due = match self.rate {
            Some(rate) => {
                Duration::try_from_secs_f64(number as f64 / rate).unwrap_or(self.duration)
            }
            None => now,
        };
        if number > 0 && due.max(now) >= self.duration {
            return None;
        }
        self.sent.set(number + 1);
        Some((number, self.start + due))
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
    let spell = Spell {
        exchanges,
        rate: traffic.rate,
        duration,
        sent: Cell::new(0),
        answered_queries: Cell::new(0),
        answered: RefCell::new(Histogram::new(3)?),
        refused: RefCell::new(Histogram::new(3)?),
        start: Instant::now(),
    };
    let clients = stream::iter(&mut connections).map(|connection| spell.run(connection));
    let answers: Vec<_> = clients.buffer_unordered(traffic.connections).try_collect().await?;
    let seconds = spell.start.elapsed().as_secs_f64();

    let after = server.counters().await?;
    let batches = (after.batches - before.batches).max(1.0);
    let engine = after.engine_seconds - before.engine_seconds;
    Ok(Case {
        name: name.into(),
        traffic,
        sent_per_second: spell.sent.get() as f64 / duration.as_secs_f64(),
        queries_per_second: spell.answered_queries.get() as f64 / seconds,
        answered: Latency::of(&spell.answered.into_inner()),
        refused: Latency::of(&spell.refused.into_inner()),
        fewest_answers: answers.into_iter().min().unwrap_or(0),
        mean_batch: (after.queries - before.queries) / batches,
        mean_batch_ms: 1e3 * engine / batches,
        expansion_and_check: 1.0 - (after.product_seconds - before.product_seconds) / engine,
        peak_mib: server.peak_mib(),
    })
}
