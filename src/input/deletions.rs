//! Reads lines to delete as the table's input was read, so that any line can be deleted as it was spelled.

use std::io::Cursor;

use itertools::Itertools;

use super::{
    dialect::{Dialect, is_of_lists},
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
    table::{Fields, Format, Keying, Match, Schema},
};

/// Reads lines by the syntax of one table.
struct DeletionReader<'a> {
    table: ExistingTable<'a>,
    /// The options with which changes to the table are read.
    options: Options,
    deletions: Vec<Deletion>,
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
        if self.options.table.as_ref().is_some_and(|table| table.joins_inputs()) {
            return self.read_joined(&dialect, options_of_each(&self.options));
        }
        match dialect.format().unwrap_or(schema.format()) {
            Format::Csv => self.read_rows(&dialect),
            Format::Jsonl => self.read_objects(),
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

    /// Reads the lines of a table of several inputs. Those of lists may each be in another syntax.
    fn read_joined(&mut self, dialect: &Dialect, options: Options) -> Result<()> {
        match self.table.manifest.schema() {
            Schema::Jsonl { .. } => return self.read_objects(),
            schema if !is_of_lists(schema) && options.format.is_none() => {
                return self.read_rows(dialect);
            }
            _ => {}
        }
        for before in 0..self.deletions.len() {
            let line = &self.deletions[before].line;
            if TextShape::of(line).is_none() {
                let opened = open_text(line.clone(), options.clone());
                opened.and_then(|input| self.read_lines(input, before)).ok();
            }
        }
        Ok(())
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

    /// Reads rows of a table. Below the table's header, or among rules for hosts or addresses, a line is
    /// surely a row. Any other may be a bare key that holds a delimiter.
    fn read_rows(&mut self, dialect: &Dialect) -> Result<()> {
        let Schema::Csv { columns, .. } = self.table.manifest.schema() else { return Ok(()) };
        let mut input = self.open(Options {
            format: Some(Format::Csv),
            delimiter: Some(self.delimiter(dialect).into()),
            no_quotes: dialect.no_quotes,
            header: Some(false),
            ..Options::default()
        })?;
        let keying = self.table.keying();
        let has_rules = matches!(keying.kind(), Match::Domain | Match::Network);

        let mut has_header = false;
        let mut row = Fields::default();
        while input.next(&mut row)? {
            let is_header = row.len() > 1
                && row.len() + 1 >= columns.len()
                && row.iter().eq(columns.iter().take(row.len()).map(String::as_bytes));
            if input.line() == Some(1) && is_header {
                has_header = true;
                self.deletions[0].line.clear();
            } else if has_header || has_rules {
                self.add(input.line(), &keying, &row);
            } else if let Some(line) = input.line().filter(|_| row.len() > 1) {
                self.add(Some(line), &keying, &row);
                self.deletions[line - 1].row = Some(row.clone());
            }
        }
        Ok(())
    }

    /// The table's delimiter. Of those of several inputs, it is the first that any line has.
    fn delimiter<'d>(&self, dialect: &'d Dialect) -> &'d str {
        let of_inputs = dialect.joined.iter().flat_map(|joined| &joined.delimiters);
        let mut found = self.deletions.iter().flat_map(|deletion| {
            of_inputs.clone().filter(|delimiter| deletion.line.contains(*delimiter))
        });
        dialect.delimiter.as_ref().or_else(|| found.next()).map_or(",", String::as_str)
    }

    /// Reads each line that is a JSON object.
    fn read_objects(&mut self) -> Result<()> {
        let keying = self.table.keying();
        let mut record = Fields::default();
        for number in 1..=self.deletions.len() {
            let line = &self.deletions[number - 1].line;
            let options = Options { format: Some(Format::Jsonl), ..self.options.clone() };
            let opened =
                line.trim_start().starts_with('{').then(|| open_text(line.clone(), options));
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

fn open_text(text: String, options: Options) -> Result<OneInput> {
    let options = Options { encoding: Some("utf-8".into()), ..options };
    OneInput::from_source("keys", ByteSource::new(Cursor::new(text), None), &options)
}
