//! The engine against its targets.
//!
//! Each target is a ratio of two rates, so that it means the same on any machine. Each step of the
//! contest makes two contestants, and times them in turns.

#[cfg(feature = "peers")]
mod peers;
mod processes;
mod report;

use std::{hint::black_box, path::Path, sync::Arc, time::Instant};

use anyhow::{Result, ensure};
use pirx::{
    engine::{Cpu, Device, Engine, Gpu, Rows, Tier, Verify},
    field::{
        Coefficients::{self, Bits, Field as Elements},
        Field,
    },
};
pub use processes::worker;
pub use report::Report;
use report::{Comparison, Goal, Performance};

use crate::{
    Progress, gpu_baseline,
    machine::Machine,
    measure::{self, Run, Timing},
    workload::{self, Batch},
};

const ROW_BYTES: usize = 4096;
/// The batch size wherever a target names none.
const QUERIES: usize = 64;

/// The settings of the targets' benchmark.
pub struct Options<'a> {
    /// The `pirx` program, whose `bench worker` is a separate process to compare threads with.
    pub program: &'a Path,
    pub share_bytes: usize,
    pub samples: usize,
    pub gpu: Option<Gpu>,
}

/// Runs every comparison. A wrong product is an error, and a missed target is not.
pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    ensure!(options.samples > 0, "there must be at least one sample");
    ensure!(
        options.share_bytes.is_multiple_of(1 << 20) && options.share_bytes > 0,
        "the share must be a whole number of MiB"
    );
    let rows = workload::share(&Field::default(), options.share_bytes, ROW_BYTES)?;
    let mut contest = Contest { options, rows, cpu: Cpu::new(1)?, comparisons: Vec::new() };

    type Step<'a> = fn(&mut Contest<'a>) -> Result<()>;
    let steps: &[(&str, Step)] = &[
        #[cfg(feature = "peers")]
        ("ISA-L", Contest::against_isal),
        #[cfg(feature = "peers")]
        ("M4RI", Contest::against_m4ri),
        ("one query", Contest::against_reading),
        ("short rows", Contest::short_rows),
        ("GFNI on 256 bits", Contest::narrow_gfni),
        ("eight queries", Contest::against_one),
        ("other fields", Contest::other_fields),
        ("two threads", Contest::two_threads),
        ("the check", Contest::check),
        ("ten times the share", Contest::scaling),
        ("other tiers", Contest::other_tiers),
        ("the reference", Contest::against_reference),
        ("the shader", Contest::shader),
    ];
    for (done, (name, step)) in steps.iter().enumerate() {
        progress(name, done, steps.len());
        step(&mut contest)?;
    }

    let machine = Machine::new(&contest.cpu, options.gpu.as_ref());
    Ok(Report { machine, share_bytes: options.share_bytes, comparisons: contest.comparisons })
}

/// What the steps share, and the comparisons that they have made.
struct Contest<'a> {
    options: &'a Options<'a>,
    /// The share over GF(2^8).
    rows: Arc<Rows>,
    /// One thread of the best tier.
    cpu: Cpu,
    comparisons: Vec<Comparison>,
}

/// One side of a comparison.
struct Contestant<'a> {
    name: String,
    /// The share's bytes times the queries of one run, in billions.
    work: f64,
    run: Run<'a>,
}

impl<'a> Contestant<'a> {
    /// A contestant whose `run` does the work of `batch`.
    fn new(name: impl ToString, batch: &Batch, run: Run<'a>) -> Self {
        Self { name: name.to_string(), work: batch.work(), run }
    }

    /// Products on a device, each compared with the answers of another kernel.
    fn on(name: impl ToString, device: &Device, batch: Batch) -> Result<Self> {
        let tier = if let Device::Cpu(cpu) = device { Some(cpu.tier()) } else { None };
        let expected = measure::witness(&batch, tier)?;
        let backend = device.load(batch.rows.clone())?;
        let work = batch.work();
        let run = Box::new(move || measure::checked(backend.as_ref(), &batch, &expected)());
        Ok(Self { name: name.to_string(), work, run })
    }
}

impl Contest<'_> {
    fn batch(&self, coefficients: Coefficients, queries: usize) -> Batch {
        Batch::new(&self.rows, coefficients, queries)
    }

    /// Products on one thread of the best tier.
    fn ours(&self, name: impl ToString, batch: Batch) -> Result<Contestant<'static>> {
        Contestant::on(name, &Device::Cpu(self.cpu.clone()), batch)
    }

    /// Times both sides, and holds the rate of `ours` over that of the `other` to `goal`.
    fn compare(&mut self, goal: Goal, ours: Contestant, other: Contestant) -> Result<()> {
        self.compare_in(self.options.samples, goal, ours, other)
    }

    /// Like [`Self::compare`], with another number of `samples`.
    fn compare_in(
        &mut self,
        samples: usize,
        goal: Goal,
        ours: Contestant,
        other: Contestant,
    ) -> Result<()> {
        let [our_time, other_time] = measure::race_pair(ours.run, other.run, samples)?;
        let ours = Performance::new(ours.name, ours.work, our_time);
        let other = Performance::new(other.name, other.work, other_time);
        self.comparisons.push(Comparison::new(ours, other, goal));
        Ok(())
    }

    /// One query should run nearly as fast as its share can be read.
    fn against_reading(&mut self) -> Result<()> {
        for coefficients in [Elements, Bits] {
            let name = format!("1 {coefficients} query");
            self.compare_with_reading(0.7, name, self.batch(coefficients, 1))?;
        }
        Ok(())
    }

    /// Holds `batch` to at least `fraction` of the rate at which its share can be read.
    fn compare_with_reading(&mut self, fraction: f64, name: String, batch: Batch) -> Result<()> {
        let rows = batch.rows.clone();
        let read = Box::new(move || {
            let start = Instant::now();
            black_box(measure::read(black_box(rows.bytes())));
            Ok(start.elapsed().as_secs_f64())
        });
        let reading = Contestant::new("reading the share", &batch, read);
        let ours = self.ours(name, batch)?;
        self.compare_in(5 * self.options.samples, Goal::AtLeast(fraction), ours, reading)
    }

    /// Compares products on the short rows of compact tables with reading the share, and with rows of 4 KiB.
    fn short_rows(&mut self) -> Result<()> {
        for row_bytes in [192, 320, 416, 448, 704] {
            let rows = workload::share(self.rows.field(), self.options.share_bytes, row_bytes)?;
            let name = format!("1 bit query, rows of {row_bytes}");
            self.compare_with_reading(1.0, name, Batch::new(&rows, Bits, 1))?;

            let name = format!("256 bit queries, rows of {row_bytes}");
            let short = self.ours(name, Batch::new(&rows, Bits, 256))?;
            let long = self.ours("rows of 4 KiB", self.batch(Bits, 256))?;
            self.compare(Goal::AtLeast(0.85), short, long)?;
        }
        Ok(())
    }

    /// Compares GFNI on AVX2's vectors with AVX2 alone, if the processor has both.
    fn narrow_gfni(&mut self) -> Result<()> {
        let Ok(gfni) = self.cpu.clone().with_tier(Tier::Avx2Gfni) else { return Ok(()) };
        let Ok(plain) = self.cpu.clone().with_tier(Tier::Avx2) else { return Ok(()) };
        for (coefficients, queries) in [(Bits, 256), (Elements, QUERIES)] {
            let on = |cpu: &Cpu| {
                let name = format!("{}, {queries} {coefficients} queries", cpu.tier());
                Contestant::on(name, &Device::Cpu(cpu.clone()), self.batch(coefficients, queries))
            };
            self.compare(Goal::AtLeast(1.5), on(&gfni)?, on(&plain)?)?;
        }
        Ok(())
    }

    /// On AVX2, eight bit queries should take at most 1.9 times as long as one.
    fn against_one(&mut self) -> Result<()> {
        let goal =
            if self.cpu.tier() == Tier::Avx2 { Goal::AtLeast(8.0 / 1.9) } else { Goal::None };
        let eight = self.ours("8 bit queries", self.batch(Bits, 8))?;
        let one = self.ours("1 bit query", self.batch(Bits, 1))?;
        self.compare_in(5 * self.options.samples, goal, eight, one)
    }

    /// Compares fields of other orders with GF(2^8).
    fn other_fields(&mut self) -> Result<()> {
        let goals = [
            (65_536, Goal::AtLeast(1.0 / 3.0)),
            (251, Goal::AtLeast(0.25)),
            (13, Goal::AtLeast(0.25)),
            (65_521, Goal::None),
            (243, Goal::None),
        ];
        for (order, goal) in goals {
            // GF(3^5) gets a smaller share, since it is far slower and bound by arithmetic at any size.
            let bytes = self.options.share_bytes / if order == 243 { 16 } else { 1 };
            let rows = workload::share(&Field::new(order)?, bytes, ROW_BYTES)?;
            let ours = self.ours(rows.field(), Batch::new(&rows, Elements, QUERIES))?;
            let gf256 = self.ours("gf256", self.batch(Elements, QUERIES))?;
            self.compare(goal, ours, gf256)?;
        }
        Ok(())
    }

    /// Compares two threads with two processes, which share nothing but the machine.
    fn two_threads(&mut self) -> Result<()> {
        for (coefficients, queries) in [(Elements, QUERIES), (Bits, 256)] {
            let batch = self.batch(coefficients, queries);
            let workers = processes::pair(self.options.program, &batch)?;
            let processes = Contestant::new("two processes", &batch, workers);
            let name = format!("two threads, {queries} {coefficients} queries");
            let threads = Contestant::on(name, &Device::Cpu(Cpu::new(2)?), batch)?;
            self.compare(Goal::AtLeast(0.85), threads, processes)?;
        }
        Ok(())
    }

    /// Compares products with their check. The engine records both times, for the same products.
    fn check(&mut self) -> Result<()> {
        let engine = Engine::new(self.rows.clone(), &Device::Cpu(self.cpu.clone()), Verify::Digest);
        for (coefficients, goal) in [(Elements, Goal::AtMost(0.1)), (Bits, Goal::None)] {
            let batch = self.batch(coefficients, QUERIES);
            let mut products = Vec::new();
            let mut checks = Vec::new();
            for _ in 0..self.options.samples {
                let before = engine.health();
                engine.multiply(batch.form, &batch.queries())?;
                let after = engine.health();
                ensure!(after.check_failures == 0, "a product failed its check");
                products.push((after.product_time - before.product_time).as_secs_f64());
                checks.push((after.check_time - before.check_time).as_secs_f64());
            }

            let name = format!("{QUERIES} {coefficients} queries");
            let products = Performance::new(name, batch.work(), Timing::of(products));
            let checks = Performance::new("their check".into(), batch.work(), Timing::of(checks));
            self.comparisons.push(Comparison::new(products, checks, goal));
        }
        Ok(())
    }

    /// Ten times the share should take at most eleven times as long.
    fn scaling(&mut self) -> Result<()> {
        let rows = workload::share(self.rows.field(), 10 * self.options.share_bytes, ROW_BYTES)?;
        let large = self.ours("ten times the share", Batch::new(&rows, Elements, QUERIES))?;
        let small = self.ours("the share", self.batch(Elements, QUERIES))?;
        self.compare(Goal::AtLeast(10.0 / 11.0), large, small)
    }

    /// Shows each of this processor's slower tiers beside its best.
    fn other_tiers(&mut self) -> Result<()> {
        for tier in Tier::supported().skip(1) {
            let device = Device::Cpu(self.cpu.clone().with_tier(tier)?);
            for coefficients in [Elements, Bits] {
                let name = format!("{tier}, {coefficients}");
                let slower = Contestant::on(name, &device, self.batch(coefficients, QUERIES))?;
                let best = self.ours(self.cpu.tier(), self.batch(coefficients, QUERIES))?;
                self.compare(Goal::None, slower, best)?;
            }
        }
        Ok(())
    }

    /// Compares the best tier with the reference, which is slow enough to be timed only once.
    fn against_reference(&mut self) -> Result<()> {
        let reference =
            Contestant::on("the reference", &Device::Reference, self.batch(Elements, QUERIES))?;
        let ours = self.ours("gf256", self.batch(Elements, QUERIES))?;
        self.compare_in(1, Goal::AtLeast(20.0), ours, reference)
    }

    /// Compares the engine's shader with a plain one, if there is a GPU.
    fn shader(&mut self) -> Result<()> {
        let Some(gpu) = self.options.gpu.clone() else { return Ok(()) };
        let batch = self.batch(Elements, QUERIES);
        let baseline = gpu_baseline::load(self.rows.clone())?;
        let expected = measure::witness(&batch, None)?;
        let mut ours =
            Contestant::on("the shader", &Device::Gpu(gpu), self.batch(Elements, QUERIES))?;

        // Each side's first product goes untimed, since it compiles the shader.
        (ours.run)()?;
        measure::product(baseline.as_ref(), &self.batch(Elements, 1))?;

        let run = measure::checked(baseline.as_ref(), &batch, &expected);
        let plain = Contestant::new("a log-table shader", &batch, run);
        self.compare_in(1, Goal::AtLeast(25.0), ours, plain)
    }
}
