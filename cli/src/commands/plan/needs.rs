//! The codes that meet given needs with the fewest operators, side by side.

use std::io::{self, Write};

use anyhow::{Context, ensure};
use itertools::Itertools;
use pirx::{
    code::Code,
    scheme::{Survey, Workload},
    table::Layout,
};

use super::report::Report;
use crate::terminal::{count, size};

/// The dimensions of the codes to compare: how many shares together hold the table.
pub const DIMENSIONS: [usize; 5] = [1, 2, 3, 4, 8];

/// The description of the shortest MDS code of `dimension` on which lookups hide from `collude`
/// servers and outlast `tolerate` faulty ones, and its number of servers.
pub fn shortest(dimension: usize, collude: usize, tolerate: usize) -> (String, usize) {
    let servers = dimension.saturating_add(collude).saturating_add(tolerate);
    let description = match dimension {
        1 => format!("replica:n={servers}"),
        _ => format!("rs:n={servers},k={dimension}"),
    };
    (description, servers)
}

/// The description of the code that stores least on this many `servers`, or on the fewest that will do,
/// while lookups hide from `collude` of them and outlast `tolerate` faulty ones.
pub fn code_for(servers: Option<usize>, collude: usize, tolerate: usize) -> anyhow::Result<String> {
    let (_, fewest) = shortest(1, collude, tolerate);
    let servers = servers.unwrap_or(fewest);
    ensure!(
        servers >= fewest,
        "--servers {servers} is too few: hiding keys from {}, with {tolerate} faulty, takes {fewest}",
        count(collude, "server")
    );
    let (description, _) = shortest(1 + servers - fewest, collude, tolerate);
    Ok(description)
}

/// Fails unless lookups in a compact table on `code` can hide from `collude` servers and outlast
/// `tolerate` faulty ones.
pub fn check_tolerance(code: &Code, collude: usize, tolerate: usize) -> anyhow::Result<()> {
    // Any middling shape will do, since a scheme exists for all shapes or for none.
    let mut workload = Workload::new(1024, 512);
    workload.collude = collude;
    workload.tolerate = tolerate;
    workload.compact_parts = Some(1);
    workload.has_row_blocks = pirx::internal::has_row_blocks(code, Layout::Compact, collude);
    let scheme = Survey::new(code, workload).and_then(|survey| survey.default);
    scheme.map(drop).with_context(|| format!("--tolerate {tolerate} is too much for {code}"))
}

/// Writes a table of `reports`, of which there is at least one, and one of the same codes tuned `for_rate`.
pub fn write(out: &mut impl Write, reports: &[Report], for_rate: &[Report]) -> io::Result<()> {
    let Report { workload, rate, limit, size: bytes, .. } = &reports[0];
    let Workload { collude, tolerate, .. } = *workload;
    writeln!(
        out,
        "For {}, private against {}, with {tolerate} faulty, at {rate} lookups a second:\n",
        size(*bytes),
        count(collude, "server")
    )?;
    write_codes(out, reports)?;
    writeln!(
        out,
        "\nWith --tune rate, whose wide rows also leave a server's cores less to do beside a GPU:\n"
    )?;
    write_codes(out, for_rate)?;
    writeln!(out, "\nCores are calculated, for a CPU with GFNI.")?;
    writeln!(
        out,
        "To take a row, give `pirx publish` its operators as --servers, with --collude {collude} --tolerate {tolerate}."
    )?;
    if let Some(limit) = limit {
        writeln!(out, "{limit}.")?;
    }
    Ok(())
}

fn write_codes(out: &mut impl Write, reports: &[Report]) -> io::Result<()> {
    let header = ["Code", "Operators", "Each stores", "All store", "A lookup", "Cores each"]
        .map(String::from);
    let rows = [header].into_iter().chain(reports.iter().filter_map(row));
    super::write_table(out, &rows.collect_vec())
}

/// One code's line, if it has a default scheme.
fn row(report: &Report) -> Option<[String; 6]> {
    let offer = report.default_offer()?;
    let servers = report.code.servers();
    Some([
        report.code.to_string(),
        servers.to_string(),
        size(report.share_bytes()).to_string(),
        size(report.share_bytes() * servers as u64).to_string(),
        size(offer.bytes_up + offer.bytes_down).to_string(),
        format!("{:.1}", report.cores()?),
    ])
}
