//! Reads lines to delete as rows of a table.

use super::lines::{add, open};
use crate::{
    input::{
        dialect::{Dialect, InputForm, is_of_lists},
        join,
        options::Options,
    },
    records::{Deletion, ExistingTable},
    table::{Fields, Format, Keying, Schema},
};

/// One way in which a table's rows are written.
pub(super) struct RowSyntax {
    delimiter: String,
    no_quotes: bool,
    /// The names of the columns, in the order that `keying` expects.
    columns: Vec<String>,
    keying: Keying,
    /// The place of each of those in a row without a header, if that is another.
    places: Option<Vec<usize>>,
}

impl RowSyntax {
    /// The rows of the export of `table`.
    pub fn of_export(table: ExistingTable) -> Self {
        Self {
            delimiter: ",".into(),
            no_quotes: false,
            columns: columns_of(table.manifest.schema()),
            keying: table.keying(),
            places: None,
        }
    }

    /// The rows of a `table` of one input, which was read by `dialect`.
    pub fn of_table(table: ExistingTable, dialect: &Dialect) -> Self {
        let exported = Self::of_export(table);
        let delimiter = dialect.delimiter.clone().unwrap_or(exported.delimiter);
        Self { delimiter, no_quotes: dialect.no_quotes, ..exported }
    }

    /// The rows of the input of this `form` among several, if that was a table.
    pub fn of_input(table: ExistingTable, dialect: &Dialect, form: &InputForm) -> Option<Self> {
        let mut syntax =
            Self { delimiter: form.delimiter.clone()?, ..Self::of_table(table, dialect) };
        let written = columns_of(&form.schema);
        if is_of_lists(table.manifest.schema()) {
            syntax.columns = written;
            syntax.keying = Keying::new(&form.schema, form.matching.clone());
        } else {
            // The last column names the input, and is in none of its rows.
            syntax.columns.pop();
            syntax.places =
                join::places(&syntax.columns, &written).filter(|_| syntax.columns != written);
        }
        Some(syntax)
    }

    /// If the first of `deletions` names the columns, in any order, takes it out and reads the others as
    /// rows. Says whether it did.
    pub fn read_below_header(&self, deletions: &mut Vec<Deletion>, table: ExistingTable) -> bool {
        let Some(places) = self.places_in_header(deletions) else { return false };
        deletions.remove(0);
        self.for_each_row(deletions, |deletion, row| {
            add(deletion, table, &self.keying, &reordered(row, &places));
        });
        true
    }

    /// Reads each of `deletions` that could be a row. Among rules for hosts or addresses it surely is one.
    /// Elsewhere it may be a bare key that holds a delimiter, so the row is kept to be compared.
    pub fn read_without_header(&self, deletions: &mut [Deletion], table: ExistingTable) {
        let has_rules = self.keying.kind().is_of_hosts();
        self.for_each_row(deletions, |deletion, written| {
            let row =
                self.places.as_ref().map_or_else(|| written.clone(), |own| reordered(written, own));
            if has_rules {
                add(deletion, table, &self.keying, &row);
            } else if written.len() > 1 {
                add(deletion, table, &self.keying, &row);
                deletion.row = Some(row);
            }
        });
    }

    /// The place of each column in the first of `deletions`, if that is the header.
    fn places_in_header(&self, deletions: &mut [Deletion]) -> Option<Vec<usize>> {
        let mut names = Vec::new();
        self.for_each_row(deletions.get_mut(..1)?, |_, row| {
            names.extend(row.iter().map(|name| String::from_utf8_lossy(name).into_owned()));
        });
        join::places(&self.columns, &names).filter(|_| names.len() > 1)
    }

    /// Visits each of `deletions` with its cells, as far as they can be read.
    fn for_each_row(
        &self,
        deletions: &mut [Deletion],
        mut visit: impl FnMut(&mut Deletion, &Fields),
    ) {
        let options = Options {
            format: Some(Format::Csv),
            delimiter: Some(self.delimiter.clone()),
            no_quotes: self.no_quotes,
            header: Some(false),
            ..Options::default()
        };
        let Some(mut input) = open(deletions, options) else { return };
        let mut row = Fields::default();
        while input.next(&mut row).unwrap_or(false) {
            if let Some(deletion) = input.line().and_then(|line| deletions.get_mut(line - 1)) {
                visit(deletion, &row);
            }
        }
    }
}

fn columns_of(schema: &Schema) -> Vec<String> {
    match schema {
        Schema::Csv { columns, .. } => columns.clone(),
        _ => Vec::new(),
    }
}

/// The cells of `row` that are at these `places`.
fn reordered(row: &Fields, places: &[usize]) -> Fields {
    places.iter().map(|&place| row.get(place)).collect()
}
