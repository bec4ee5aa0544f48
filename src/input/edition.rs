//! Tells whether a new edition of a list is in the syntax of its table.
//!
//! Read in the wrong syntax, a list gives keys that nobody asks for, and every listed key is absent.

use std::{collections::HashSet, io::Cursor};

use itertools::Itertools;

use super::{
    choice::Unknown, dialect::Dialect, foreign, lifter, lists, reader::Opened, source::ByteSource,
    text::Text,
};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    table::{Fields, Format, Keying},
};

/// An edition's syntax that is not its table's. The edition is taken only if it gives the table's own keys.
#[derive(Clone, Copy)]
pub(super) struct ChangedSyntax {
    pub was: Format,
    pub is: Format,
}

impl ChangedSyntax {
    pub fn refusal(self) -> Error {
        let Self { was, is } = self;
        error!(
            Invalid,
            hint = Hint::Format.choice(is),
            "it looks like {is}, and the table was read as {was}: if it is the right input, say which it is with {}, or run {} again",
            Hint::Format,
            Hint::Build
        )
    }
}

/// Refuses `text` as an edition if it is HTML, unless its table's input was too.
pub(super) fn refuse_error_page(text: &Text, table: &Dialect) -> Result<()> {
    let is_expected = table.is_html || table.format() == Some(Format::Pattern);
    ensure!(
        is_expected || !foreign::is_html(text.window().text),
        Invalid,
        "it is {}",
        foreign::HTML
    );
    Ok(())
}

/// The syntax of the `edition` of a list that was read as `was`, if that is another and gives other keys.
/// Fails if the table could not store that syntax.
pub(super) fn changed_syntax(
    edition: &Unknown,
    was: Format,
    table: &Dialect,
) -> Result<Option<ChangedSyntax>> {
    let is = edition.look();
    // A plain list is a dataset of rbldnsd too.
    let is_plain_dataset = was == Format::Rbldnsd && is == Format::List;
    if is == was || is_plain_dataset || table.looks == Some(is.to_string()) {
        return Ok(None);
    }
    let old_way = first_identities(edition, was);
    if old_way.is_ok_and(|old| first_identities(edition, is).is_ok_and(|new| new == old)) {
        return Ok(None);
    }

    let changed = ChangedSyntax { was, is };
    let are_names = |format| matches!(format, Format::List | Format::Hosts | Format::Adblock);
    if are_names(was) && are_names(is) { Ok(Some(changed)) } else { Err(changed.refusal()) }
}

/// The keys or rules in the first lines of `edition`, if it is read as `format`.
fn first_identities(edition: &Unknown, format: Format) -> Result<HashSet<Vec<u8>>> {
    let options = edition.options.without_columns();
    let head = Cursor::new(edition.text.whole_lines().join("\n"));
    let text = Text::new(ByteSource::new(head, None), Some("utf-8"))?;
    let Opened { mut reader, schema } = lists::open(text, format, &options, &mut Vec::new())?;
    let matching = reader.matching().or(options.key_choices(&schema)?.rules(format, &schema)?);
    let keying = Keying::new(&schema, matching);
    let is_lifted = format == Format::Adblock && keying.matching.is_none();

    let mut identities = HashSet::new();
    let mut record = Fields::default();
    while reader.next(&mut record)? {
        if is_lifted {
            lifter::reduce_to_host(&mut record)?;
        }
        identities.extend(keying.identity(&record).map(Vec::from));
    }
    Ok(identities)
}
