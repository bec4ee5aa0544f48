//! Prints results in columns, and measured figures beside their targets.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

/// A measured figure, beside the bound that it should keep to.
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

    fn line(&self) -> String {
        let Self { what, measured, relation, bound, met } = self;
        let verdict = if *met { "met" } else { "MISSED" };
        format!("{what}|{measured:.2}|{relation} {bound:.2}|{verdict}")
    }
}

/// Writes `rows` with the first `left` columns aligned left and the others right.
pub(crate) fn write(f: &mut fmt::Formatter<'_>, rows: &[Vec<String>], left: usize) -> fmt::Result {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for row in rows {
        let mut cells = row.iter().enumerate().map(|(column, cell)| {
            let width = width(column);
            if column < left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        });
        writeln!(f, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// Like [`write()`], for a `head` and `lines` whose cells have `|` between them.
pub(crate) fn write_lines(
    f: &mut fmt::Formatter<'_>,
    head: &str,
    lines: impl Iterator<Item = String>,
    left: usize,
) -> fmt::Result {
    let cells = |line: &str| line.split('|').map(String::from).collect_vec();
    let mut rows = vec![cells(head)];
    rows.extend(lines.map(|line| cells(&line)));
    write(f, &rows, left)
}

/// Writes a blank line and then a table of `targets`, if there are any.
pub(crate) fn write_targets(f: &mut fmt::Formatter<'_>, targets: &[Target]) -> fmt::Result {
    if targets.is_empty() {
        return Ok(());
    }
    writeln!(f)?;
    write_lines(f, "target|measured|bound|", targets.iter().map(Target::line), 1)
}
