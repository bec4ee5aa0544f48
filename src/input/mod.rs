//! Users' data as they save it, read as a stream of records.
//!
//! What is not given in [`Options`] is detected, and [`Input::detected`] says how. Where the data
//! could be read in two ways that is an error, and whatever is skipped is in [`Input::warnings`].

mod choice;
pub(crate) mod columns;
pub(crate) mod csv;
mod dialect;
mod encoding;
mod files;
mod foreign;
mod guard;
mod json;
pub(crate) mod key_file;
mod keys;
mod lines;
mod lists;
mod options;
mod packed;
mod pattern;
mod raw;
mod reorder;
mod rules;
mod shape;
mod source;
mod tally;
#[cfg(test)]
mod tests;
mod text;

use std::{
    fmt,
    io::Read,
    path::{Path, PathBuf},
};

pub(crate) use dialect::{Destination, Dialect};
use guard::Guard;
pub use key_file::read_keys;
use keys::Keys;
pub(crate) use lists::zone::write_line as write_zone_line;
pub use options::Options;
use packed::{Notes, Unpacked};
use rules::{Sieve, Survey};
use source::{Progress, Source};
pub(crate) use tally::Tally;
pub(crate) use text::excerpt;
use text::{Text, Window};

use crate::{
    error::{Error, Hint, Result, ensure, error},
    table::{Fields, Format, Keying, MAX_RECORD_BYTES, Match, Schema},
};

/// A table that is being read, to be built into shares.
///
/// ```
/// use pirx::{input::{Input, Options}, table::Format};
///
/// let input = Input::from_reader("codes.txt", &b"id;name\n007;Bond\n"[..], &Options::default())?;
/// assert_eq!(input.schema().format(), Format::Csv);
/// # Ok::<(), pirx::Error>(())
/// ```
pub struct Input {
    /// What messages call it.
    label: String,
    name: String,
    path: Option<PathBuf>,
    schema: Schema,
    keying: Keying,
    reader: Box<dyn Reader>,
    keys: Keys,
    sieve: Sieve,
    guard: Option<Guard>,
    /// The warnings of whatever unpacks it.
    notes: Notes,
    /// Only where the user has not said how keys match.
    survey: Option<Survey>,
    /// Whether the records are for a table that exists.
    are_changes: bool,
    dialect: Dialect,
    progress: Progress,
    detected: Vec<String>,
}

/// One format's records.
trait Reader: Send {
    /// Replaces `record` with the next, and says whether there was one.
    fn next(&mut self, record: &mut Fields) -> Result<bool>;

    fn warnings(&self) -> Vec<String>;

    /// Adds what it has detected that changes should be read by.
    fn describe(&self, _: &mut Dialect) {}
}

/// A reader at its first record.
type Opened = (Box<dyn Reader>, Schema);

impl Input {
    /// Opens a file or a folder, or standard input for `-`, and detects how to read it.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let path = path.as_ref();
        let mut input = if path.is_dir() || options.format == Some(Format::Files) {
            Self::folder(path, options)
        } else {
            Source::open(path).and_then(|source| Self::stream(path, source, options))
        }
        .map_err(|e| e.context(source::label(path)))?;
        input.path = (!source::is_stdin(path)).then(|| path.into());
        Ok(input)
    }

    /// Reads a stream as if it were a file called `name`.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self> {
        Self::stream(name.as_ref(), Source::new(reader, None), options).map_err(|e| e.context(name))
    }

    fn folder(path: &Path, options: &Options) -> Result<Self> {
        let format = options.format.unwrap_or(Format::Files);
        ensure!(format == Format::Files, Invalid, "it is a folder, so cannot be read as {format}");
        options.check(format)?;
        let (files, progress) = files::Files::open(path)?;
        let name = files.root().file_name().unwrap_or_default().to_string_lossy().into();
        let opened = (Box::new(files) as _, Schema::Files { ignore_case: options.ignore_case });
        let detected = vec!["a folder of files; the key is the path".into()];
        Self::new(path, name, (opened, format), options, progress, detected)
    }

    fn stream(path: &Path, source: Source, options: &Options) -> Result<Self> {
        let mut detected = Vec::new();
        let Unpacked { source, name: plain, options, notes } =
            packed::unpack(source, path, options, &mut detected)?;
        let progress = source.progress.clone();
        let opened = match options.format.or(options.record_size.map(|_| Format::Raw)) {
            Some(Format::Raw) => (raw::open(source, &options, &mut detected)?, Format::Raw),
            _ => open_text(source, &plain, &options, &mut detected)?,
        };
        let stem = plain.file_stem().unwrap_or_default().to_string_lossy();
        let name = if source::is_stdin(path) { "stdin".into() } else { stem.into() };
        Ok(Self { notes, ..Self::new(path, name, opened, &options, progress, detected)? })
    }

    fn new(
        path: &Path,
        name: String,
        ((reader, schema), format): (Opened, Format),
        options: &Options,
        progress: Progress,
        mut detected: Vec<String>,
    ) -> Result<Self> {
        let keying = Keying::new(&schema, rules::matching(options, format, &schema)?);
        detected.extend(options.rules().map(|kind| format!("each key is a {kind} rule")));
        let mut dialect = Dialect::new(format, options);
        reader.describe(&mut dialect);
        Ok(Self {
            guard: Guard::new(format, &schema, dialect.delimiter.clone(), options),
            notes: Notes::default(),
            dialect,
            label: source::label(path),
            name,
            path: None,
            schema,
            keying,
            reader,
            keys: Keys::default(),
            sieve: Sieve::default(),
            survey: (options.matching.is_none() && format != Format::Files).then(Survey::default),
            are_changes: options.table_format().is_some(),
            progress,
            detected,
        })
    }

    /// The format of the records, and where their keys are.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How the input is being read, in phrases for the user.
    pub fn detected(&self) -> Vec<String> {
        self.detected.clone()
    }

    /// What has been skipped, or kept though it is odd, in the records read so far.
    pub fn warnings(&self) -> Vec<String> {
        let of_keys = self.keys.warnings().chain(self.sieve.warnings(self.keying.kind()));
        let misread = self.guard.as_ref().and_then(Guard::warning);
        self.notes
            .all()
            .into_iter()
            .chain(self.reader.warnings())
            .chain(of_keys)
            .chain(misread)
            .collect()
    }

    /// The file's stem, or the folder's name: the default name of the database.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    pub(crate) fn keying(&self) -> &Keying {
        &self.keying
    }

    /// The way of matching that the keys read so far seem meant for, where none was chosen.
    pub(crate) fn suggested_match(&self) -> Option<Match> {
        self.survey.as_ref()?.suggestion()
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The bytes read so far, before any decompression, and how many there are if that is known.
    pub(crate) fn progress(&self) -> (u64, Option<u64>) {
        self.progress.get()
    }

    /// Replaces `record` with the next, and says whether there was one.
    pub(crate) fn next_record(&mut self, record: &mut Fields) -> Result<bool> {
        let mut read = || {
            while self.reader.next(record)? {
                self.keys.inspect(&self.schema, record);
                self.survey.iter_mut().for_each(|survey| survey.add(&self.keying, record));
                self.guard.iter_mut().for_each(|guard| guard.add(&self.keying, record));
                if self.sieve.admits(&self.keying, record)? {
                    return Ok(true);
                }
            }
            let misread = || self.guard.as_ref().and_then(Guard::warning);
            self.sieve.finish(&self.keying, self.are_changes, misread).map(|()| false)
        };
        read().map_err(|e| e.context(&self.label))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} as {:?}", self.label, self.schema)
    }
}

fn open_text(
    mut source: Source,
    name: &Path,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<(Opened, Format)> {
    let extension = &name.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let named = options.format.or(match extension.as_str() {
        "csv" | "tsv" | "tab" | "psv" => Some(Format::Csv),
        "json" | "jsonl" | "ndjson" => Some(Format::Jsonl),
        _ => None,
    });
    let is_known = named.or(options.table_format()).is_some() || options.pattern.is_some();
    if !is_known && ["bin", "raw"].contains(&extension.as_str()) {
        return Err(not_text());
    }
    const HEAD_BYTES: usize = 64 << 10;
    let head = source.peek(HEAD_BYTES)?;
    let inherited = || options.dialect()?.encoding_of(&head, head.len() < HEAD_BYTES);
    let mut text =
        Text::new(source, options.encoding.as_deref().or_else(inherited)).map_err(|cause| {
            if is_known || cause.hint() != Some(Hint::Encoding) {
                return cause;
            }
            cause.followed_by(format_args!("; if it is not text, give {}", Hint::RecordSize))
        })?;
    text.skip_lines(options.skip_lines.unwrap_or(0))?;
    if !is_known && text.window().text.contains('\0') {
        return Err(not_text());
    }
    let Window { text: head, is_last } = text.window();
    if let Some(table) = options.table.as_ref().filter(|_| is_last && head.trim().is_empty()) {
        detected.push("no record".into());
        let format = options.format.unwrap_or(table.schema.format());
        return Ok(((lines::open(text, options).0, table.schema.clone()), format));
    }
    let options = &options.dialect().map_or(options.clone(), |own| own.complete(options, head));
    let unknown = choice::Unknown { text: &text, name, named, options };
    let format = options.format.map_or_else(|| unknown.format(), Ok)?;
    // The options of a table's own changes are not the user's.
    if options.table_format().is_none_or(|own| own == format) {
        options.check(format)?;
    }
    detected.push(format!("{format} in {}", text.decoding().name()));
    let opened = match format {
        Format::Csv => csv::open(text, extension, options, detected),
        Format::Jsonl | Format::Map => json::open(text, extension, options, detected),
        Format::Lines => Ok(lines::open(text, options)),
        Format::Pattern => pattern::open(text, options, detected),
        list => lists::open(text, list, options, detected),
    };
    Ok((reorder::to_suit_table(opened?, options), format))
}

fn not_text() -> Error {
    error!(
        Invalid,
        hint = Hint::RecordSize,
        "it is not text: give {hint} to cut it into raw records"
    )
}

fn too_large(what: impl fmt::Display) -> Error {
    error!(Invalid, "{what} is larger than the limit of {} MiB a record", MAX_RECORD_BYTES >> 20)
}
