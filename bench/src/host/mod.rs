//! What a lookup costs a server's CPU besides the product, which is all that no card can shorten.
//!
//! One build of pirx serves a table that is shaped for bytes, and another the same table tuned for rate. Each
//! runs with one computing thread, on the CPU and then on whatever card there is, and the two take turns.

mod zeros;

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use pirx::{
    engine::{Cpu, Device, Engine, Verify},
    internal::{ManifestExt, Workspace},
    store::Share,
};

use crate::{
    Progress,
    http::{Exchange, Server, Traffic, drive},
    lookup::{CONNECTIONS, TURNS},
    machine::{Machine, run_watched},
    measure::Timing,
    points::Points,
    sample,
    table::{self, Target},
};

const TURN: Duration = Duration::from_secs(3);
/// The lookups in a request from a gateway that gathers them.
const GATHERED: usize = 16;

pub struct Options {
    /// The `pirx` program whose compact table is the baseline.
    pub before: PathBuf,
    /// The `pirx` program whose table is tuned for rate.
    pub after: PathBuf,
    /// Where the input and the tables are kept from one run to the next.
    pub folder: PathBuf,
    pub records: u64,
}

/// Each case as measured before and after, and the targets on their ratios.
pub struct Report {
    machine: Machine,
    cases: Vec<(&'static str, [ServerSeconds; 2])>,
    targets: Vec<Target>,
}

/// What one lookup takes a server, in seconds.
#[derive(Clone, Copy)]
struct ServerSeconds {
    /// The time of all its threads.
    all: f64,
    product: f64,
    expansion_and_check: f64,
    /// All but the product, which has a meaning only on the CPU backend.
    outside: f64,
    batch: f64,
}

/// One program and its table.
struct Side<'a> {
    program: &'a Path,
    share: PathBuf,
    zeros: PathBuf,
}

pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    progress("building the tables", 0, 4);
    fs::create_dir_all(&options.folder)?;
    let input = options.folder.join(format!("{}.csv", options.records));
    if !input.exists() {
        sample::write(&input, options.records)?;
    }
    let sides = [
        Side::build(&options.before, &input, "--layout=compact")?,
        Side::build(&options.after, &input, "--tune=rate")?,
    ];

    progress("on the CPU", 1, 4);
    let [on_cpu] = race(&sides, |side| &side.share, "--backend=cpu", [1])?;
    progress("on the card", 2, 4);
    let [on_card, gathered] = race(&sides, |side| &side.zeros, "--backend=auto", [1, GATHERED])?;

    let tuned = Share::open(&sides[1].share)?;
    let lookup = &lookups(&sides[1].zeros)?[0];
    let lookup_bytes = 2 * (lookup.body().len() + lookup.answers().len());
    let targets = vec![
        Target::at_most(
            1.0 / 6.0,
            "CPU backend: time outside the product",
            on_cpu[1].outside / on_cpu[0].outside,
        ),
        Target::at_most(1.0 / 8.0, "card: all the CPU's time", on_card[1].all / on_card[0].all),
        Target::at_most(
            0.83,
            "CPU backend: the product's time",
            on_cpu[1].product / on_cpu[0].product,
        ),
        Target::at_most(
            1.1,
            "a share, over the input",
            tuned.manifest().table_bytes() as f64 / input.metadata()?.len() as f64,
        ),
        Target::at_most(18_000.0, "bytes a lookup", lookup_bytes as f64),
        Target::at_least(
            100_000.0,
            "lookups a second from four cores, calculated",
            4.0 / gathered[1].all,
        ),
    ];
    let cases =
        vec![("CPU backend", on_cpu), ("card", on_card), ("card, 16 keys a request", gathered)];
    Ok(Report { machine: Machine::new(&Cpu::new(1)?, None), cases, targets })
}

impl<'a> Side<'a> {
    /// Has `program` build `input` with `flag`, unless an earlier run has.
    fn build(program: &'a Path, input: &Path, flag: &str) -> Result<Self> {
        let out = input.with_extension(flag.trim_start_matches('-'));
        let side = Self { program, share: out.join("server-0"), zeros: out.join("zeros") };
        if !side.zeros.exists() {
            let mut build = Command::new(program);
            build
                .arg("build")
                .arg(input)
                .args([flag, "--code=replica:n=2", "--name=table", "--out"])
                .arg(&out);
            run_watched(&mut build, |_| Ok(()))?;
            zeros::copy(&side.share, &side.zeros)?;
        }
        Ok(side)
    }
}

/// A request of one lookup for each connection, with the answers that `share` gives.
fn lookups(share: &Path) -> Result<Vec<Exchange>> {
    let share = Share::open(share)?;
    let mut queries = vec![Vec::new(); CONNECTIONS];
    let mut answers = queries.clone();
    let mut workspace = Workspace::default();
    for part in share.parts() {
        let engine = Engine::new(part.load()?, &Device::Cpu(Cpu::default()), Verify::Digest);
        let points = Points::new(engine.rows().count(), CONNECTIONS);
        points.answer(&engine, &mut workspace)?;
        for (number, answer) in workspace.answers().chunks(engine.rows().row_bytes()).enumerate() {
            queries[number].extend(&points.0[number]);
            answers[number].extend(answer);
        }
    }
    let path = format!(
        "/v1/databases/table/answers?coefficients=bits&points=1&parts=0-{}",
        share.parts().len() - 1
    );
    Ok(queries
        .iter()
        .zip(&answers)
        .map(|(query, answer)| Exchange::new(&path, &[query], answer))
        .collect())
}

/// Serves each side's `share` on `backend`, and gives both sides' median costs for each number of `keys` in a request.
fn race<const CASES: usize>(
    sides: &[Side; 2],
    share: impl for<'s> Fn(&'s Side) -> &'s PathBuf,
    backend: &str,
    keys: [usize; CASES],
) -> Result<[[ServerSeconds; 2]; CASES]> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut running = Vec::new();
    for side in sides {
        let server = Server::with_flags(
            side.program,
            share(side),
            &[backend, "--threads=1", "--max-wait=600"],
        )?;
        running.push((server, lookups(share(side))?));
    }

    let mut cases = Vec::new();
    for keys in keys {
        let mut turns = [Vec::new(), Vec::new()];
        for _ in 0..TURNS {
            for ((server, lookups), turns) in running.iter().zip(&mut turns) {
                let requests = lookups.chunks(keys).map(Exchange::joined).collect_vec();
                turns.push(runtime.block_on(tokio::task::unconstrained(turn(server, &requests)))?);
            }
        }
        cases.push(turns.map(|costs| ServerSeconds::median(&costs)));
    }
    if backend != "--backend=cpu" {
        for (server, _) in &running {
            let counters = runtime.block_on(server.counters())?;
            ensure!(
                counters.resident_bytes > 0.0 && counters.failures == 0.0,
                "no card computed: load the null card"
            );
        }
    }
    Ok(std::array::from_fn(|case| cases[case]))
}

/// Drives `server` with `requests` for one turn.
async fn turn(server: &Server, requests: &[Exchange]) -> Result<ServerSeconds> {
    let before = server.counters().await?;
    let threads_before = ThreadTimes::of(server.id())?;
    let case = drive("", server, requests, Traffic::flat_out(CONNECTIONS), TURN).await?;
    let threads = ThreadTimes::of(server.id())?;
    let after = server.counters().await?;

    let lookups = case.answered.requests as f64 * requests[0].queries as f64;
    let all = (threads.running - threads_before.running) / lookups;
    let timed_product = (after.product_seconds - before.product_seconds) / lookups;
    // The product is timed by the wall clock, which runs on while its thread waits for a core.
    let product = timed_product - (threads.batch_waiting - threads_before.batch_waiting) / lookups;
    Ok(ServerSeconds {
        all,
        product,
        expansion_and_check: (after.engine_seconds - before.engine_seconds) / lookups
            - timed_product,
        outside: all - product,
        batch: case.mean_batch,
    })
}

/// The seconds that a process's threads have spent so far, by Linux's scheduler.
#[derive(Default)]
struct ThreadTimes {
    running: f64,
    /// The time for which the threads that compute batches were ready to run, and had no core.
    batch_waiting: f64,
}

impl ThreadTimes {
    fn of(process: u32) -> Result<Self> {
        let mut times = Self::default();
        for thread in fs::read_dir(format!("/proc/{process}/task"))? {
            let thread = thread?.path();
            // A thread may end meanwhile.
            let Ok(figures) = fs::read_to_string(thread.join("schedstat")) else { continue };
            let mut seconds =
                figures.split(' ').filter_map(|figure| Some(figure.parse::<f64>().ok()? / 1e9));
            let (running, waiting) =
                seconds.next_tuple().context("the scheduler gives no times")?;
            times.running += running;
            if fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.trim() == "pirx-batch")
            {
                times.batch_waiting += waiting;
            }
        }
        Ok(times)
    }
}

impl ServerSeconds {
    fn median(costs: &[Self]) -> Self {
        let median =
            |figure: fn(&Self) -> f64| Timing::of(costs.iter().map(figure).collect()).median;
        Self {
            all: median(|cost| cost.all),
            product: median(|cost| cost.product),
            expansion_and_check: median(|cost| cost.expansion_and_check),
            outside: median(|cost| cost.outside),
            batch: median(|cost| cost.batch),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.machine)?;
        let mut lines = Vec::new();
        for (case, costs) in &self.cases {
            for (side, cost) in ["before", "after"].into_iter().zip(costs) {
                let times = [cost.all, cost.product, cost.outside, cost.expansion_and_check];
                let times = times.iter().map(|seconds| format!("{:.1}", 1e6 * seconds)).join("|");
                lines.push(format!("{case}|{side}|{times}|{:.0}", cost.batch));
            }
        }
        table::write_lines(
            f,
            "µs a lookup||all|product|outside it|expansion and check|batch",
            lines.into_iter(),
            2,
        )?;
        table::write_targets(f, &self.targets)
    }
}
