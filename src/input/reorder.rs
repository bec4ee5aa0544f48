//! Reorders the columns of changes to match their table's, where they differ only in order or by empty ones.

use itertools::Itertools;

use super::{Dialect, Opened, Options, Reader, text::excerpt};
use crate::{
    error::{Result, ensure},
    table::{Fields, Schema},
};

struct Reordered {
    reader: Box<dyn Reader>,
    /// For each column of the table, that of the changes, unless it has no name and they lack it.
    sources: Vec<Option<usize>>,
    /// The changes' columns that have no name, and no place in the table.
    dropped: Vec<usize>,
    width: usize,
    row: Fields,
}

/// Wraps `reader` to give its cells in the order of the existing table's columns, if they match by name.
pub(super) fn to_suit_table((reader, schema): Opened, options: &Options) -> Opened {
    let (Schema::Csv { columns, .. }, Some(table @ Schema::Csv { columns: wanted, .. })) =
        (&schema, options.table.as_ref().map(|table| &table.schema))
    else {
        return (reader, schema);
    };
    let mut dropped = (0..columns.len()).collect_vec();
    let is_unnamed = |name: &String| name.trim().is_empty();
    let mut take = |name: &String| {
        let at = dropped.iter().position(|&column| Schema::same_name(&columns[column], name))?;
        Some(dropped.remove(at))
    };
    let sources = wanted.iter().map(&mut take).collect_vec();
    let are_alike = dropped.iter().all(|&column| is_unnamed(&columns[column]))
        && sources.iter().zip(wanted).all(|(source, name)| source.is_some() || is_unnamed(name));
    if !are_alike || wanted.is_empty() || sources.iter().copied().eq((0..columns.len()).map(Some)) {
        return (reader, schema);
    }
    let reordered =
        Reordered { reader, sources, dropped, width: columns.len(), row: Fields::default() };
    (Box::new(reordered), table.clone())
}

impl Reader for Reordered {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        let Self { reader, sources, dropped, width, row } = self;
        record.clear();
        if !reader.next(row)? {
            return Ok(false);
        }
        for &column in dropped.iter() {
            ensure!(
                row.get(column).trim_ascii().is_empty(),
                Invalid,
                "column {} has no name and is not in the table, but holds {}",
                column + 1,
                excerpt(&String::from_utf8_lossy(row.get(column)))
            );
        }
        sources.iter().for_each(|source| record.push(source.map_or(&[], |column| row.get(column))));
        row.iter().skip(*width).for_each(|extra| record.push(extra));
        Ok(true)
    }

    fn warnings(&self) -> Vec<String> {
        self.reader.warnings()
    }

    fn describe(&self, dialect: &mut Dialect) {
        self.reader.describe(dialect);
    }
}
