//! Reads lines to delete as the table's input was read, so that any line can be deleted as it was spelled.
//!
//! `rows` reads them as rows of a table, and `lines` as lines of a list or as objects of JSON. A line that
//! neither can read is a bare key, which is no fault.

mod lines;
mod rows;

use itertools::Itertools;
use rows::RowSyntax;

use super::{
    dialect::{InputForm, is_of_lists},
    lists,
    options::Options,
    several::options_of_each,
};
use crate::{
    records::{Deletion, ExistingTable},
    table::{Format, Match},
};

/// The deletions of `lines` from `table`, whose changes are read with `options`.
pub(super) fn read(lines: Vec<String>, table: ExistingTable, options: &Options) -> Vec<Deletion> {
    let mut deletions = lines.into_iter().map(Deletion::new).collect_vec();
    match options.table.as_ref().filter(|own| own.joins_inputs()) {
        Some(joined) => read_joined(&mut deletions, table, joined.forms(), options),
        None => read_single(&mut deletions, table, options),
    }
    deletions.retain(|deletion| !deletion.line.is_empty());
    deletions
}

/// Reads the `deletions` from a table of one input.
fn read_single(deletions: &mut Vec<Deletion>, table: ExistingTable, options: &Options) {
    let dialect = options.dialect().cloned().unwrap_or_default();
    match dialect.format().unwrap_or(table.manifest.schema().format()) {
        Format::Csv => {
            let syntax = RowSyntax::of_table(table, &dialect);
            if !syntax.read_below_header(deletions, table) {
                syntax.read_without_header(deletions, table);
            }
        }
        Format::Jsonl => lines::read_objects(deletions, table, options),
        own if own == Format::Pattern || lists::columns(own).is_some() => {
            let options = Options { format: Some(own), header: None, ..options.clone() };
            lines::read_list(deletions, table, options);
        }
        _ => {}
    }
}

/// Reads the `deletions` from a table of several inputs, which had these `forms`.
fn read_joined(
    deletions: &mut Vec<Deletion>,
    table: ExistingTable,
    forms: &[InputForm],
    options: &Options,
) {
    let dialect = options.dialect().cloned().unwrap_or_default();
    let options = &options_of_each(options);
    let schema = table.manifest.schema();
    if schema.format() == Format::Jsonl {
        return lines::read_objects(deletions, table, options);
    }

    let of_inputs = forms.iter().filter_map(|form| RowSyntax::of_input(table, &dialect, form));
    let mut syntaxes = of_inputs.collect_vec();
    let of_export = RowSyntax::of_export(table);
    if syntaxes.iter().chain([&of_export]).any(|syntax| syntax.read_below_header(deletions, table))
    {
        return;
    }

    // Without a header, each line may be of any input. So all are read in each way, and then compared.
    let unread = || deletions.iter().map(|own| Deletion::new(own.line.clone())).collect_vec();
    let mut ways = Vec::new();
    let lists = forms.iter().filter(|form| !form.is_table()).map(|form| &form.format);
    let formats = lists.unique().flat_map(|name| name.parse()).collect_vec();
    if !formats.is_empty() || syntaxes.is_empty() {
        let mut as_lists = unread();
        for deletion in &mut as_lists {
            lines::read_alone(deletion, table, &formats, options);
        }
        ways.push(as_lists);
    }

    // A table of lists keeps no row by which to tell one from a bare key that holds a delimiter.
    if is_of_lists(schema) && table.keying().kind() == Match::Exact {
        syntaxes.clear();
    }
    for syntax in syntaxes {
        let mut as_rows = unread();
        syntax.read_without_header(&mut as_rows, table);
        ways.push(as_rows);
    }
    for way in ways {
        deletions.iter_mut().zip(way).for_each(|(deletion, other)| merge(deletion, other));
    }
}

/// Gives `deletion` the `other` reading of its line. If it has a different one already, neither counts.
fn merge(deletion: &mut Deletion, other: Deletion) {
    if deletion.is_ambiguous || other.as_input.is_empty() {
        return;
    }
    if deletion.as_input.is_empty() {
        *deletion = other;
    } else if deletion.as_input != other.as_input {
        *deletion = Deletion { is_ambiguous: true, ..Deletion::new(other.line) };
    }
}
