//! A seeded search for the request that delays another client most.

use std::{
    fmt,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures_util::future::{Either, select};
use itertools::Itertools;
use pirx::{
    field::{Coefficients, Form},
    internal::ManifestExt,
    internal::query::{Encoding, Extent, Kind, MAX_BUCKETS, MAX_FOLD, MAX_SEEDS, point::key_bytes},
    scheme::Queries,
    table::Manifest,
};
use pirx_server::Limits;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde::Serialize;

use crate::{
    Progress,
    http::{Connection, Exchange, Server},
    lookup::{Deployment, Options},
    table::{self, Target},
};

const SHOWN: usize = 8;

/// What the search for stalls found: the requests that were answered, the worst first.
#[derive(Serialize)]
pub struct Report {
    device: String,
    refused: usize,
    /// The median time of the other client's query on an idle server.
    alone_ms: f64,
    stalls: Vec<Stall>,
    targets: Vec<Target>,
}

#[derive(Serialize)]
struct Stall {
    parameters: String,
    queries: usize,
    /// The longest that another client's lone query took meanwhile, or just after it was given up.
    wait_ms: f64,
}

/// Sends `shapes` random requests to the first table of `options`, and times another client's wait
/// beside each. A request is given up after `options.duration`.
pub fn run(options: &Options, shapes: usize, progress: Progress) -> Result<Report> {
    progress("building a table", 0, shapes);
    let deployment = Deployment::first(options)?;
    let polite = deployment.record(1, Queries::Point)?.remove(0).forwarded();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let rng = &mut SmallRng::seed_from_u64(5);
    let mut stalls = Vec::new();
    let alone_ms =
        1e3 * runtime.block_on(time_alone(&deployment.servers[0], &polite))?.as_secs_f64();
    for done in 0..shapes {
        progress("searching", done, shapes);
        let (parameters, greedy) = loop {
            if let Some(request) = draw(&deployment.manifest, rng) {
                break request;
            }
        };
        let wait = longest_wait(&deployment.servers[0], &greedy, &polite, options.duration);
        let stall = |wait: Duration| Stall {
            parameters,
            queries: greedy.queries,
            wait_ms: 1e3 * wait.as_secs_f64(),
        };
        stalls.extend(runtime.block_on(wait)?.map(stall));
    }
    stalls.sort_by(|a, b| b.wait_ms.total_cmp(&a.wait_ms));
    let worst = stalls.first().map_or(0.0, |stall| stall.wait_ms);
    let targets =
        vec![Target::at_most(1000.0, "the longest wait, less that alone, ms", worst - alone_ms)];
    Ok(Report {
        device: options.device.to_string(),
        refused: shapes - stalls.len(),
        alone_ms,
        stalls,
        targets,
    })
}

/// A request for all parts with as many queries as the default limits allow, if any fit, and its parameters.
fn draw(manifest: &Manifest, rng: &mut SmallRng) -> Option<(String, Exchange)> {
    let limits = Limits::default();
    let field = manifest.code().field();
    // Every order of magnitude is as likely, and 1 is a third of all.
    let mut up_to = |most: usize| {
        (most as f64).powf(rng.random_range(-0.5..1.01f64).clamp(0.0, 1.0)).round() as usize
    };
    let [stripes, fold, terms, buckets, keys, seeds] =
        [limits.stripes, MAX_FOLD, 1 << 16, MAX_BUCKETS, 256, MAX_SEEDS].map(&mut up_to);
    let (kind, fold, more) = match rng.random_range(0..7) {
        0 | 1 => (Kind::Dense, fold, String::new()),
        2 | 3 => (Kind::Point { terms }, fold, format!("&points={terms}")),
        4 | 5 => (Kind::Grid { terms: keys, seeds }, fold, format!("&grid={keys}&seeds={seeds}")),
        _ => (Kind::Buckets { buckets }, 1, format!("&buckets={buckets}")),
    };
    let is_bits = kind.traits().keys > 0 || rng.random();
    let coefficients = if is_bits { Coefficients::Bits } else { Coefficients::Field };
    let encoding = Encoding { form: Form::new(coefficients, stripes), fold, kind };

    let parts = manifest.parts();
    let extent = manifest.extent(0, 0, 0);
    let count = (limits.body_bytes / parts / encoding.charge(field, extent))
        .min(limits.reply_bytes / parts / encoding.answer_bytes(field, extent.row_bytes))
        .min(limits.queries);
    if count == 0 || fold > extent.words {
        return None;
    }
    let query = noise(encoding, encoding.query_bytes(field, extent), extent, rng).repeat(parts);
    let parameters = format!("coefficients={coefficients}&stripes={stripes}&fold={fold}{more}");
    let path =
        format!("/v1/databases/{}/answers?parts=0-{}&{parameters}", manifest.name(), parts - 1);
    Some((parameters, Exchange::new(&path, &vec![&query[..]; count], &[])))
}

/// A valid query of `length` random bytes, over GF(2^8).
fn noise(encoding: Encoding, length: usize, extent: Extent, rng: &mut SmallRng) -> Vec<u8> {
    let mut query = (0..length).map(|_| rng.random()).collect_vec();
    // A term ends with the symbols that it marks, and a vector of bits with its padding.
    let (start, run) = match encoding.kind {
        Kind::Dense | Kind::Grid { .. } => (0, length),
        Kind::Point { .. } => (0, key_bytes(extent.words.div_ceil(encoding.fold)) + 1),
        Kind::Buckets { .. } => (16, (length - 16) / 3),
    };
    query[start..].chunks_mut(run).for_each(|run| run[run.len() - 1] = 1);
    query
}

async fn time_alone(server: &Server, polite: &Exchange) -> Result<Duration> {
    let mut connection = Connection::open(server.address).await?;
    let mut times = Vec::new();
    for _ in 0..7 {
        let start = Instant::now();
        ensure!(connection.ask(polite).await?, "an idle server refused a query");
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2])
}

/// `None` if the `greedy` request is refused.
async fn longest_wait(
    server: &Server,
    greedy: &Exchange,
    polite: &Exchange,
    patience: Duration,
) -> Result<Option<Duration>> {
    let mut other = Connection::open(server.address).await?;
    let mut longest = Duration::ZERO;
    let mut hog = Box::pin(async {
        let mut connection = Connection::open(server.address).await?;
        tokio::time::timeout(patience, connection.status(greedy)).await.unwrap_or(Ok(200))
    });
    let mut status = None;
    // Work may go on after its client has left, so one more query follows.
    for _ in 0..2 {
        loop {
            let start = Instant::now();
            let ask = Box::pin(other.ask(polite));
            let is_answered = match status {
                Some(_) => ask.await,
                None => match select(ask, &mut hog).await {
                    Either::Left((is_answered, _)) => is_answered,
                    Either::Right((ended, ask)) => {
                        // A server that refuses a body may close before all of it is sent.
                        status = Some(ended.unwrap_or(413));
                        ask.await
                    }
                },
            };
            ensure!(is_answered?, "the other client was refused");
            longest = longest.max(start.elapsed());
            if status.is_some() {
                break;
            }
        }
    }
    ensure!(matches!(status, Some(200 | 413)), "the server said {status:?}");
    Ok((status == Some(200)).then_some(longest))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, refused, alone_ms, stalls, targets } = self;
        writeln!(
            f,
            "{device}: {} requests were taken and {refused} refused. Another client's query takes {alone_ms:.0} ms alone, and at worst:\n",
            stalls.len()
        )?;
        let line = |Stall { parameters, queries, wait_ms }: &Stall| {
            format!("{parameters}|{queries}|{wait_ms:.0}")
        };
        table::write_lines(
            f,
            "parameters|queries|another's wait, ms",
            stalls.iter().take(SHOWN).map(line),
            1,
        )?;
        table::write_targets(f, targets)
    }
}
