//! Reads lines to delete as the table's input was read, so that any line can be deleted as it was spelled.

use std::io::Cursor;

use itertools::Itertools;

use super::{
    dialect::{DestinationTable, InputForm, is_of_lists},
    join,
    lifter::{self, Spelling},
    lists,
    one::OneInput,
    options::Options,
    several::options_of_each,
    shape::TextShape,
    source::ByteSource,
};
use crate::{
    error::Result,
    records::{Deletion, ExistingTable},
    table::{Fields, Format, Keying, Match, Schema, keys::Place},
};

/// Reads lines by the syntax of one table.
struct DeletionReader<'a> {
    table: ExistingTable<'a>,
    /// The options with which changes to the table are read.
    options: Options,
    deletions: Vec<Deletion>,
}

/// One way in which a table's input has rows.
struct RowSyntax {
    delimiter: String,
    /// The header, in the input's own order.
    columns: Vec<String>,
    /// The place in such a row of each of the table's columns, if they are in another order.
    places: Option<Vec<usize>>,
    /// How the key is found, once a row is in the table's order.
    keying: Keying,
}

/// Whether lines are rows only if they begin with the header.
#[derive(Clone, Copy, PartialEq)]
enum Header {
    Needed,
    Optional,
}

/// The deletions of `lines` from `table`, whose changes are read with `options`.
pub(super) fn read(lines: Vec<String>, table: ExistingTable, options: &Options) -> Vec<Deletion> {
    let deletions = lines.into_iter().map(Deletion::new).collect();
    let mut reader = DeletionReader { table, options: options.clone(), deletions };
    // Lines that the table's syntax cannot read are bare keys, which is no fault.
    reader.read_all().ok();
    reader.deletions.retain(|deletion| !deletion.line.is_empty());
    reader.deletions
}

impl DeletionReader<'_> {
    fn read_all(&mut self) -> Result<()> {
        let schema = self.table.manifest.schema();
        let dialect = self.options.dialect().cloned().unwrap_or_default();
        if let Some(table) = self.options.table.clone().filter(DestinationTable::joins_inputs) {
            return self.read_joined(table.forms(), options_of_each(&self.options));
        }
        match dialect.format().unwrap_or(schema.format()) {
            Format::Csv => {
                let Schema::Csv { columns, .. } = schema else { return Ok(()) };
                let syntax = RowSyntax {
                    delimiter: dialect.delimiter.unwrap_or(",".into()),
                    columns: columns.clone(),
                    places: None,
                    keying: self.table.keying(),
                };
                self.read_rows(&syntax, Header::Optional).map(drop)
            }
            Format::Jsonl => self.read_objects(self.options.clone()),
            own if own == Format::Pattern || lists::columns(own).is_some() => {
                let options = Options { format: Some(own), header: None, ..self.options.clone() };
                self.read_lines(self.open(options)?, 0)
            }
            _ => Ok(()),
        }
    }

    /// Opens all the lines as one input.
    fn open(&self, options: Options) -> Result<OneInput> {
        // A line of the input must stay one line, whatever a program's key holds.
        let lines = self.deletions.iter().map(|deletion| deletion.line.replace(['\n', '\r'], " "));
        open_text(lines.collect_vec().join("\n"), options)
    }

    /// Reads the lines of a table of several inputs, which had these `forms`. Each line may be in any of them.
    fn read_joined(&mut self, forms: &[InputForm], options: Options) -> Result<()> {
        let schema = self.table.manifest.schema();
        if schema.format() == Format::Jsonl {
            return self.read_objects(options);
        }
        let tables = forms.iter().filter_map(|form| self.row_syntax(form)).collect_vec();
        for syntax in &tables {
            if self.read_rows(syntax, Header::Needed).unwrap_or(false) {
                return Ok(());
            }
        }

        let lists = forms.iter().filter(|form| form.delimiter.is_none());
        let formats =
            lists.map(|form| &form.format).unique().flat_map(|name| name.parse()).collect_vec();
        if !formats.is_empty() || tables.is_empty() {
            for before in 0..self.deletions.len() {
                self.read_alone(before, &formats, &options);
            }
        }

        // A table of lists keeps no row by which to tell one from a bare key that holds a delimiter.
        if is_of_lists(schema) && !self.has_host_rules() {
            return Ok(());
        }
        for syntax in &tables {
            let is_rival = |other: &RowSyntax| {
                other.delimiter == syntax.delimiter && other.key_place() != syntax.key_place()
            };
            if !tables.iter().any(is_rival) {
                self.read_rows(syntax, Header::Optional).ok();
            }
        }
        Ok(())
    }

    /// The rows of an input of this `form`, if it was a table.
    fn row_syntax(&self, form: &InputForm) -> Option<RowSyntax> {
        let Schema::Csv { columns, .. } = &form.schema else { return None };
        let (places, keying) = match self.table.manifest.schema() {
            table @ Schema::Csv { columns: own, .. } if !is_of_lists(table) => {
                let (_input, own) = own.split_last()?;
                (join::places(own, columns).filter(|_| own != columns), self.table.keying())
            }
            _ => (None, Keying::new(&form.schema, form.matching.clone())),
        };
        Some(RowSyntax {
            delimiter: form.delimiter.clone()?,
            columns: columns.clone(),
            places,
            keying,
        })
    }

    fn has_host_rules(&self) -> bool {
        matches!(self.table.manifest.keying().kind(), Match::Domain | Match::Network)
    }

    /// Reads the line that follows `before` others as a list of its own, unless it is a bare key. It is in
    /// the format that it shows, or else in the first of its table's `formats` that reads it.
    fn read_alone(&mut self, before: usize, formats: &[Format], options: &Options) {
        let line = self.deletions[before].line.clone();
        if TextShape::of(&line).is_some() {
            return;
        }
        let Ok(detected) = open_text(line.clone(), options.clone()) else { return };
        let is_plain = [Format::Lines, Format::List].contains(&detected.format);
        let in_own_formats = formats.iter().filter_map(|&format| {
            open_text(line.clone(), Options { format: Some(format), ..options.clone() }).ok()
        });

        let shown = Some(detected).filter(|_| !is_plain || formats.is_empty());
        for input in shown.into_iter().chain(in_own_formats) {
            self.read_lines(input, before).ok();
            if !self.deletions[before].as_input.is_empty() {
                return;
            }
        }
    }

    /// Reads an `input` whose every line stands by itself. It lacks the `before` first lines.
    fn read_lines(&mut self, mut input: OneInput, before: usize) -> Result<()> {
        let mut record = Fields::default();
        while input.next(&mut record)? {
            if input.spelling() == Spelling::Adblock {
                if lifter::exception(record.get(0)).is_some() {
                    continue;
                }
                lifter::reduce_to_host(&mut record)?;
            }
            self.add(input.line().map(|line| before + line), &input.keying, &record);
        }
        Ok(())
    }

    /// Reads as rows the lines that have no reading yet, and says whether they begin with the header.
    ///
    /// Below that, or among rules for hosts or addresses, a line is surely a row. Any other may be a bare
    /// key that holds a delimiter.
    fn read_rows(&mut self, syntax: &RowSyntax, header: Header) -> Result<bool> {
        let mut input = self.open(Options {
            format: Some(Format::Csv),
            delimiter: Some(syntax.delimiter.clone()),
            no_quotes: self.options.dialect().is_some_and(|dialect| dialect.no_quotes),
            header: Some(false),
            ..Options::default()
        })?;

        let mut has_header = false;
        let mut written = Fields::default();
        while input.next(&mut written)? {
            let Some(line) = input.line() else { continue };
            if line == 1 && syntax.is_header(&written) {
                has_header = true;
                self.deletions[0].line.clear();
                continue;
            }
            if !has_header && header == Header::Needed {
                break;
            }
            if !self.deletions[line - 1].as_input.is_empty() {
                continue;
            }

            let row = syntax.in_table_order(&written);
            if has_header || self.has_host_rules() {
                self.add(Some(line), &syntax.keying, &row);
            } else if written.len() > 1 {
                self.add(Some(line), &syntax.keying, &row);
                self.deletions[line - 1].row = Some(row);
            }
        }
        Ok(has_header)
    }

    /// Reads each line that is a JSON object.
    fn read_objects(&mut self, options: Options) -> Result<()> {
        let options = Options { format: Some(Format::Jsonl), ..options };
        let keying = self.table.keying();
        let mut record = Fields::default();
        for number in 1..=self.deletions.len() {
            let line = &self.deletions[number - 1].line;
            let opened = line
                .trim_start()
                .starts_with('{')
                .then(|| open_text(line.clone(), options.clone()));
            let Some(Ok(mut input)) = opened else { continue };
            while input.next(&mut record).unwrap_or(false) {
                self.add(Some(number), &keying, &record);
            }
        }
        Ok(())
    }

    /// Notes that the numbered `line` gives `record`, whose key `keying` finds.
    fn add(&mut self, line: Option<usize>, keying: &Keying, record: &Fields) {
        let Some(deletion) = line.and_then(|line| self.deletions.get_mut(line - 1)) else { return };
        if keying.matching.is_none() {
            let Ok(key) = keying.key(record) else { return };
            deletion.as_input.extend(self.table.manifest.keying().identity_of(&key).ok());
        } else if let Ok(rule) = keying.rule(record) {
            deletion.as_input.push(rule.identity());
            deletion.passes |= rule.passes;
        }
    }
}

impl RowSyntax {
    /// Whether `row` is the header, or all of it but the last column.
    fn is_header(&self, row: &Fields) -> bool {
        row.len() > 1
            && row.len() + 1 >= self.columns.len()
            && row.iter().eq(self.columns.iter().take(row.len()).map(String::as_bytes))
    }

    /// The place of the key in a row as it is written.
    fn key_place(&self) -> Option<usize> {
        let Place::Cell(key) = self.keying.place else { return None };
        self.places.as_ref().map_or(Some(key), |places| places.get(key).copied())
    }

    fn in_table_order(&self, row: &Fields) -> Fields {
        let Some(places) = &self.places else { return row.clone() };
        places.iter().map(|&place| row.get(place)).collect()
    }
}

fn open_text(text: String, options: Options) -> Result<OneInput> {
    let options = Options { encoding: Some("utf-8".into()), ..options };
    OneInput::from_source("keys", ByteSource::new(Cursor::new(text), None), &options)
}
