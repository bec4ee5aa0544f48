//! From rates to a decision: whole lookups a second on a table of some size, and what bounds them.

use std::{fmt, sync::Arc};

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    engine::{Cpu, Device, Engine, Rows, Verify},
    field::{Coefficients, Field, Form},
    internal::EngineExt,
    internal::query::{Encoding, Kind, point::key_pair},
};
use serde::Serialize;

use super::Options;
use crate::{measure::Timing, workload};

/// As in a compact table of 100-byte records on `replica:n=2`, where a lookup is one point query on each row.
const ROW_BYTES: usize = 704;
const QUERIES: usize = 256;
/// On rows this short a card has next to nothing to compute, so a product's time is that of moving its queries.
const THIN_ROW_BYTES: usize = 16;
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
    let scale = table_bytes as f64 / rows.bytes().len() as f64 / QUERIES as f64;
    let each = |rows: &Arc<Rows>, device| {
        Ok::<_, anyhow::Error>(time(rows, &device, options.samples)?.map(|seconds| seconds * scale))
    };

    let [product, host] = each(&rows, Device::Cpu(options.cpu.clone()))?;
    let mut verdict = Verdict {
        table_bytes,
        timed_bytes: rows.bytes().len(),
        threads,
        cpu_lookups_per_second: 1.0 / (product + host),
        gpu: None,
    };
    if let Some(gpu) = options.gpu.as_ref().filter(|gpu| !gpu.is_software()) {
        let thin = workload::share(rows.field(), rows.count() * THIN_ROW_BYTES, THIN_ROW_BYTES)?;
        let [product, _] = each(&rows, Device::Gpu(gpu.clone()))?;
        let [bus, _] = each(&thin, Device::Gpu(gpu.clone()))?;
        let [_, host] = each(&rows, Device::Cpu(Cpu::new(1)?))?;
        verdict.gpu = Some(Advice::new(product, bus, host, threads));
    }
    Ok(verdict)
}

/// The median seconds of a batch's product, and of its expansion and check.
fn time(rows: &Arc<Rows>, device: &Device, samples: usize) -> Result<[f64; 2]> {
    let key = |query: usize| {
        let [key, _] = key_pair(rows.count(), query % rows.count(), [[query as u8; 16], [7; 16]]);
        // The mark of a word's one symbol.
        [key, vec![1]].concat()
    };
    let keys = (0..QUERIES).map(key).collect_vec();
    let kind = Kind::Point { terms: 1 };
    let cut = Encoding { kind, ..Form::new(Coefficients::Bits, 1).into() }.cut(1);
    let engine = Engine::new(rows.clone(), device, Verify::Digest);
    let mut times = Vec::new();
    for _ in 0..=samples {
        engine.answer(cut, &keys.iter().map(|key| (kind, &key[..])).collect_vec())?;
        let health = engine.health();
        ensure!(
            health.check_failures + health.device_failures == 0,
            "a product on {device} failed"
        );
        times.push([health.product_time, health.expansion_time + health.check_time]);
    }
    // The first batch is left out, since a GPU compiles its shaders in it.
    Ok([0, 1].map(|part| {
        Timing::of(
            times.windows(2).map(|pair| (pair[1][part] - pair[0][part]).as_secs_f64()).collect(),
        )
        .median
    }))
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
        match cores_to_keep_up > threads {
            true => writeln!(f, "  {cores_to_keep_up} cores would lift that to {ceiling:.0}."),
            false => writeln!(f, "  More cores would not lift that: {cores_to_keep_up} would do."),
        }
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

    #[test]
    fn point_queries_are_timed_in_both_parts() {
        let rows = workload::share(&Field::default(), 100_000, ROW_BYTES).unwrap();
        assert!(
            time(&rows, &Device::Cpu(Cpu::default()), 1)
                .unwrap()
                .iter()
                .all(|&seconds| seconds > 0.0)
        );
    }
}
