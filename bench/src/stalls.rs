//! A seeded search for the request that delays another client most.
//!
//! A *greedy* client sends a request of a random shape, as large as the server's limits allow.
//! Meanwhile a *polite* client sends single queries, and its longest wait is the request's stall.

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

/// The stalls that are printed. JSON has them all.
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

/// One greedy request, and what it cost the polite client.
#[derive(Serialize)]
struct Stall {
    parameters: String,
    queries: usize,
    /// The longest that another client's lone query took meanwhile, or just after it was given up.
    wait_ms: f64,
}

/// A request that asks as much of a server as it may.
struct Greedy {
    /// The parameters of its URL that give its shape.
    parameters: String,
    exchange: Exchange,
}

/// Sends `shapes` random requests to the first table of `options`, and times another client's wait
/// beside each. A request is given up after `options.duration`.
pub fn run(options: &Options, shapes: usize, progress: Progress) -> Result<Report> {
    progress("building a table", 0, shapes);
    let deployment = Deployment::first(options)?;
    let polite = deployment.record(1, Queries::Point)?.remove(0).forwarded();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let server = &deployment.servers[0];
    let alone_ms = 1e3 * runtime.block_on(time_alone(server, &polite))?.as_secs_f64();

    let rng = &mut SmallRng::seed_from_u64(5);
    let mut stalls = Vec::new();
    for done in 0..shapes {
        progress("searching", done, shapes);
        let Greedy { parameters, exchange } = loop {
            if let Some(greedy) = draw_request(&deployment.manifest, rng) {
                break greedy;
            }
        };
        let waiting = longest_wait(server, &exchange, &polite, options.duration);
        if let Some(wait) = runtime.block_on(waiting)? {
            let wait_ms = 1e3 * wait.as_secs_f64();
            stalls.push(Stall { parameters, queries: exchange.queries, wait_ms });
        }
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

/// A request for all parts in a random encoding, with as many queries as the default limits allow.
/// It is `None` if they allow no query in that encoding.
fn draw_request(manifest: &Manifest, rng: &mut SmallRng) -> Option<Greedy> {
    let encoding = draw_encoding(rng);
    let limits = Limits::default();
    let field = manifest.code().field();
    let parts = manifest.parts();
    let extent = manifest.extent(0, 0, 0);
    let count = (limits.body_bytes / parts / encoding.charge(field, extent))
        .min(limits.reply_bytes / parts / encoding.answer_bytes(field, extent.row_bytes))
        .min(limits.queries);
    if count == 0 || encoding.fold > extent.words {
        return None;
    }

    let query = noise(encoding, encoding.query_bytes(field, extent), extent, rng).repeat(parts);
    let parameters = parameters(encoding);
    let path =
        format!("/v1/databases/{}/answers?parts=0-{}&{parameters}", manifest.name(), parts - 1);
    let exchange = Exchange::new(&path, &vec![&query[..]; count], &[]);
    Some(Greedy { parameters, exchange })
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
    let mut connection = Connection::open(server.address).await?;
    tokio::time::timeout(patience, connection.status(greedy)).await.unwrap_or(Ok(200))
}

async fn time_polite(connection: &mut Connection, polite: &Exchange) -> Result<Duration> {
    let start = Instant::now();
    ensure!(connection.ask(polite).await? == Outcome::Answered, "the other client was refused");
    Ok(start.elapsed())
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
