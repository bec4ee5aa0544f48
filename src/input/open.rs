//! Opens the reader for a folder or for a stream of bytes: unpacks it, decodes it, and tells its format.

use std::path::Path;

use super::{
    choice::{self, Unknown},
    csv,
    dialect::Dialect,
    files::Files,
    json, lines, lists,
    options::Options,
    packed::{self, Notes, Unpacked},
    pattern, raw,
    reader::Opened,
    reorder,
    source::{self, ByteCount, ByteSource},
    text::{Text, TextWindow},
};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    table::{Format, Schema},
};

/// An input at its first record, with all that was found out on the way there.
pub(super) struct Found {
    pub opened: Opened,
    pub format: Format,
    /// The file's stem, or the folder's name.
    pub name: String,
    /// The options that unpacking has not used up.
    pub options: Options,
    pub count: ByteCount,
    pub notes: Notes,
    /// How the input is read, in phrases for the user.
    pub detected: Vec<String>,
}

pub(super) fn folder(path: &Path, options: &Options) -> Result<Found> {
    let format = options.format.unwrap_or(Format::Files);
    ensure!(format == Format::Files, Invalid, "it is a folder, so cannot be read as {format}");
    choice::check_options(options, format)?;

    let files = Files::open(path)?;
    Ok(Found {
        format,
        name: files.root().file_name().unwrap_or_default().to_string_lossy().into(),
        options: options.clone(),
        count: files.count().clone(),
        notes: Notes::default(),
        detected: vec!["a folder of files; the key is the path".into()],
        opened: Opened::new(files, Schema::Files { ignore_case: options.ignore_case }),
    })
}

/// Opens `source`, which holds the bytes of a file at `path`.
pub(super) fn stream(path: &Path, source: ByteSource, options: &Options) -> Result<Found> {
    let mut detected = Vec::new();
    let Unpacked { source, name: unpacked_name, options, notes } =
        packed::unpack(source, path, options, &mut detected)?;
    let count = source.count.clone();

    let (opened, format) = if options.is_raw() {
        choice::check_options(&options, Format::Raw)?;
        (raw::open(source, &options, &mut detected)?, Format::Raw)
    } else {
        open_text(source, &unpacked_name, &options, &mut detected)?
    };

    let stem = unpacked_name.file_stem().unwrap_or_default().to_string_lossy();
    let name = if source::is_stdin(path) { "stdin".into() } else { stem.into() };
    Ok(Found { opened, format, name, options, count, notes, detected })
}

/// Opens the text of a file called `name`, and returns its format too.
fn open_text(
    source: ByteSource,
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
    let is_surely_text = named.or(options.table_format()).is_some() || options.pattern.is_some();
    let text = if is_surely_text {
        decode(source, options)?
    } else {
        decode_unless_binary(source, extension, options)?
    };

    // Changes may be empty, and then have no format to tell.
    let TextWindow { text: head, is_last } = text.window();
    if let Some(table) = &options.table
        && is_last
        && head.trim().is_empty()
    {
        detected.push("no record".into());
        let format = options.format.unwrap_or(table.schema.format());
        let opened = Opened { schema: table.schema.clone(), ..lines::open(text, options) };
        return Ok((opened, format));
    }

    let options = &options.completed_for(head);
    let format = match options.format {
        Some(format) => format,
        None => Unknown { text: &text, name, named, options }.format()?,
    };
    // Changes in another format than their table's still have its options, which are not the user's fault.
    if options.table_format().is_none_or(|own| own == format) {
        choice::check_options(options, format)?;
    }
    detected.push(format!("{format} in {}", text.decoding().name()));

    let opened = match format {
        Format::Csv => csv::open(text, extension, options, detected)?,
        Format::Jsonl | Format::Map => json::open(text, extension, options, detected)?,
        Format::Lines => lines::open(text, options),
        Format::Pattern => pattern::open(text, options, detected)?,
        list => lists::open(text, list, options, detected)?,
    };
    Ok((reorder::to_suit_table(opened, options), format))
}

/// The text of `source`, past the lines that are to be skipped.
fn decode(source: ByteSource, options: &Options) -> Result<Text> {
    let mut text = begin_decoding(source, options)?;
    text.skip_lines(options.skip_lines.unwrap_or(0))?;
    Ok(text)
}

/// Like [`decode`], for bytes that may be no text at all. Its errors then advise raw records.
fn decode_unless_binary(source: ByteSource, extension: &str, options: &Options) -> Result<Text> {
    if ["bin", "raw"].contains(&extension) {
        return Err(not_text());
    }
    let mut text = begin_decoding(source, options).map_err(|cause| match cause.hint() {
        Some(Hint::Encoding) => {
            cause.followed_by(format_args!("; if it is not text, give {}", Hint::RecordSize))
        }
        _ => cause,
    })?;
    text.skip_lines(options.skip_lines.unwrap_or(0))?;
    if text.window().text.contains('\0') {
        return Err(not_text());
    }
    Ok(text)
}

/// The text of `source`, in the user's encoding, or else its table's, or else one that is detected.
fn begin_decoding(mut source: ByteSource, options: &Options) -> Result<Text> {
    let head = source.peek(Dialect::HEAD_BYTES)?;
    let encoding = options.encoding.as_deref().or_else(|| options.dialect()?.encoding_of(&head));
    Text::new(source, encoding)
}

fn not_text() -> Error {
    error!(
        Invalid,
        hint = Hint::RecordSize,
        "it is not text: give {hint} to cut it into raw records"
    )
}
