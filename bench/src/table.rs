//! Text in columns.

use std::fmt;

use itertools::Itertools;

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
