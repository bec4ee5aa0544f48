//! From rates to a decision: whole lookups a second on a table of some size, and what bounds them.

use std::fmt;

use anyhow::Result;
use pirx::{
    engine::{Cpu, Device},
    field::Field,
};
use serde::Serialize;

use super::Options;
use crate::{
    points::{self, CARD_BATCH},
    workload,
};

/// As in a compact table of 100-byte records on `replica:n=2`, where a lookup is one point query on each row.
const ROW_BYTES: usize = 704;
const CPU_BATCH: usize = 256;
/// The bus is the bound if that takes this part of a real product's time.
const BUS_BOUND: f64 = 0.8;

#[derive(Serialize)]
pub(super) struct Verdict {
    table_bytes: usize,
    /// The share that was timed, from which the rest is scaled.
    timed_bytes: usize,
    threads: usize,
    cpu_lookups_per_second: f64,
    /// Only for hardware: a software adapter says nothing of a card.
    gpu: Option<Advice>,
}

#[derive(Debug, PartialEq, Serialize)]
struct Advice {
    lookups_per_second: f64,
    bound: &'static str,
    /// The cores that would keep up with the card, and the lookups a second then.
    cores_to_keep_up: usize,
    ceiling: f64,
}

impl Advice {
    /// From the seconds for each lookup: of the card's product, of the bus alone, and of one core's
    /// expansion and check. A server overlaps the first with the last.
    fn new(product: f64, bus: f64, host: f64, threads: usize) -> Self {
        let hosts = host / threads as f64;
        let bound = match () {
            () if hosts > product => "the host's cores",
            () if bus >= BUS_BOUND * product => "the bus",
            () => "the card",
        };
        let cores_to_keep_up = (host / product).ceil() as usize;
        Self {
            lookups_per_second: 1.0 / product.max(hosts),
            bound,
            cores_to_keep_up,
            ceiling: 1.0 / product,
        }
    }
}

pub(super) fn run(options: &Options) -> Result<Verdict> {
    let table_bytes = options.table_bytes.max(ROW_BYTES);
    let threads = options.cpu.threads();
    let largest = options.share_bytes.iter().copied().max().unwrap_or(table_bytes);
    let rows = workload::share(&Field::default(), largest.min(table_bytes), ROW_BYTES)?;
    let scale = table_bytes as f64 / rows.bytes().len() as f64;
    let samples = options.samples;

    let on_cpu = points::time(&rows, &Device::Cpu(options.cpu.clone()), CPU_BATCH, samples)?;
    let mut verdict = Verdict {
        table_bytes,
        timed_bytes: rows.bytes().len(),
        threads,
        cpu_lookups_per_second: 1.0 / (scale * (on_cpu.product + on_cpu.host)),
        gpu: None,
    };
    if let Some(gpu) = options.gpu.as_ref().filter(|gpu| !gpu.is_software()) {
        let card = Device::Gpu(gpu.clone());
        let product = points::time(&rows, &card, CARD_BATCH, samples)?.product;
        let bus = points::time_bus(&rows, &card, CARD_BATCH, samples)?;
        let one_core = Cpu::new(1)?.with_tier(options.cpu.tier())?;
        let host = points::time(&rows, &Device::Cpu(one_core), CARD_BATCH, samples)?.host;
        verdict.gpu = Some(Advice::new(scale * product, scale * bus, scale * host, threads));
    }
    Ok(verdict)
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { threads, cpu_lookups_per_second: cpu, .. } = self;
        let [table, timed] = [self.table_bytes, self.timed_bytes].map(|bytes| bytes as f64 / 1e6);
        writeln!(
            f,
            "For a compact table of {table:.0} MB on replica:n=2, scaled from {timed:.0} MB, with expansion and check:"
        )?;
        writeln!(f, "  {cpu:.0} lookups a second on the CPU, with --threads {threads}.")?;
        let Some(Advice { lookups_per_second, bound, cores_to_keep_up, ceiling }) = &self.gpu
        else {
            return Ok(());
        };
        writeln!(
            f,
            "  {lookups_per_second:.0} on the GPU, if the table fits its memory. The bound is {bound}."
        )?;
        if cores_to_keep_up > threads {
            writeln!(f, "  {cores_to_keep_up} cores would lift that to {ceiling:.0}.")?;
        } else {
            writeln!(f, "  More cores would not lift that: {cores_to_keep_up} would do.")?;
        }
        writeln!(
            f,
            "  pirx bench card measures a real server, on a table that is built with --tune rate."
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_of_card_bus_and_host_is_named() {
        let advice = |lookups_per_second, bound| Advice {
            lookups_per_second,
            bound,
            cores_to_keep_up: 6,
            ceiling: 8.0,
        };
        assert_eq!(Advice::new(0.125, 0.01, 0.75, 3), advice(4.0, "the host's cores"));
        assert_eq!(Advice::new(0.125, 0.01, 0.75, 6), advice(8.0, "the card"));
        assert_eq!(Advice::new(0.125, 0.12, 0.75, 8), advice(8.0, "the bus"));
    }
}
