//! Prints results in columns, and measured figures beside their targets.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct Target {
    what: String,
    measured: f64,
    /// `>=` or `<=`.
    relation: &'static str,
    bound: f64,
    met: bool,
}

impl Target {
    pub fn at_least(bound: f64, what: &str, measured: f64) -> Self {
        Self { what: what.into(), measured, relation: ">=", bound, met: measured >= bound }
    }

    pub fn at_most(bound: f64, what: &str, measured: f64) -> Self {
        Self { what: what.into(), measured, relation: "<=", bound, met: measured <= bound }
    }
}

/// Writes `rows` with the first `left` columns aligned left and the others right.
pub(crate) fn write(f: &mut fmt::Formatter<'_>, rows: &[Vec<String>], left: usize) -> fmt::Result {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    rows.iter().try_for_each(|row| {
        let mut cells = row.iter().enumerate().map(|(column, cell)| match width(column) {
            width if column < left => format!("{cell:<width$}"),
            width => format!("{cell:>width$}"),
        });
        writeln!(f, "{}", cells.join("  ").trim_end())
    })
}

/// Like [`write()`], for a `head` and `lines` whose cells have `|` between them.
pub(crate) fn write_lines(
    f: &mut fmt::Formatter<'_>,
    head: &str,
    lines: impl Iterator<Item = String>,
    left: usize,
) -> fmt::Result {
    let cells = |line: String| line.split('|').map(String::from).collect();
    write(f, &[head.into()].into_iter().chain(lines).map(cells).collect_vec(), left)
}

pub(crate) fn write_targets(f: &mut fmt::Formatter<'_>, targets: &[Target]) -> fmt::Result {
    if targets.is_empty() {
        return Ok(());
    }
    let lines = targets.iter().map(|Target { what, measured, relation, bound, met }| {
        format!(
            "{what}|{measured:.2}|{relation} {bound:.2}|{}",
            if *met { "met" } else { "MISSED" }
        )
    });
    writeln!(f)?;
    write_lines(f, "target|measured|bound|", lines, 1)
}
