//! Users' data as they save it, read as a stream of records.
//!
//! What is not given in [`Options`] is detected, and [`Input::detected`] says how. Where the data
//! could be read in two ways that is an error, and whatever is skipped is in [`Input::warnings`].

pub(crate) mod columns;
pub(crate) mod csv;
mod encoding;
mod files;
mod json;
mod lines;
mod options;
mod raw;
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

pub use options::Options;
use source::{Progress, Source};
use text::Text;

use crate::{
    error::{Error, Result, ensure, error},
    table::{Fields, Format, MAX_RECORD_BYTES, Schema},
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
    reader: Box<dyn Reader>,
    progress: Progress,
    detected: Vec<String>,
}

/// One format's records.
trait Reader: Send {
    /// Replaces `record` with the next, and says whether there was one.
    fn next(&mut self, record: &mut Fields) -> Result<bool>;

    fn warnings(&self) -> Vec<String>;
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
        Ok(Self::new(path, name, opened, progress, detected))
    }

    fn stream(path: &Path, source: Source, options: &Options) -> Result<Self> {
        let (is_named_gzip, plain) = match extension(path).as_str() {
            "gz" => (true, Path::new(path.file_stem().unwrap_or_default())),
            _ => (false, path),
        };
        let format = options.format.or(options.record_size.map(|_| Format::Raw));
        // Raw records may begin like gzip, so a raw file's name has to agree.
        let may_be_gzip = format != Some(Format::Raw) || is_named_gzip || source::is_stdin(path);
        let (source, is_gzip) = if may_be_gzip { source.gunzip()? } else { (source, false) };
        let progress = source.progress.clone();
        let mut detected = Vec::from_iter(is_gzip.then(|| "gzip".to_owned()));
        let opened = match format {
            Some(Format::Raw) => raw::open(source, options, &mut detected)?,
            _ => open_text(source, &extension(plain), options, &mut detected)?,
        };
        let stem = plain.file_stem().unwrap_or_default().to_string_lossy();
        let name = if source::is_stdin(path) { "stdin".into() } else { stem.into() };
        Ok(Self::new(path, name, opened, progress, detected))
    }

    fn new(
        path: &Path,
        name: String,
        (reader, schema): Opened,
        progress: Progress,
        detected: Vec<String>,
    ) -> Self {
        Self { label: source::label(path), name, path: None, schema, reader, progress, detected }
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
        self.reader.warnings()
    }

    /// The file's stem, or the folder's name: the default name of the database.
    pub fn name(&self) -> &str {
        &self.name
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
        self.reader.next(record).map_err(|e| e.context(&self.label))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} as {:?}", self.label, self.schema)
    }
}

/// The keys in a file, or in standard input for `-`: one a line, in any encoding that a table may
/// have. Blank lines are skipped.
pub fn read_keys(path: impl AsRef<Path>) -> Result<Vec<String>> {
    let options = Options { format: Some(Format::Lines), ..Options::default() };
    let mut input = Input::open(path, &options)?;
    let (mut keys, mut line) = (Vec::new(), Fields::default());
    while input.next_record(&mut line)? {
        keys.push(line.text(0)?.to_owned());
    }
    Ok(keys)
}

fn open_text(
    source: Source,
    extension: &str,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    const BINARY: &str = "it is not text: give --record-size to cut it into raw records";
    let named = options.format.or(match extension {
        "csv" | "tsv" | "tab" | "psv" => Some(Format::Csv),
        "json" | "jsonl" | "ndjson" => Some(Format::Jsonl),
        _ => None,
    });
    ensure!(named.is_some() || !["bin", "raw"].contains(&extension), Invalid, "{BINARY}");
    let mut text = Text::new(source, options.encoding.as_deref()).map_err(|cause| match named {
        None if cause.kind() == crate::ErrorKind::Invalid => {
            error!(Invalid, "{cause}; if it is not text, give --record-size")
        }
        _ => cause,
    })?;
    text.skip_lines(options.skip_lines.unwrap_or(0))?;
    let format = match named {
        Some(format) => format,
        None if text.window().text.contains('\0') => return Err(error!(Invalid, "{BINARY}")),
        None if json::is_json(&text) => Format::Jsonl,
        None if options.check(Format::Lines).is_err() || csv::is_table(&text, options) => {
            Format::Csv
        }
        None => Format::Lines,
    };
    options.check(format)?;
    detected.push(format!("{format} in {}", text.decoding().name()));
    match format {
        Format::Csv => csv::open(text, extension, options, detected),
        Format::Jsonl => json::open(text, options, detected),
        Format::Lines => Ok(lines::open(text, options)),
        Format::Files | Format::Raw => Err(error!(Invalid, "it is not a folder")),
    }
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

fn too_large(what: impl fmt::Display) -> Error {
    error!(Invalid, "{what} is larger than the limit of {} MiB a record", MAX_RECORD_BYTES >> 20)
}
