//! The keys a second that a gate evaluates and charges, beside those that the library evaluates alone.

use std::{
    fmt, thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use itertools::Itertools;
use pirx::internal::gate::{Blinded, Blinding, ELEMENT_BYTES, PROOF_BYTES, ROUTE};
use pirx_server::internal::read_usage;
use rand::RngExt;
use serde::Serialize;

use super::{Home, TOKEN};
use crate::{
    http::{Connection, Server},
    lookup::{Options, TURNS},
    measure::Timing,
    sample,
    table::Target,
};

/// The keys in each request.
const LIST: usize = 64;
/// The connections for each of the gate's threads.
const CONNECTIONS: usize = 8;
const STATE: &str = "state-under-load";

/// Keys a second, as medians of turns.
#[derive(Serialize)]
pub struct GateRates {
    threads: usize,
    library: f64,
    gate: f64,
}

/// Blinded elements and their evaluations, from which new requests can be drawn at no cost.
struct Pool {
    blinded: Vec<u8>,
    evaluated: Vec<u8>,
}

/// Starts a gate with the files in `home`, its counts in the folder `state` there, and these `flags`.
pub fn start(options: &Options, home: &Home, state: &str, flags: &[&str]) -> Result<Server> {
    let files = [home.flag("tokens", "tokens"), home.flag("state", state)];
    let flags = [&files.each_ref().map(String::as_str), flags].concat();
    Server::gate(&options.program, &home.path("secret"), &flags)
}

/// Has the library and a gate take turns, each with so many `threads`.
pub fn measure(options: &Options, home: &Home, threads: usize) -> Result<GateRates> {
    let gate = start(options, home, STATE, &[&format!("--threads={threads}")])?;
    let blinded =
        Blinding::new((0..LIST as u64).map(|id| sample::key(id).into()).collect())?.body();
    let list = Blinded::parse(&blinded)?;
    let pool = Pool { evaluated: home.secret.answer(&list)?, blinded };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;

    let mut library = Vec::new();
    let mut served = Vec::new();
    let mut sent = 0;
    for _ in 0..TURNS {
        library.push(library_rate(home, &list, threads, options.duration)?);

        let start = Instant::now();
        let end = start + options.duration;
        let connections = (0..CONNECTIONS * threads).map(|_| ask_until(end, &gate, home, &pool));
        let keys: usize = runtime.block_on(try_join_all(connections))?.into_iter().sum();
        served.push(keys as f64 / start.elapsed().as_secs_f64());
        sent += keys as u64;
    }

    let charged: u64 = read_usage(&home.path(STATE))?.iter().map(|usage| usage.keys).sum();
    ensure!(charged == sent, "the gate charged {charged} keys of {sent}");
    Ok(GateRates { threads, library: Timing::of(library).median, gate: Timing::of(served).median })
}

/// The keys a second of `threads` that answer `list` again and again, for about `duration`.
fn library_rate(home: &Home, list: &Blinded, threads: usize, duration: Duration) -> Result<f64> {
    let start = Instant::now();
    let answer = || -> Result<usize> {
        let mut keys = 0;
        while keys == 0 || start.elapsed() < duration {
            home.secret.answer(list)?;
            keys += LIST;
        }
        Ok(keys)
    };
    let keys: Result<usize> = thread::scope(|scope| {
        let threads = (0..threads).map(|_| scope.spawn(answer)).collect_vec();
        threads.into_iter().map(|thread| thread.join().expect("answering does not panic")).sum()
    });
    Ok(keys? as f64 / start.elapsed().as_secs_f64())
}

/// Sends `gate` one new list after another until `end`, compares each element, and returns their number.
async fn ask_until(end: Instant, gate: &Server, home: &Home, pool: &Pool) -> Result<usize> {
    let path = format!("/v1/{ROUTE}/{}", home.secret.public());
    let mut connection = Connection::open(gate.address).await?;
    let mut keys = 0;
    while keys == 0 || Instant::now() < end {
        let chosen = [(); LIST].map(|()| rand::rng().random_range(0..LIST));
        let gather =
            |all: &[u8]| chosen.map(|at| &all[at * ELEMENT_BYTES..][..ELEMENT_BYTES]).concat();
        let reply = connection.post(&path, TOKEN, &gather(&pool.blinded)).await?;
        let proof = reply.strip_prefix(&gather(&pool.evaluated)[..]);
        ensure!(
            proof.is_some_and(|proof| proof.len() == PROOF_BYTES),
            "the gate gave a wrong answer"
        );
        keys += LIST;
    }
    Ok(keys)
}

impl GateRates {
    pub fn target(&self) -> Target {
        Target::at_least(
            0.8,
            "the gate's keys a second, over the library's",
            self.gate / self.library,
        )
    }
}

impl fmt::Display for GateRates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, library, gate } = self;
        writeln!(
            f,
            "In lists of {LIST}, with --threads {threads}, the gate does {gate:.0} keys a second and the library {library:.0}."
        )
    }
}
