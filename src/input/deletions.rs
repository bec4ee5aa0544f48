//! Reads lines to delete as the table's input was read, so that any line can be deleted as it was spelled.

use std::io::Cursor;

use itertools::Itertools;

use super::{
    dialect::Dialect,
    lifter::{self, Spelling},
    lists,
    one::OneInput,
    options::Options,
    several::Opener,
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
            let options = Opener::new(&self.options, false).options().clone();
            return self.read_lines(Options { skip_lines: None, ..options });
        }
        match dialect.format().unwrap_or(schema.format()) {
            Format::Csv => self.read_rows(&dialect),
            Format::Jsonl => self.read_objects(),
            own if own == Format::Pattern || lists::columns(own).is_some() => {
                self.read_lines(Options { format: Some(own), header: None, ..self.options.clone() })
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

    /// Reads lines in a format whose every line stands by itself.
    fn read_lines(&mut self, options: Options) -> Result<()> {
        let mut input = self.open(options)?;
        let mut record = Fields::default();
        while input.next(&mut record)? {
            if input.spelling() == Spelling::Adblock {
                if lifter::exception(record.get(0)).is_some() {
                    continue;
                }
                record = Fields::from_iter([lifter::host(record.text(0)?).as_bytes()]);
            }
            self.add(input.line(), &input.keying, &record);
        }
        Ok(())
    }

    /// Reads rows of a table. A bare key may hold a delimiter too, as `Smith, John` does. So a line is a
    /// row only below the table's header, or if its key is a host, a hash or the like.
    fn read_rows(&mut self, dialect: &Dialect) -> Result<()> {
        let Schema::Csv { columns, .. } = self.table.manifest.schema() else { return Ok(()) };
        let mut input = self.open(Options {
            format: Some(Format::Csv),
            delimiter: dialect.delimiter.clone().or(Some(",".into())),
            no_quotes: dialect.no_quotes,
            header: Some(false),
            ..Options::default()
        })?;
        let keying = self.table.keying();
        let has_rules = matches!(keying.kind(), Match::Domain | Match::Network);

        let mut has_header = false;
        let mut row = Fields::default();
        while input.next(&mut row)? {
            if input.line() == Some(1)
                && row.len() > 1
                && row.iter().eq(columns.iter().map(String::as_bytes))
            {
                has_header = true;
                self.deletions[0].line.clear();
            } else if has_header
                || has_rules
                || row.len() > 1 && TextShape::of(&keying.key(&row)?).is_some()
            {
                self.add(input.line(), &keying, &row);
            }
        }
        Ok(())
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
        let identity = match keying.matching {
            Some(_) => keying.rule(record).ok().map(|rule| rule.identity()),
            None => keying
                .key(record)
                .ok()
                .and_then(|key| self.table.manifest.keying().identity_of(&key).ok()),
        };
        if let Some(deletion) = line.and_then(|line| self.deletions.get_mut(line - 1)) {
            deletion.as_input.extend(identity);
        }
    }
}

fn open_text(text: String, options: Options) -> Result<OneInput> {
    let options = Options { encoding: Some("utf-8".into()), ..options };
    OneInput::from_source("keys", ByteSource::new(Cursor::new(text), None), &options)
}
