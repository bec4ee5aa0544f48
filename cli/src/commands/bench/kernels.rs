//! The benchmarks that time products in this process, with no server.

use std::{env, path::PathBuf};

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pirx::{
    engine::{Cpu, Gpu, Tier},
    field::{Coefficients, Field},
};
use pirx_bench::{engine, targets};

use super::{
    mib,
    output::{Steps, Style, print_results, report, save},
};
use crate::{terminal, values};

#[derive(clap::Args)]
pub struct EngineArgs {
    /// The fields [default: gf256,gf65536,gf251, and then the matrix products]
    #[arg(long, value_delimiter = ',')]
    field: Vec<Field>,
    /// Time the matrix products over extension fields, though --field is given.
    #[arg(long)]
    products: bool,
    /// End with the lookups a second on a table of this size, and what bounds them.
    #[arg(long, value_name = "BYTES", default_value = "1GB")]
    table: values::Size,
    /// The kinds of query. With both, bits run on the first field of characteristic 2.
    #[arg(long, value_delimiter = ',', default_value = "field,bits")]
    #[arg(value_parser = PossibleValuesParser::new(["field", "bits"]).map(coefficients))]
    coefficients: Vec<Coefficients>,
    /// The batch sizes.
    #[arg(long, value_delimiter = ',', default_value = "1,8,64,256")]
    queries: Vec<usize>,
    /// The share sizes, in MiB.
    #[arg(long, value_delimiter = ',', default_value = "4,256", value_parser = mib)]
    mib: Vec<usize>,
    /// The length of a row.
    #[arg(long, value_name = "BYTES", default_value_t = 4096)]
    row_bytes: usize,
    /// The CPU's threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The CPU's instruction set, for the product, its check and the expansion of keys, apart from AES:
    /// avx512, avx2-gfni, avx2 or portable [default: the best it has]
    #[arg(long)]
    tier: Option<Tier>,
    #[command(flatten)]
    adapter: Adapter,
    /// The runs of each product.
    #[arg(long, value_name = "N", default_value_t = 3)]
    samples: usize,
    /// Leave out a product that would take the reference or the GPU longer than this.
    #[arg(long, value_name = "SECONDS", default_value_t = 3.0)]
    patience: f64,
    /// Also draw the results, as SVG.
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

#[derive(clap::Args)]
struct Adapter {
    /// The GPU adapter, by number or part of its name [default: the best, software included]
    #[arg(long)]
    adapter: Option<String>,
    /// Leave the GPU out.
    #[arg(long, conflicts_with = "adapter")]
    no_gpu: bool,
}

/// Measure the kernels against their targets, and against ISA-L and M4RI if built with them.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx bench targets --no-gpu")]
pub struct Targets {
    /// The share's size, in MiB. One row takes eleven times as much memory.
    #[arg(long, default_value = "256", value_parser = mib)]
    mib: usize,
    /// The runs of each product.
    #[arg(long, value_name = "N", default_value_t = 7)]
    samples: usize,
    #[command(flatten)]
    adapter: Adapter,
}

impl EngineArgs {
    pub fn run(self, style: Style) -> Result<()> {
        let cpu = self.threads.map_or_else(|| Ok(Cpu::default()), Cpu::new)?;
        let tier = self.tier.unwrap_or(cpu.tier());
        let options = engine::Options {
            products: self.products || self.field.is_empty(),
            fields: if self.field.is_empty() {
                [256, 65_536, 251].into_iter().map(Field::new).collect::<Result<_, _>>()?
            } else {
                self.field
            },
            table_bytes: self.table.0,
            coefficients: self.coefficients,
            share_bytes: self.mib,
            row_bytes: self.row_bytes,
            queries: self.queries,
            cpu: cpu.with_tier(tier)?,
            gpu: self.adapter.open()?,
            samples: self.samples,
            patience: self.patience,
        };
        let steps = Steps::new();
        let print = |lines: &str| if style == Style::Json { Ok(()) } else { steps.print(lines) };
        let results =
            engine::run(&options, &|step, done, all| steps.begin(step, done, all), &print)?;
        drop(steps);
        print_results(style, &results)?;
        if let Some(path) = self.chart {
            save(&path, &results.chart()?)?;
        }
        Ok(())
    }
}

impl Targets {
    pub fn run(self, style: Style) -> Result<()> {
        let options = targets::Options {
            program: &env::current_exe()?,
            share_bytes: self.mib,
            samples: self.samples,
            gpu: self.adapter.open()?,
        };
        report(style, |progress| targets::run(&options, progress)).map(drop)
    }
}

impl Adapter {
    fn open(&self) -> Result<Option<Gpu>> {
        Ok(match self.adapter.as_deref() {
            _ if self.no_gpu => None,
            None => Gpu::open(None).inspect_err(|cause| terminal::note(cause)).ok(),
            named => Some(Gpu::open(named)?),
        })
    }
}

fn coefficients(name: String) -> Coefficients {
    if name == "bits" { Coefficients::Bits } else { Coefficients::Field }
}
