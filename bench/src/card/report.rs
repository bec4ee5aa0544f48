//! What the card's benchmark found, for people and as JSON. It names no path and no host, so it can go in a bug report.

use std::fmt;

use serde::Serialize;

use super::bound::Ceilings;
use crate::{machine::Machine, measure::Timing, table};

/// A figure is unsteady if its runs differ by more than this part of the least.
const STEADY: f64 = 0.2;

#[derive(Serialize)]
pub struct Report {
    /// The version of pirx.
    pub(super) version: &'static str,
    pub(super) machine: Machine,
    pub(super) kernels: Kernels,
    pub(super) table: Table,
    pub(super) connections: usize,
    pub(super) loads: Vec<Load>,
    /// The bytes of the share that the GPU's server had on the card.
    pub(super) resident_bytes: u64,
    /// The products that failed on the card under load, and that the CPU computed again.
    pub(super) failed_products: u64,
    pub(super) ceilings: Ceilings,
}

#[derive(Serialize)]
pub(super) struct Kernels {
    pub checked: usize,
    /// Each that does not match the reference, and how.
    pub wrong: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Table {
    pub records: u64,
    pub share_bytes: u64,
    pub row_bytes: usize,
    /// What one server sends for one lookup.
    pub reply_bytes: usize,
}

/// One backend under one size of request.
#[derive(Serialize)]
pub(super) struct Load {
    pub backend: &'static str,
    pub keys_a_request: usize,
    pub lookups_per_second: Figure,
    pub median_ms: Figure,
    pub p99_ms: Figure,
    pub mean_batch: f64,
    /// For each lookup, where the system tells.
    pub server_cpu_seconds: Option<f64>,
}

/// What several runs measured.
#[derive(Serialize)]
pub(super) struct Figure {
    pub median: f64,
    runs: Vec<f64>,
    unsteady: bool,
}

impl Figure {
    pub fn of(runs: impl Iterator<Item = f64>) -> Self {
        let runs: Vec<_> = runs.collect();
        let range = Timing::of(runs.clone());
        Self {
            median: range.median,
            runs,
            unsteady: range.slowest > (1.0 + STEADY) * range.fastest,
        }
    }

    /// The median with `decimals` decimals, and a star if it is unsteady.
    fn cell(&self, decimals: usize) -> String {
        format!("{:.decimals$}{}", self.median, if self.unsteady { '*' } else { ' ' })
    }
}

impl Report {
    /// Whether every kernel and every product on the card was right.
    pub fn is_sound(&self) -> bool {
        self.kernels.wrong.is_empty() && self.failed_products == 0
    }

    fn write_kernels(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Kernels { checked, wrong } = &self.kernels;
        writeln!(f, "{} of {checked} kernels match the reference.", checked - wrong.len())?;
        for kernel in wrong {
            writeln!(f, "  WRONG, and never used: {kernel}")?;
        }
        Ok(())
    }

    fn write_loads(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Table { records, share_bytes, row_bytes, .. } = self.table;
        let megabytes = share_bytes as f64 / 1e6;
        writeln!(
            f,
            "{records} records: a share of {megabytes:.0} MB in rows of {row_bytes} bytes, asked from {} connections.\n",
            self.connections
        )?;
        let line = |load: &Load| {
            let cpu = load
                .server_cpu_seconds
                .map_or("?".into(), |seconds| format!("{:.0}", 1e6 * seconds));
            format!(
                "{}|{}|{}|{}|{}|{:.0}|{cpu}",
                load.backend,
                load.keys_a_request,
                load.lookups_per_second.cell(0),
                load.median_ms.cell(1),
                load.p99_ms.cell(1),
                load.mean_batch,
            )
        };
        let head = "backend|keys a request|lookups/s |median ms |p99 ms |batch|CPU µs a lookup";
        table::write_lines(f, head, self.loads.iter().map(line), 1)?;
        let mut figures = self
            .loads
            .iter()
            .flat_map(|load| [&load.lookups_per_second, &load.median_ms, &load.p99_ms]);
        if figures.any(|figure| figure.unsteady) {
            writeln!(f, "* Its runs differ by over a fifth: try again on a quieter machine.")?;
        }
        writeln!(
            f,
            "\nMemory on the card: {:.0} MB of the share, and working buffers.",
            self.resident_bytes as f64 / 1e6
        )?;
        if self.failed_products > 0 {
            writeln!(
                f,
                "{} products FAILED on the card, so the CPU did some of its work.",
                self.failed_products
            )?;
        }
        Ok(())
    }

    fn write_ceilings(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Ceilings { bound, card, bus, cores, network, network_bits_per_second } = &self.ceilings;
        let cores = cores.map_or("?".into(), |cores| format!("{cores:.0}"));
        let lines = [
            format!("card|the products of full batches|{card:.0}"),
            format!("bus|their uploads|{bus:.0}"),
            format!(
                "cores|all {} of them, at the GPU server's CPU for a lookup|{cores}",
                self.machine.cores
            ),
            format!("network|calculated for {} Gbit/s|{network:.0}", network_bits_per_second / 1e9),
        ];
        table::write_lines(f, "ceiling|from|lookups/s", lines.into_iter(), 2)?;
        writeln!(
            f,
            "\nThe bound is the {bound}. The clients ran on these same cores, and took some of them."
        )?;
        if self.machine.software_adapter {
            writeln!(f, "This adapter is software, so its card and bus are those cores too.")?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.machine)?;
        self.write_kernels(f)?;
        self.write_loads(f)?;
        writeln!(f)?;
        self.write_ceilings(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_is_starred_if_its_runs_differ_by_over_a_fifth() {
        assert_eq!(Figure::of([100.0, 119.0, 110.0].into_iter()).cell(0), "110 ");
        assert_eq!(Figure::of([100.0, 121.0, 110.0].into_iter()).cell(0), "110*");
    }
}
