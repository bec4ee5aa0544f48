//! GPU against CPU against the reference, over fields, batch sizes and share sizes.

mod chart;
mod products;
mod report;
mod verdict;

use std::sync::Arc;

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    engine::{Cpu, Device, Gpu, Rows},
    field::{Coefficients, Field},
};
pub use report::Report;
use report::{Measurement, Point, Series};

use crate::{
    Progress,
    machine::Machine,
    measure,
    workload::{self, Batch},
};

/// The most memory that a batch's queries and answers may take.
const MAX_BATCH_BYTES: usize = 4 << 30;

/// Takes the next lines of a report.
pub type Print<'a> = &'a dyn Fn(&str) -> std::io::Result<()>;

pub struct Options {
    pub fields: Vec<Field>,
    pub coefficients: Vec<Coefficients>,
    pub share_bytes: Vec<usize>,
    pub row_bytes: usize,
    pub queries: Vec<usize>,
    pub cpu: Cpu,
    pub gpu: Option<Gpu>,
    pub samples: usize,
    /// The reference and the GPU sit out a product that would take them more seconds than this.
    pub patience: f64,
    /// Whether to time the matrix products over extension fields.
    pub products: bool,
    /// The size of the table whose lookups a second the report ends with.
    pub table_bytes: usize,
}

/// Times every product that `options` asks for. `print` gets the table of results, a line or a few at a time.
pub fn run(options: &Options, progress: Progress, print: Print) -> Result<Report> {
    let sizes = options.share_bytes.iter().copied().sorted().dedup().collect_vec();
    let queries = options.queries.iter().copied().sorted().dedup().collect_vec();
    ensure!(
        options.samples > 0 && !queries.contains(&0),
        "samples and batch sizes must be at least 1"
    );
    let per_query = 2 * sizes.last().unwrap_or(&0) / options.row_bytes.max(1) + options.row_bytes;
    ensure!(
        per_query.saturating_mul(*queries.last().unwrap_or(&0)) <= MAX_BATCH_BYTES,
        "the largest batch would take more than the limit of 4 GiB: ask for fewer queries"
    );
    let devices = [Device::Reference, Device::Cpu(options.cpu.clone())].into_iter();
    let devices = devices.chain(options.gpu.clone().map(Device::Gpu)).collect_vec();

    // Bit queries are the same work in every field of characteristic 2, so the first stands for all.
    let first_binary = options.fields.iter().find(|field| field.characteristic() == 2);
    let kinds = options.fields.iter().cartesian_product(&options.coefficients);
    let kinds = kinds
        .filter(|&(field, &coefficients)| {
            coefficients == Coefficients::Field
                || options.coefficients.len() == 1
                || Some(field) == first_binary
        })
        .collect_vec();

    let machine = Machine::new(&options.cpu, options.gpu.as_ref());
    print(&report::opening(&machine))?;
    let mut series = Vec::new();
    let steps = kinds.len() * sizes.len() * queries.len();
    for (field, &coefficients) in kinds {
        let mut sweep = Sweep {
            options,
            devices: &devices,
            coefficients,
            print,
            rates: vec![None; devices.len()],
        };
        for &bytes in &sizes {
            let rows = workload::share(field, bytes, options.row_bytes)?;
            let done = series.len() * queries.len();
            let step = |index| progress(&format!("{field}, {coefficients}"), done + index, steps);
            series.push(sweep.series(&rows, &queries, step)?);
        }
    }
    let products = if options.products {
        progress("matrix products", steps, steps);
        products::run(&devices, options.samples)?
    } else {
        Default::default()
    };
    progress("whole lookups", steps, steps);
    Ok(Report::new(machine, options, series, products, verdict::run(options)?))
}

/// One field and one kind of coefficient, on ever larger products.
struct Sweep<'a> {
    options: &'a Options,
    devices: &'a [Device],
    coefficients: Coefficients,
    print: Print<'a>,
    /// Each device's best rate so far.
    rates: Vec<Option<f64>>,
}

impl Sweep<'_> {
    fn series(
        &mut self,
        rows: &Arc<Rows>,
        queries: &[usize],
        step: impl Fn(usize),
    ) -> Result<Series> {
        let backends: Vec<_> =
            self.devices.iter().map(|device| device.load(rows.clone())).try_collect()?;
        let mut series = Series::new(rows, self.coefficients);
        for (index, &count) in queries.iter().enumerate() {
            step(index);
            let batch = Batch::new(rows, self.coefficients, count);
            let expected = measure::witness(&batch, Some(self.options.cpu.tier()))?;
            let patient = |&i: &usize| {
                self.devices[i].kind() == "cpu"
                    || self.rates[i].is_none_or(|rate| batch.work() / rate <= self.options.patience)
            };
            let entered = (0..backends.len()).filter(patient).collect_vec();
            let run = |&i: &usize| measure::checked(&*backends[i], &batch, &expected);
            // The first run on a GPU compiles shaders.
            entered
                .iter()
                .filter(|&&i| self.devices[i].kind() == "gpu")
                .try_for_each(|i| run(i)().map(drop))?;
            let timings = measure::race(entered.iter().map(run).collect(), self.options.samples)?;

            let mut point = Point { queries: count, backends: Default::default() };
            for (i, timing) in entered.into_iter().zip(timings) {
                let measurement = Measurement::new(&batch, timing);
                self.rates[i] = Some(measurement.gb_per_second.max(self.rates[i].unwrap_or(0.0)));
                point.backends.insert(self.devices[i].kind(), measurement);
            }
            (self.print)(&series.line(&point))?;
            series.push(point);
        }
        Ok(series)
    }
}
