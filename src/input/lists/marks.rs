//! Gives a program's row the key that its line would have in a resolver's list.
//!
//! There a record's type and data say whether it blocks, and how far. A table goes by its keys alone, so
//! each reader writes that into the key, as `@@name` or `|name^`.

use std::collections::VecDeque;

use super::{
    known,
    line::{LineRecords, ListLine, ListState},
    zone::Zone,
};
use crate::{
    error::{Result, ensure},
    input::shape,
    records::excerpt,
    table::{Fields, Format, Match},
};

/// Marks the key of `row`, for a table that was read as `format` and has this `kind` of key. A key
/// that has marks already is left as it is, and so is a row of any other format.
pub(in crate::input) fn mark(format: Format, kind: Match, row: &mut Fields) -> Result<()> {
    let Some(whole) = line_of(format, row) else { return Ok(()) };
    let known = known::find(format).expect("a resolver's list is a known format");
    let has_rules = kind == Match::Domain;
    let mut state = ListState { has_rules, zone: Zone::default(), dataset: None };
    let mut key = Fields::default();
    let mut more = VecDeque::new();
    let line = ListLine { whole: &whole, entry: &whole };
    (known.read)(line, &mut state, &mut LineRecords::new(&mut key, &mut more, 1));

    ensure!(key.len() > 0, Invalid, "{} is a line that this table skips", excerpt(&whole));
    *row = key.iter().chain(row.iter().skip(1)).collect();
    Ok(())
}

/// The line in `format` that would give `row`, if that has a bare name.
fn line_of(format: Format, row: &Fields) -> Option<String> {
    let name = row.text(0).ok().filter(|name| shape::is_name(name.trim_start_matches("*.")))?;
    let kind = row.text(1).ok()?;
    let data = row.text(2).ok()?;
    match format {
        Format::Rpz => Some(format!("{name} {kind} {data}")),
        Format::Dnsmasq => Some(format!("{kind}=/{name}/{data}")),
        Format::Unbound if data.is_empty() => Some(format!("local-zone: {name} {kind}")),
        Format::Unbound => Some(format!("local-data: '{name} {kind} {data}'")),
        _ => None,
    }
}
