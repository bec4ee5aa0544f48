//! One command for someone who has a card: are its kernels right, how many lookups a second does a real
//! server answer on it and on the CPU, and what is the bound?
//!
//! A table that is tuned for rate is served from two replicas, one on each backend. The real client looks keys up
//! through both, and what it sent and authenticated is then replayed at each, with every answer compared.

mod bound;
mod report;

use std::{path::Path, sync::Arc};

use anyhow::{Result, ensure};
use bound::{CardSeconds, Ceilings};
use itertools::Itertools;
use pirx::{
    engine::{Cpu, Device, Gpu},
    input::{self, Input},
    internal::GpuExt,
    scheme::Queries,
    store::{Build, Share, Tune},
    table::Manifest,
};
pub use report::Report;
use report::{Figure, Kernels, Load, Table};

use crate::{
    Progress,
    http::{Exchange, Server, Traffic, drive},
    lookup::{CONNECTIONS, Deployment, Options, TURNS},
    machine::{Machine, cpu_seconds},
    points::{self, CARD_BATCH},
    sample,
};

/// The lookups in a request: as users send them, and as a gateway that gathers them would.
const KEYS_A_REQUEST: [usize; 2] = [1, 16];
/// The distinct lookups that are replayed.
const LOOKUPS: usize = 256;
/// Checking, building and starting; each load on each backend; and the ceilings.
const STEPS: usize = 3 + 2 * KEYS_A_REQUEST.len() + 1;

/// Measures `gpu` beside `options.device`, a CPU, on a table of the first size and code in `options`.
pub fn run(options: &Options, gpu: &Gpu, progress: Progress) -> Result<Report> {
    let kernels = check_kernels(gpu, progress);

    let card = Device::Gpu(gpu.clone());
    let devices = [&card, &options.device];
    let records = options.records[0];
    progress(&format!("building a table of {records} records"), 1, STEPS);
    let build = |out: &Path| {
        let manifest = build_table(options, out)?;
        progress("starting a server on each backend, and looking keys up", 2, STEPS);
        Ok(manifest)
    };
    let mut deployment = Deployment::start_on(options, |server| devices[server], records, build)?;
    let lookups = deployment.record(LOOKUPS, Queries::Point)?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut loads = Vec::new();
    for ((server, device), keys) in
        deployment.servers.iter().zip(devices).cartesian_product(KEYS_A_REQUEST)
    {
        progress(&format!("{} server, {keys} to a request", device.kind()), 3 + loads.len(), STEPS);
        let requests = lookups.chunks(keys).map(Exchange::joined).collect_vec();
        // Unconstrained, since this one task stands for hundreds of clients.
        let measured = tokio::task::unconstrained(measure(options, server, device, &requests));
        loads.push(runtime.block_on(measured)?);
    }
    let counters = runtime.block_on(deployment.servers[0].counters())?;

    progress("timing the card and the bus alone", STEPS - 1, STEPS);
    deployment.servers.clear();
    let machine = Machine::new(&Cpu::default(), Some(gpu));
    let reply_bytes = lookups[0].answers().len();
    let on_card = loads.iter().filter(|load| load.backend == card.kind());
    let host_seconds = on_card.filter_map(|load| load.server_cpu_seconds).reduce(f64::min);
    let card_seconds = time_card(&deployment.folder.path().join("server-0"), gpu)?;
    Ok(Report {
        version: env!("CARGO_PKG_VERSION"),
        kernels,
        table: Table {
            records,
            share_bytes: deployment.share_bytes() as u64,
            row_bytes: deployment.manifest.row_bytes(),
            reply_bytes,
        },
        connections: CONNECTIONS,
        loads,
        resident_bytes: counters.resident_bytes as u64,
        failed_products: counters.failures as u64,
        ceilings: Ceilings::new(
            card_seconds,
            host_seconds,
            machine.cores,
            reply_bytes,
            bound::network_bits(),
        ),
        machine,
    })
}

fn check_kernels(gpu: &Gpu, progress: Progress) -> Kernels {
    let checks = gpu
        .check_kernels(&|_, _| progress("checking every kernel against the reference", 0, STEPS));
    let wrong = checks
        .iter()
        .filter_map(|check| Some(format!("{}: {}", check.kernel, check.outcome.as_ref().err()?)));
    Kernels { checked: checks.len(), wrong: wrong.collect() }
}

fn build_table(options: &Options, out: &Path) -> Result<Manifest> {
    let folder = tempfile::tempdir_in(&options.folder)?;
    let path = folder.path().join("table.csv");
    sample::write(&path, options.records[0])?;
    let input = Input::open(&path, &input::Options::default())?;
    Ok(Build::new(input, out).code(options.codes[0].clone()).tune(Tune::Rate).run()?.manifest)
}

/// Drives `server`, which computes on `device`, with `requests` for [`TURNS`] runs.
async fn measure(
    options: &Options,
    server: &Server,
    device: &Device,
    requests: &[Exchange],
) -> Result<Load> {
    let traffic = Traffic::flat_out(CONNECTIONS);
    // The first batches of each size compile shaders and fill the pools of buffers.
    drive("", server, requests, traffic, options.duration / 4).await?;

    let keys = requests[0].queries;
    let cpu_before = cpu_seconds(server.id());
    let mut runs = Vec::new();
    for _ in 0..TURNS {
        let run = drive("", server, requests, traffic, options.duration).await?;
        ensure!(run.refused.requests == 0, "the server refused {} requests", run.refused.requests);
        runs.push(run);
    }
    let lookups = runs.iter().map(|run| run.answered.requests).sum::<u64>() * keys as u64;
    let cpu = cpu_seconds(server.id()).zip(cpu_before).map(|(after, before)| after - before);
    Ok(Load {
        backend: device.kind(),
        keys_a_request: keys,
        lookups_per_second: Figure::of(runs.iter().map(|run| run.queries_per_second)),
        median_ms: Figure::of(runs.iter().map(|run| run.answered.p50_ms)),
        p99_ms: Figure::of(runs.iter().map(|run| run.answered.p99_ms)),
        mean_batch: Figure::of(runs.iter().map(|run| run.mean_batch)).median,
        server_cpu_seconds: cpu.map(|seconds| seconds / lookups as f64),
    })
}

/// Times full batches on `share` with no server in the way.
fn time_card(share: &Path, gpu: &Gpu) -> Result<CardSeconds> {
    let card = &Device::Gpu(gpu.clone());
    let share = Share::open(share)?;
    let parts = share.parts().len() as f64;
    let rows = Arc::new(share.parts()[0].load()?);
    let batch = if gpu.is_software() { LOOKUPS } else { CARD_BATCH };
    let product = points::time(&rows, card, batch, TURNS)?.product;
    let bus = points::time_bus(&rows, card, batch, TURNS)?;
    Ok(CardSeconds { product: parts * product, bus: parts * bus })
}
