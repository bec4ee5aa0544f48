//! Reads lines to delete as those of a list, or as objects of JSON.

use std::{io::Cursor, slice};

use itertools::Itertools;

use crate::{
    input::{
        lifter::{self, Spelling},
        one::OneInput,
        options::Options,
        shape::TextShape,
        source::ByteSource,
    },
    records::{Deletion, ExistingTable},
    table::{Fields, Format, Keying},
};

/// Reads all the `deletions` as one list.
pub(super) fn read_list(deletions: &mut [Deletion], table: ExistingTable, options: Options) {
    if let Some(input) = open(deletions, options) {
        read_entries(deletions, table, input);
    }
}

/// Reads one `deletion` as a list of its own, unless it is a bare key. It is in the format that it shows,
/// or else in the first of its table's `formats` that reads it.
pub(super) fn read_alone(
    deletion: &mut Deletion,
    table: ExistingTable,
    formats: &[Format],
    options: &Options,
) {
    if TextShape::of(&deletion.line).is_some() {
        return;
    }
    let alone = slice::from_mut(deletion);
    let shows_format = |input: &OneInput| ![Format::Lines, Format::List].contains(&input.format);
    let detected = open(alone, options.clone());
    if let Some(input) = detected.filter(|input| shows_format(input) || formats.is_empty()) {
        read_entries(alone, table, input);
    }
    for &format in formats {
        if alone[0].as_input.is_empty() {
            read_list(alone, table, Options { format: Some(format), ..options.clone() });
        }
    }
}

/// Reads each of the `deletions` that is a JSON object.
pub(super) fn read_objects(deletions: &mut [Deletion], table: ExistingTable, options: &Options) {
    let keying = table.keying();
    let mut record = Fields::default();
    for deletion in deletions.iter_mut().filter(|own| own.line.trim_start().starts_with('{')) {
        let options = Options { format: Some(Format::Jsonl), ..options.clone() };
        let Some(mut input) = open(slice::from_ref(deletion), options) else { continue };
        while input.next(&mut record).unwrap_or(false) {
            add(deletion, table, &keying, &record);
        }
    }
}

/// Reads an `input` that has a line for each of the `deletions`, as far as it can be read.
fn read_entries(deletions: &mut [Deletion], table: ExistingTable, mut input: OneInput) {
    let mut record = Fields::default();
    while input.next(&mut record).unwrap_or(false) {
        // A table of exact keys has only the hosts of adblock rules, and no exception.
        if input.spelling() == Spelling::Adblock
            && (lifter::exception(record.get(0)).is_some()
                || lifter::reduce_to_host(&mut record).is_err())
        {
            continue;
        }
        if let Some(deletion) = input.line().and_then(|line| deletions.get_mut(line - 1)) {
            add(deletion, table, &input.keying, &record);
        }
    }
}

/// Opens the lines of `deletions` as one input.
pub(super) fn open(deletions: &[Deletion], options: Options) -> Option<OneInput> {
    // A line of the input must stay one line, whatever a program's key holds.
    let text = deletions.iter().map(|deletion| deletion.line.replace(['\n', '\r'], " ")).join("\n");
    let options = Options { encoding: Some("utf-8".into()), ..options };
    OneInput::from_source("keys", ByteSource::new(Cursor::new(text), None), &options).ok()
}

/// Notes that the line of `deletion` gives `record`, whose key `keying` finds.
pub(super) fn add(deletion: &mut Deletion, table: ExistingTable, keying: &Keying, record: &Fields) {
    if keying.matching.is_none() {
        let Ok(key) = keying.key(record) else { return };
        deletion.as_input.extend(table.manifest.keying().identity_of(&key).ok());
    } else if let Ok(rule) = keying.rule(record) {
        deletion.as_input.push(rule.identity());
        deletion.passes |= rule.passes;
    }
}
