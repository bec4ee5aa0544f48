//! A file of keys to look up or to delete.

use std::path::Path;

use super::{options::Options, stream::Input};
use crate::{
    error::Result,
    records::RecordStream,
    table::{Fields, Format},
};

/// The keys in a file, or in standard input for `-`: one a line, in any encoding that a table may
/// have. Blank lines are skipped.
pub fn read_keys(path: impl AsRef<Path>) -> Result<Vec<String>> {
    read_keys_in(path.as_ref(), None).map(|(keys, _)| keys)
}

/// The keys that [`read_keys`] gives for `path`, read in `encoding`, and warnings such as that one was guessed.
pub fn read_keys_in(path: &Path, encoding: Option<&str>) -> Result<(Vec<String>, Vec<String>)> {
    let options = Options {
        format: Some(Format::Lines),
        comment: Some(String::new()),
        encoding: encoding.map(Into::into),
        expects_blanks: true,
        ..Options::default()
    };
    let mut input = Input::open(path, &options)?;
    let mut keys = Vec::new();
    let mut line = Fields::default();
    while input.next_record(&mut line)? {
        keys.push(line.text(0)?.to_owned());
    }
    Ok((keys, input.warnings()))
}
