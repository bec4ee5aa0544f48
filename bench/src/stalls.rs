//! A seeded search for the request that delays another client most.
//!
//! A *greedy* client sends a request of a random shape, as large as the server's limits allow.
//! Meanwhile a *polite* client sends single queries. Its longest wait, less the time of its query alone, is the
//! request's stall, which is stated in full batches as the same server computes them.

use std::{
    fmt,
    pin::pin,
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
    http::{Connection, Exchange, Outcome, Server},
    lookup::{Deployment, Options},
    table::{self, Target},
};

/// The worst stalls that are printed, besides those of the fixed requests. JSON has them all.
const SHOWN: usize = 8;
/// The longest stall that a server may allow, in full batches.
const MOST_BATCHES: f64 = 3.0;
/// A server on a hardware GPU takes this many queries in a batch, and on any other device no more than half as many.
const LARGEST_BATCH: usize = 1024;
/// Full batches are timed this many times, or until that has taken [`TIMING_PATIENCE`].
const TIMINGS: usize = 5;
const TIMING_PATIENCE: Duration = Duration::from_secs(5);

/// What the search for stalls found: the requests that were answered, the worst first.
#[derive(Serialize)]
pub struct Report {
    device: String,
    refused: usize,
    /// The median time of the other client's query on an idle server.
    alone_ms: f64,
    /// The median time of a full batch of plain queries, on every part.
    full_batch_ms: f64,
    stalls: Vec<Stall>,
    targets: Vec<Target>,
}

/// One greedy request, and what it cost the polite client.
#[derive(Serialize)]
struct Stall {
    parameters: String,
    queries: usize,
    /// The longest that another client's lone query took meanwhile, or just after it was given up.
    wait_ms: f64,
    /// That wait, less the time of the query alone, in full batches.
    full_batches: f64,
    /// Whether the request is one of those that every run tries.
    is_fixed: bool,
}

/// A request that asks as much of a server as it may.
struct Greedy {
    /// The parameters of its URL that give its shape.
    parameters: String,
    exchange: Exchange,
}

/// Sends two fixed requests and `shapes` random ones to the first table of `options`, and times another client's
/// wait beside each. A request is given up after `options.duration`, or after a few full batches if that is longer.
pub fn run(options: &Options, shapes: usize, progress: Progress) -> Result<Report> {
    progress("building a table", 0, shapes);
    let deployment = Deployment::first(options)?;
    let manifest = &deployment.manifest;
    let mut lookups = deployment.record(LARGEST_BATCH, Queries::Point)?;
    let plain = Exchange::joined(&lookups);
    let polite = lookups.remove(0).forwarded();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let server = &deployment.servers[0];
    let alone = runtime.block_on(time_alone(server, &polite))?;
    let full_batch = runtime.block_on(time_full_batch(server, &plain, manifest.parts()))?;
    let patience = options.duration.max(full_batch.mul_f64(2.0 * MOST_BATCHES));

    let rng = &mut SmallRng::seed_from_u64(5);
    let mut fixed = fixed_requests(manifest, rng).into_iter();
    let tries = fixed.len() + shapes;
    let mut stalls = Vec::new();
    for done in 0..tries {
        progress("searching", done, tries);
        let is_fixed = fixed.len() > 0;
        let Greedy { parameters, exchange } =
            fixed.next().unwrap_or_else(|| draw_request(manifest, rng));
        // A fixed request is followed to its end, since its check comes last.
        let patience = if is_fixed { Duration::MAX } else { patience };
        if let Some(wait) = runtime.block_on(longest_wait(server, &exchange, &polite, patience))? {
            stalls.push(Stall {
                parameters,
                queries: exchange.queries,
                wait_ms: 1e3 * wait.as_secs_f64(),
                full_batches: wait.saturating_sub(alone).div_duration_f64(full_batch),
                is_fixed,
            });
        }
    }

    stalls.sort_by(|a, b| b.wait_ms.total_cmp(&a.wait_ms));
    let worst = stalls.first().map_or(0.0, |stall| stall.full_batches);
    Ok(Report {
        device: options.device.to_string(),
        refused: tries - stalls.len(),
        alone_ms: 1e3 * alone.as_secs_f64(),
        full_batch_ms: 1e3 * full_batch.as_secs_f64(),
        stalls,
        targets: vec![Target::at_most(MOST_BATCHES, "the longest delay, in full batches", worst)],
    })
}

/// Short requests that are known to be much work: a first query with stripes that need a new digest, and two with
/// narrow stripes in the largest fold. They go first, while the server has room for that digest.
fn fixed_requests(manifest: &Manifest, rng: &mut SmallRng) -> Vec<Greedy> {
    let bits = |stripes| Encoding::from(Form::new(Coefficients::Bits, stripes));
    let fold = MAX_FOLD.min(manifest.extent(0, 0, 0).words);
    vec![
        request(manifest, bits(18), 1, rng),
        request(manifest, Encoding { fold, ..bits(44) }, 2, rng),
    ]
}

/// A number from 1 to `most`. A third of them are 1, and otherwise every order of magnitude is as likely.
fn draw_up_to(most: usize, rng: &mut SmallRng) -> usize {
    let exponent = rng.random_range(-0.5..1.01f64).clamp(0.0, 1.0);
    (most as f64).powf(exponent).round() as usize
}

/// A random way to write queries, within the default limits.
fn draw_encoding(rng: &mut SmallRng) -> Encoding {
    let stripes = draw_up_to(Limits::default().stripes, rng);
    let fold = draw_up_to(MAX_FOLD, rng);
    let point_terms = draw_up_to(1 << 16, rng);
    let buckets = draw_up_to(MAX_BUCKETS, rng);
    let grid_terms = draw_up_to(256, rng);
    let seeds = draw_up_to(MAX_SEEDS, rng);
    let kind = match rng.random_range(0..7) {
        0 | 1 => Kind::Dense,
        2 | 3 => Kind::Point { terms: point_terms },
        4 | 5 => Kind::Grid { terms: grid_terms, seeds },
        _ => Kind::Buckets { buckets },
    };

    // Buckets cannot be folded, and keys expand only to bits.
    let fold = if matches!(kind, Kind::Buckets { .. }) { 1 } else { fold };
    let is_bits = kind.traits().keys > 0 || rng.random();
    let coefficients = if is_bits { Coefficients::Bits } else { Coefficients::Field };
    Encoding { form: Form::new(coefficients, stripes), fold, kind }
}

/// The parameters by which a URL states `encoding`.
fn parameters(Encoding { form, fold, kind }: Encoding) -> String {
    let of_kind = match kind {
        Kind::Dense => String::new(),
        Kind::Point { terms } => format!("&points={terms}"),
        Kind::Grid { terms, seeds } => format!("&grid={terms}&seeds={seeds}"),
        Kind::Buckets { buckets } => format!("&buckets={buckets}"),
    };
    format!("coefficients={}&stripes={}&fold={fold}{of_kind}", form.coefficients, form.stripes)
}

/// A request in a random encoding, with as many queries as the default limits allow.
fn draw_request(manifest: &Manifest, rng: &mut SmallRng) -> Greedy {
    let limits = Limits::default();
    let field = manifest.code().field();
    let parts = manifest.parts();
    let extent = manifest.extent(0, 0, 0);
    loop {
        let encoding = draw_encoding(rng);
        let count = (limits.body_bytes / parts / encoding.charge(field, extent))
            .min(limits.reply_bytes / parts / encoding.answer_bytes(field, extent.row_bytes))
            .min(limits.queries);
        if count > 0 && encoding.fold <= extent.words {
            return request(manifest, encoding, count, rng);
        }
    }
}

/// A request for all parts, of `count` queries in `encoding`.
fn request(manifest: &Manifest, encoding: Encoding, count: usize, rng: &mut SmallRng) -> Greedy {
    let field = manifest.code().field();
    let parts = manifest.parts();
    let extent = manifest.extent(0, 0, 0);
    let query = noise(encoding, encoding.query_bytes(field, extent), extent, rng).repeat(parts);
    let parameters = parameters(encoding);
    let path =
        format!("/v1/databases/{}/answers?parts=0-{}&{parameters}", manifest.name(), parts - 1);
    let exchange = Exchange::new(&path, &vec![&query[..]; count], &[]);
    Greedy { parameters, exchange }
}

/// A valid query of `length` random bytes, over GF(2^8).
fn noise(encoding: Encoding, length: usize, extent: Extent, rng: &mut SmallRng) -> Vec<u8> {
    let mut query = (0..length).map(|_| rng.random()).collect_vec();
    // Only the last byte of each piece can be invalid: it holds the symbols that a point key's term
    // marks, or the padding of a vector of bits. Buckets have a seed, and then three such vectors.
    let seed_bytes = if matches!(encoding.kind, Kind::Buckets { .. }) { 16 } else { 0 };
    let piece_bytes = match encoding.kind {
        Kind::Dense | Kind::Grid { .. } => length,
        Kind::Point { .. } => key_bytes(extent.words.div_ceil(encoding.fold)) + 1,
        Kind::Buckets { .. } => (length - seed_bytes) / 3,
    };
    for piece in query[seed_bytes..].chunks_mut(piece_bytes) {
        piece[piece.len() - 1] = 1;
    }
    query
}

/// The median time of the `polite` query on an idle `server`.
async fn time_alone(server: &Server, polite: &Exchange) -> Result<Duration> {
    let mut connection = Connection::open(server.address).await?;
    let mut times = Vec::new();
    for _ in 0..7 {
        let start = Instant::now();
        ensure!(
            connection.ask(polite).await? == Outcome::Answered,
            "an idle server refused a query"
        );
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2])
}

/// The median time of a full batch on all `parts` of an idle `server`, which cuts the `plain` request into such batches.
async fn time_full_batch(server: &Server, plain: &Exchange, parts: usize) -> Result<Duration> {
    let mut connection = Connection::open(server.address).await?;
    let first = Instant::now();
    let mut times = Vec::new();
    while times.len() < TIMINGS && first.elapsed() < TIMING_PATIENCE {
        let start = Instant::now();
        let (before, outcome, after) = connection.ask_counted(plain).await?;
        ensure!(outcome == Outcome::Answered, "an idle server refused a full batch");
        times.push(start.elapsed().mul_f64(parts as f64 / (after.batches - before.batches)));
    }
    times.sort();
    Ok(times[times.len() / 2])
}

/// The longest that the `polite` query takes while `server` has the `greedy` request, or just after.
/// It is `None` if the server refuses that request.
async fn longest_wait(
    server: &Server,
    greedy: &Exchange,
    polite: &Exchange,
    patience: Duration,
) -> Result<Option<Duration>> {
    let mut other = Connection::open(server.address).await?;
    let mut greedy_status = pin!(send_greedy(server, greedy, patience));
    let mut longest = Duration::ZERO;

    let status = loop {
        match select(pin!(time_polite(&mut other, polite)), greedy_status.as_mut()).await {
            Either::Left((wait, _)) => longest = longest.max(wait?),
            Either::Right((status, unfinished)) => {
                longest = longest.max(unfinished.await?);
                // A server that refuses a body may close before all of it is sent.
                break status.unwrap_or(413);
            }
        }
    };
    // Work may go on after its client has left, so one more query follows.
    longest = longest.max(time_polite(&mut other, polite).await?);

    ensure!(matches!(status, 200 | 413), "the server said {status}");
    Ok((status == 200).then_some(longest))
}

/// The status of the reply to `greedy`. One that is given up after `patience` was taken, so counts as 200.
async fn send_greedy(server: &Server, greedy: &Exchange, patience: Duration) -> Result<u16> {
    let connection = Connection::open(server.address).await?;
    tokio::time::timeout(patience, connection.status(greedy)).await.unwrap_or(Ok(200))
}

async fn time_polite(connection: &mut Connection, polite: &Exchange) -> Result<Duration> {
    let start = Instant::now();
    ensure!(connection.ask(polite).await? == Outcome::Answered, "the other client was refused");
    Ok(start.elapsed())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, refused, alone_ms, full_batch_ms, stalls, targets } = self;
        writeln!(
            f,
            "{device}: {} requests were taken and {refused} refused. A full batch takes {full_batch_ms:.0} ms. Another client's query takes {alone_ms:.0} ms alone, and at worst:\n",
            stalls.len()
        )?;
        let line = |Stall { parameters, queries, wait_ms, full_batches, .. }: &Stall| {
            format!("{parameters}|{queries}|{wait_ms:.0}|{full_batches:.2}")
        };
        let worst = stalls.iter().take(SHOWN);
        let fixed = stalls.iter().skip(SHOWN).filter(|stall| stall.is_fixed);
        table::write_lines(
            f,
            "parameters|queries|another's wait, ms|its delay, full batches",
            worst.chain(fixed).map(line),
            1,
        )?;
        table::write_targets(f, targets)
    }
}
