//! The codes that meet given needs with the fewest operators, side by side.

use std::io::{self, Write};

use itertools::Itertools;

use super::report::Report;
use crate::terminal::{count, size};

/// The dimensions of the codes to compare: how many shares together hold the table.
pub const DIMENSIONS: [usize; 5] = [1, 2, 3, 4, 8];

/// The description of the shortest MDS code of `dimension` on which lookups hide from `collude`
/// servers and outlast `tolerate` faulty ones, and its number of servers.
pub fn shortest(dimension: usize, collude: usize, tolerate: usize) -> (String, usize) {
    let servers = dimension.saturating_add(collude).saturating_add(tolerate);
    (
        if dimension == 1 {
            format!("replica:n={servers}")
        } else {
            format!("rs:n={servers},k={dimension}")
        },
        servers,
    )
}

pub fn write(out: &mut impl Write, reports: &[Report]) -> io::Result<()> {
    let Report { workload, rate, limit, size: bytes, .. } = &reports[0];
    let collude = workload.collude;
    let tolerate = workload.tolerate;
    writeln!(
        out,
        "For {}, private against {}, with {tolerate} faulty, at {rate} lookups a second:\n",
        size(*bytes),
        count(collude, "server")
    )?;
    let row = |report: &Report| {
        let offer = report.default_offer()?;
        Some([
            report.code.to_string(),
            report.code.servers().to_string(),
            size(report.share_bytes()).to_string(),
            size(report.share_bytes() * report.code.servers() as u64).to_string(),
            size(offer.bytes_up + offer.bytes_down).to_string(),
            format!("{:.1}", report.cores()?),
        ])
    };
    let header = ["Code", "Operators", "Each stores", "All store", "A lookup", "Cores each"]
        .map(String::from);
    super::write_table(
        out,
        &[header].into_iter().chain(reports.iter().filter_map(row)).collect_vec(),
    )?;
    writeln!(
        out,
        "\nCores are calculated, for a CPU with GFNI. Build with --code, --layout compact and --collude {collude}."
    )?;
    limit.iter().try_for_each(|limit| writeln!(out, "{limit}."))
}
