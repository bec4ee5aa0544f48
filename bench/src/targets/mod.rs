//! The engine against its targets: each a ratio of two rates from one run.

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
use report::{Comparison, Goal, Side};

use crate::{
    Progress, gpu_baseline,
    machine::Machine,
    measure::{self, Run},
    workload::{self, Batch},
};

const ROW_BYTES: usize = 4096;
/// The batch size wherever a target names none.
const QUERIES: usize = 64;

pub struct Options<'a> {
    /// The `pirx` program, whose `bench worker` is a separate process to compare threads with.
    pub program: &'a Path,
    pub share_bytes: usize,
    pub samples: usize,
    pub gpu: Option<Gpu>,
}

pub fn run(options: &Options, progress: Progress) -> Result<Report> {
    ensure!(options.samples > 0, "there must be at least one sample");
    ensure!(
        options.share_bytes.is_multiple_of(1 << 20) && options.share_bytes > 0,
        "the share must be a whole number of MiB"
    );
    let rows = workload::share(&Field::default(), options.share_bytes, ROW_BYTES)?;
    let mut suite = Suite { options, rows, cpu: Cpu::new(1)?, comparisons: Vec::new() };
    type Step<'a> = fn(&mut Suite<'a>) -> Result<()>;
    let steps: &[(&str, Step)] = &[
        #[cfg(feature = "peers")]
        ("ISA-L", Suite::against_isal),
        #[cfg(feature = "peers")]
        ("M4RI", Suite::against_m4ri),
        ("one query", Suite::against_reading),
        ("short rows", Suite::short_rows),
        ("GFNI on 256 bits", Suite::narrow_gfni),
        ("eight queries", Suite::against_one),
        ("other fields", Suite::other_fields),
        ("two threads", Suite::two_threads),
        ("the check", Suite::check),
        ("ten times the share", Suite::scaling),
        ("other tiers", Suite::other_tiers),
        ("the reference", Suite::against_reference),
        ("the shader", Suite::shader),
    ];
    for (done, (name, step)) in steps.iter().enumerate() {
        progress(name, done, steps.len());
        step(&mut suite)?;
    }
    let machine = Machine::new(&suite.cpu, options.gpu.as_ref());
    Ok(Report { machine, share_bytes: options.share_bytes, comparisons: suite.comparisons })
}

struct Suite<'a> {
    options: &'a Options<'a>,
    /// The share over GF(2^8).
    rows: Arc<Rows>,
    /// One thread of the best tier.
    cpu: Cpu,
    comparisons: Vec<Comparison>,
}

/// One side of a comparison: its name, its work in GB, and how to run it.
struct Entry<'a>(String, f64, Run<'a>);

impl Entry<'_> {
    /// Products on a device, each compared with the answers of another kernel.
    fn on(name: impl ToString, device: &Device, batch: Batch) -> Result<Self> {
        let tier = if let Device::Cpu(cpu) = device { Some(cpu.tier()) } else { None };
        let expected = measure::witness(&batch, tier)?;
        let backend = device.load(batch.rows.clone())?;
        let work = batch.work();
        Ok(Self(
            name.to_string(),
            work,
            Box::new(move || measure::checked(&*backend, &batch, &expected)()),
        ))
    }
}

impl Suite<'_> {
    fn batch(&self, coefficients: Coefficients, queries: usize) -> Batch {
        Batch::new(&self.rows, coefficients, queries)
    }

    fn ours(&self, name: impl ToString, batch: Batch) -> Result<Entry<'static>> {
        Entry::on(name, &Device::Cpu(self.cpu.clone()), batch)
    }

    fn compare(&mut self, goal: Goal, ours: Entry, other: Entry) -> Result<()> {
        self.compare_in(self.options.samples, goal, ours, other)
    }

    fn compare_in(&mut self, samples: usize, goal: Goal, ours: Entry, other: Entry) -> Result<()> {
        let timings = measure::race(vec![ours.2, other.2], samples)?;
        let sides =
            [Side::new(ours.0, ours.1, timings[0]), Side::new(other.0, other.1, timings[1])];
        self.comparisons.push(Comparison::new(sides, goal));
        Ok(())
    }

    fn against_reading(&mut self) -> Result<()> {
        [Elements, Bits].into_iter().try_for_each(|coefficients| {
            self.lone(0.7, format!("1 {coefficients} query"), self.batch(coefficients, 1))
        })
    }

    /// One query should reach this part of the rate at which its share can be read.
    fn lone(&mut self, goal: f64, name: String, batch: Batch) -> Result<()> {
        let rows = batch.rows.clone();
        let read = Box::new(move || {
            let start = Instant::now();
            black_box(measure::read(black_box(rows.bytes())));
            Ok(start.elapsed().as_secs_f64())
        });
        let reading = Entry("reading the share".into(), batch.work(), read);
        self.compare_in(
            5 * self.options.samples,
            Goal::AtLeast(goal),
            self.ours(name, batch)?,
            reading,
        )
    }

    /// Compares products on the short rows of compact tables with reading the share, and with rows of 4 KiB.
    fn short_rows(&mut self) -> Result<()> {
        for row_bytes in [192, 320, 416, 448, 704] {
            let rows = workload::share(self.rows.field(), self.options.share_bytes, row_bytes)?;
            self.lone(
                1.0,
                format!("1 bit query, rows of {row_bytes}"),
                Batch::new(&rows, Bits, 1),
            )?;
            let short = self.ours(
                format!("256 bit queries, rows of {row_bytes}"),
                Batch::new(&rows, Bits, 256),
            )?;
            self.compare(
                Goal::AtLeast(0.85),
                short,
                self.ours("rows of 4 KiB", self.batch(Bits, 256))?,
            )?;
        }
        Ok(())
    }

    fn narrow_gfni(&mut self) -> Result<()> {
        let [Ok(gfni), Ok(plain)] =
            [Tier::Avx2Gfni, Tier::Avx2].map(|tier| self.cpu.clone().with_tier(tier))
        else {
            return Ok(());
        };
        for (coefficients, queries) in [(Bits, 256), (Elements, QUERIES)] {
            let [ours, other] = [&gfni, &plain].map(|cpu| {
                let name = format!("{}, {queries} {coefficients} queries", cpu.tier());
                Entry::on(name, &Device::Cpu(cpu.clone()), self.batch(coefficients, queries))
            });
            self.compare(Goal::AtLeast(1.5), ours?, other?)?;
        }
        Ok(())
    }

    /// Eight should take at most 1.9 times as long as one.
    fn against_one(&mut self) -> Result<()> {
        let goal =
            if self.cpu.tier() == Tier::Avx2 { Goal::AtLeast(8.0 / 1.9) } else { Goal::None };
        let [eight, one] = [("8 bit queries", 8), ("1 bit query", 1)]
            .map(|(name, count)| self.ours(name, self.batch(Bits, count)));
        self.compare_in(5 * self.options.samples, goal, eight?, one?)
    }

    fn other_fields(&mut self) -> Result<()> {
        let quarter = Goal::AtLeast(0.25);
        let goals = [(65_536, Goal::AtLeast(1.0 / 3.0)), (251, quarter), (13, quarter)];
        for (order, goal) in goals.into_iter().chain([(65_521, Goal::None), (243, Goal::None)]) {
            // GF(3^5) is far slower, and bound by arithmetic at any size.
            let bytes = self.options.share_bytes / if order == 243 { 16 } else { 1 };
            let rows = workload::share(&Field::new(order)?, bytes, ROW_BYTES)?;
            let ours = self.ours(rows.field(), Batch::new(&rows, Elements, QUERIES))?;
            self.compare(goal, ours, self.ours("gf256", self.batch(Elements, QUERIES))?)?;
        }
        Ok(())
    }

    fn two_threads(&mut self) -> Result<()> {
        for (coefficients, queries) in [(Elements, QUERIES), (Bits, 256)] {
            let batch = self.batch(coefficients, queries);
            let apart = Entry(
                "two processes".into(),
                batch.work(),
                processes::pair(self.options.program, &batch)?,
            );
            let name = format!("two threads, {queries} {coefficients} queries");
            self.compare(
                Goal::AtLeast(0.85),
                Entry::on(name, &Device::Cpu(Cpu::new(2)?), batch)?,
                apart,
            )?;
        }
        Ok(())
    }

    /// Both times come from the same products, as the engine records them.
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
            let side = |name, seconds| Side::new(name, batch.work(), measure::Timing::of(seconds));
            let sides = [
                side(format!("{QUERIES} {coefficients} queries"), products),
                side("their check".into(), checks),
            ];
            self.comparisons.push(Comparison::new(sides, goal));
        }
        Ok(())
    }

    fn scaling(&mut self) -> Result<()> {
        let large = workload::share(self.rows.field(), 10 * self.options.share_bytes, ROW_BYTES)?;
        let large = self.ours("ten times the share", Batch::new(&large, Elements, QUERIES))?;
        self.compare(
            Goal::AtLeast(10.0 / 11.0),
            large,
            self.ours("the share", self.batch(Elements, QUERIES))?,
        )
    }

    fn other_tiers(&mut self) -> Result<()> {
        for tier in Tier::supported().skip(1) {
            let device = Device::Cpu(self.cpu.clone().with_tier(tier)?);
            for coefficients in [Elements, Bits] {
                let ours = Entry::on(
                    format!("{tier}, {coefficients}"),
                    &device,
                    self.batch(coefficients, QUERIES),
                )?;
                self.compare(
                    Goal::None,
                    ours,
                    self.ours(self.cpu.tier(), self.batch(coefficients, QUERIES))?,
                )?;
            }
        }
        Ok(())
    }

    fn against_reference(&mut self) -> Result<()> {
        let reference =
            Entry::on("the reference", &Device::Reference, self.batch(Elements, QUERIES))?;
        self.compare_in(
            1,
            Goal::AtLeast(20.0),
            self.ours("gf256", self.batch(Elements, QUERIES))?,
            reference,
        )
    }

    fn shader(&mut self) -> Result<()> {
        let Some(gpu) = self.options.gpu.clone() else { return Ok(()) };
        let batch = self.batch(Elements, QUERIES);
        let plain = gpu_baseline::load(self.rows.clone())?;
        let expected = measure::witness(&batch, None)?;
        let mut ours = Entry::on("the shader", &Device::Gpu(gpu), self.batch(Elements, QUERIES))?;
        // Each compiles its shader in its first product.
        ours.2()?;
        measure::product(&*plain, &self.batch(Elements, 1))?;
        let plain = Entry(
            "a log-table shader".into(),
            batch.work(),
            measure::checked(&*plain, &batch, &expected),
        );
        self.compare_in(1, Goal::AtLeast(25.0), ours, plain)
    }
}
