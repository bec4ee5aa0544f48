//! A real `pirx serve` process under load over HTTP, with every answer compared.

mod fixture;
mod report;

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use fixture::{Fixture, Known, QUERIES};
use pirx::{engine::Device, field::Coefficients};
use pirx_server::Limits;
pub use report::Report;

pub use crate::http::Traffic;
use crate::{
    Progress,
    http::{Case, Connection, Exchange, Outcome, Server, drive},
    measure::Timing,
    table::Target,
};

/// The flag with which a server refuses no request for its wait.
const PATIENT: &str = "--max-wait=600";

/// The settings of the load benchmark.
pub struct Options {
    /// The `pirx` binary.
    pub program: PathBuf,
    /// Where to build the share, which needs three times its size.
    pub folder: PathBuf,
    /// Roughly the size of the share, whose rows are 4 KiB.
    pub share_bytes: usize,
    /// What the server computes on. On a CPU, leave some cores for HTTP and for the clients.
    pub device: Device,
    /// How long each case runs.
    pub duration: Duration,
    /// How long the server is offered three times its capacity.
    pub overload: Duration,
    /// One case of single bit queries, in place of the standard ones.
    pub traffic: Option<Traffic>,
}

/// Builds a share, serves it and drives the server. A wrong answer or any failure is an error.
///
/// The process must be allowed some 3,000 open files.
pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    if let Some(Traffic { connections, rate }) = options.traffic {
        ensure!(connections > 0, "there must be at least one connection");
        ensure!(rate.is_none_or(|rate| rate > 0.0), "the rate must be above 0");
    }
    ensure!(!options.duration.min(options.overload).is_zero(), "the duration must be above 0");
    let steps = if options.traffic.is_some() { 2 } else { 12 };
    progress("building a share", 0, steps);
    let fixture = Fixture::build(options)?;
    let server = Server::start(
        &options.program,
        &options.device,
        &fixture.share(),
        &["--trusted-proxy=127.0.0.1"],
    )?;
    let report = Report {
        device: options.device.to_string(),
        rows: fixture.rows.count(),
        row_bytes: fixture.rows.row_bytes(),
        cases: Vec::new(),
        targets: Vec::new(),
    };
    let mut run = Run { options, progress, steps, step: 0, fixture, server, report };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Unconstrained, since this one task stands for thousands of clients.
    runtime.block_on(tokio::task::unconstrained(run.all()))?;
    Ok(run.report)
}

/// The benchmark as it goes through its cases.
struct Run<'a> {
    options: &'a Options,
    progress: Progress<'a>,
    steps: usize,
    step: usize,
    fixture: Fixture,
    server: Server,
    report: Report,
}

impl Run<'_> {
    async fn all(&mut self) -> Result<()> {
        let bits = self.fixture.known(Coefficients::Bits)?;
        let singles = bits.singly();
        let duration = self.options.duration;
        if let Some(traffic) = self.options.traffic {
            return self.drive("single bit queries", &singles, traffic, duration).await.map(drop);
        }
        self.lone(&singles).await?;
        let one_request = self.against_kernel(&bits).await?;
        let merged = self.merging(&singles, one_request).await?;
        let crowded = self.crowd(&singles).await?;
        self.overload(&singles, one_request.max(merged).max(crowded)).await?;

        let field = self.fixture.known(Coefficients::Field)?;
        self.against_kernel(&field).await?;
        let fitting = Limits::default().body_bytes / field.query_bytes();
        let largest = [field.together(fitting.clamp(1, Limits::default().queries))];
        let polite = [bits.together(1).forwarded(), field.together(1).forwarded()];
        self.beside("the largest requests", &largest, 4, &polite).await?;
        self.beside("100 odd shapes", &self.fixture.odd_shapes(100), 100, &polite).await?;
        self.beside("a flood", &singles, Limits::default().queued_requests + 512, &polite).await
    }

    fn start(&mut self, name: &str) {
        self.step += 1;
        (self.progress)(name, self.step, self.steps);
    }

    async fn drive(
        &mut self,
        name: &str,
        exchanges: &[Exchange],
        traffic: Traffic,
        duration: Duration,
    ) -> Result<Case> {
        self.start(name);
        let case = drive(name, &self.server, exchanges, traffic, duration).await?;
        self.report.cases.push(case.clone());
        Ok(case)
    }

    /// Drives a server of its own, which has these flags.
    async fn drive_with(
        &mut self,
        flags: &[&str],
        name: &str,
        exchanges: &[Exchange],
        connections: usize,
    ) -> Result<Case> {
        let Options { program, device, duration, .. } = self.options;
        let other = Server::start(program, device, &self.fixture.share(), flags)?;
        let usual = std::mem::replace(&mut self.server, other);
        let case = self.drive(name, exchanges, Traffic::flat_out(connections), *duration).await;
        self.server = usual;
        case
    }

    /// Checks that a query with the server to itself takes little more than the engine does.
    async fn lone(&mut self, singles: &[Exchange]) -> Result<()> {
        let case = self.drive("a lone query", singles, Traffic::flat_out(1), self.options.duration);
        let Case { answered, mean_batch_ms: engine_ms, .. } = case.await?;
        let what = "a lone query: ms past the engine's own time";
        let target = Target::at_most(1.0 + engine_ms / 10.0, what, answered.mean_ms - engine_ms);
        self.report.targets.push(target);
        Ok(())
    }

    /// Times one request of all the queries by turns with the kernel, so that both meet the same
    /// noise. Returns its queries a second.
    async fn against_kernel(&mut self, known: &Known) -> Result<f64> {
        let name = format!("a request of {QUERIES} {} queries", known.coefficients());
        self.start(&name);
        let exchange = known.together(QUERIES);
        let mut kernel = Vec::new();
        let mut served = Vec::new();
        let start = Instant::now();
        while kernel.len() < 3 || start.elapsed() < self.options.duration {
            kernel.push(self.fixture.kernel_seconds(known)?);
            let mut connection = Connection::open(self.server.address).await?;
            let sent = Instant::now();
            let outcome = connection.ask(&exchange).await?;
            ensure!(outcome == Outcome::Answered, "an idle server refused a request");
            served.push(sent.elapsed().as_secs_f64());
        }
        let rate = |seconds| QUERIES as f64 / Timing::of(seconds).median;
        let kernel = rate(kernel);
        let served = rate(served);
        let what = format!("{name} ({served:.0} a second): over the kernel's rate");
        self.report.targets.push(Target::at_least(0.8, &what, served / kernel));
        Ok(served)
    }

    /// Returns the queries a second with merging on.
    async fn merging(&mut self, singles: &[Exchange], one_request: f64) -> Result<f64> {
        let traffic = Traffic::flat_out(QUERIES);
        let duration = self.options.duration;
        let on =
            self.drive("256 connections", singles, traffic, duration).await?.queries_per_second;
        let off = self
            .drive_with(&[PATIENT, "--max-batch=1"], "the same, merging off", singles, QUERIES)
            .await?;
        self.report.targets.extend([
            Target::at_least(0.85, "256 connections: over one request of 256", on / one_request),
            Target::at_least(
                10.0,
                "256 connections: over merging off",
                on / off.queries_per_second,
            ),
        ]);
        Ok(on)
    }

    /// Checks that none of 2,000 connections is refused or starved, and returns their queries a second.
    async fn crowd(&mut self, singles: &[Exchange]) -> Result<f64> {
        let case = self.drive_with(&[PATIENT], "2,000 connections", singles, 2000).await?;
        let half_of_even = (case.answered.requests / 2000 / 2).max(1) as f64;
        self.report.targets.extend([
            Target::at_most(0.0, "2,000 connections: refusals", case.refused.requests as f64),
            Target::at_least(
                half_of_even,
                "2,000 connections: fewest answers on one",
                case.fewest_answers as f64,
            ),
        ]);
        Ok(case.queries_per_second)
    }

    /// Offers three times the `peak` rate, and checks that throughput holds and memory stays level.
    async fn overload(&mut self, singles: &[Exchange], peak: f64) -> Result<()> {
        // Enough that some are free to be refused while the queue is full.
        let connections = Limits::default().queued_requests + 512;
        let traffic = Traffic { connections, rate: Some(3.0 * peak) };
        let all = self.options.overload;
        let early = self.drive("overload, first quarter", singles, traffic, all / 4).await?;
        let late = self.drive("overload, the rest", singles, traffic, all * 3 / 4).await?;
        let rate = (early.queries_per_second + 3.0 * late.queries_per_second) / 4.0;
        let targets = &mut self.report.targets;
        targets.extend([
            Target::at_least(2.9, "overload: offered over peak", late.sent_per_second / peak),
            Target::at_least(0.9, "overload: throughput over peak", rate / peak),
        ]);
        if let (Some(early), Some(late)) = (early.peak_mib, late.peak_mib) {
            targets.push(Target::at_most(1.05, "overload: late over early memory", late / early));
            if self.options.device.kind() == "cpu" {
                let bound = 1.15 * self.fixture.rows.bytes().len() as f64 / 1_048_576.0 + 100.0;
                targets.push(Target::at_most(bound, "peak MiB so far, bodies included", late));
            }
        }
        Ok(())
    }

    /// Counts the batches that end while a `polite` client waits, as a `greedy` one sends all that it can.
    async fn beside(
        &mut self,
        name: &str,
        greedy: &[Exchange],
        connections: usize,
        polite: &[Exchange],
    ) -> Result<()> {
        self.start(name);
        let duration = self.options.duration;
        let hog = drive(name, &self.server, greedy, Traffic::flat_out(connections), duration);
        let (case, treatment) =
            tokio::try_join!(hog, ask_politely(&self.server, polite, duration))?;
        self.report.cases.push(case);
        let wait = format!("beside {name}: most batches before a polite client's own");
        self.report.targets.extend([
            Target::at_most(3.0, &wait, treatment.most_batches - 1.0),
            Target::at_most(0.0, &format!("beside {name}: its refusals"), treatment.refusals),
        ]);
        Ok(())
    }
}

/// How a polite client fared.
#[derive(Default)]
struct Treatment {
    /// The most batches that ended while the server had one of its requests, its own included.
    most_batches: f64,
    refusals: f64,
}

/// Sends `exchanges` round and round for `duration`, one at a time.
async fn ask_politely(
    server: &Server,
    exchanges: &[Exchange],
    duration: Duration,
) -> Result<Treatment> {
    let mut connection = Connection::open(server.address).await?;
    let mut treatment = Treatment::default();
    let start = Instant::now();
    for exchange in exchanges.iter().cycle().take_while(|_| start.elapsed() < duration) {
        let (before, outcome, after) = connection.ask_counted(exchange).await?;
        treatment.most_batches = treatment.most_batches.max(after.batches - before.batches);
        treatment.refusals += f64::from(outcome == Outcome::Refused);
    }
    Ok(treatment)
}
