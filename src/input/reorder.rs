//! Reorders the columns of changes to match their table's, where they differ only in order or by empty ones.

use itertools::Itertools;

use super::{
    dialect::Dialect,
    ledger::Ledger,
    options::Options,
    reader::{Opened, Reader},
};
use crate::{
    error::{Result, ensure},
    records::excerpt,
    table::{Fields, Schema},
};

struct Reordered {
    reader: Box<dyn Reader>,
    /// For each column of the table, its place in the changes. They may lack a column that has no name.
    sources: Vec<Option<usize>>,
    /// The changes' columns that have no name, and no place in the table.
    dropped: Vec<usize>,
    /// The number of columns in the changes' header.
    width: usize,
    /// The row as it was read.
    row: Fields,
}

/// Keys the rows of `schema` as the table that they join keyed an input with such columns, unless the user
/// has named the key. Otherwise the first column would be the key, whatever it now holds.
pub(super) fn follow_key(schema: &mut Schema, options: &Options) {
    let Schema::Csv { columns, key, .. } = schema else { return };
    let Some(table) = options.joined_table.as_ref().filter(|_| options.key.is_none()) else {
        return;
    };
    let tables = table.forms().iter().filter(|form| form.is_table());
    let alike = tables.filter_map(|form| key_if_alike(&form.schema, columns));
    if let Some((_, earlier_key)) = alike.min() {
        *key = earlier_key;
    }
}

/// If `columns` are those of the `earlier` schema, or have only gained or only lost some: by how many they
/// differ, and the place among them of its key.
fn key_if_alike(earlier: &Schema, columns: &[String]) -> Option<(usize, usize)> {
    let Schema::Csv { columns: had, key, .. } = earlier else { return None };
    let place_of = |name: &String| columns.iter().position(|own| Schema::same_name(own, name));
    let kept = had.iter().filter_map(place_of).count();
    let is_alike = kept == had.len().min(columns.len());
    is_alike.then_some((had.len().abs_diff(columns.len()), place_of(had.get(*key)?)?))
}

/// Wraps a reader to give its cells in the order of the existing table's columns, if they match by name.
pub(super) fn to_suit_table(opened: Opened, options: &Options) -> Opened {
    let Schema::Csv { columns, .. } = &opened.schema else { return opened };
    let Some(schema) = options.destination_schema() else { return opened };
    let Schema::Csv { columns: wanted, .. } = &schema else { return opened };

    // Each column of the table takes the first of its name that is left.
    let width = columns.len();
    let mut dropped = (0..width).collect_vec();
    let mut sources = Vec::new();
    for name in wanted {
        let at = dropped.iter().position(|&column| Schema::same_name(&columns[column], name));
        sources.push(at.map(|at| dropped.remove(at)));
    }

    let is_unnamed = |name: &String| name.trim().is_empty();
    let are_alike = dropped.iter().all(|&column| is_unnamed(&columns[column]))
        && sources.iter().zip(wanted).all(|(source, name)| source.is_some() || is_unnamed(name));
    let is_in_order = sources.iter().copied().eq((0..width).map(Some));
    if !are_alike || wanted.is_empty() || is_in_order {
        return opened;
    }
    let reader = opened.reader;
    let reordered = Reordered { reader, sources, dropped, width, row: Fields::default() };
    Opened::new(reordered, schema)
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
        for source in sources.iter() {
            record.push(source.map_or(&[], |column| row.get(column)));
        }
        for extra in row.iter().skip(*width) {
            record.push(extra);
        }
        Ok(true)
    }

    fn line(&self) -> Option<usize> {
        self.reader.line()
    }

    fn ledger(&self) -> Ledger {
        self.reader.ledger()
    }

    fn warnings(&self) -> Vec<String> {
        self.reader.warnings()
    }

    fn describe(&self, dialect: &mut Dialect) {
        self.reader.describe(dialect);
    }

    fn keep_exceptions(&mut self) {
        self.reader.keep_exceptions();
    }
}
