//! Opens the reader for a folder or for a stream of bytes: unpacks it, decodes it, and tells its format.

use std::path::Path;

use super::{
    choice::{self, Unknown},
    csv,
    dialect::Dialect,
    edition::{self, ChangedSyntax},
    files::Files,
    foreign, json, lines, lists,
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
    pub syntax: Syntax,
    /// The file's stem, or the folder's name.
    pub name: String,
    /// The options that unpacking has not used up.
    pub options: Options,
    pub count: ByteCount,
    pub notes: Notes,
    /// How the input is read, in phrases for the user.
    pub detected: Vec<String>,
}

/// The format of an input, and what an edition of it is later compared with.
pub(super) struct Syntax {
    pub format: Format,
    /// The format that a list would have been taken for, if the user gave another.
    pub looks: Option<Format>,
    pub is_html: bool,
    /// Whether the input has nothing but white space.
    pub is_blank: bool,
    pub changed: Option<ChangedSyntax>,
    /// The schema of a text's records, before their columns were put in their table's order.
    pub written: Option<Schema>,
}

impl From<Format> for Syntax {
    fn from(format: Format) -> Self {
        Self { format, looks: None, is_html: false, is_blank: false, changed: None, written: None }
    }
}

pub(super) fn folder(path: &Path, options: &Options) -> Result<Found> {
    let format = options.format.unwrap_or(Format::Files);
    ensure!(format == Format::Files, Invalid, "it is a folder, so cannot be read as {format}");
    choice::check_options(options, format)?;

    let files = Files::open(path)?;
    Ok(Found {
        syntax: format.into(),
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
    let Unpacked { source, name: unpacked_name, mut options, notes } =
        packed::unpack(source, path, options, &mut detected)?;
    let count = source.count.clone();

    let (opened, syntax) = if options.is_raw() {
        choice::check_options(&options, Format::Raw)?;
        (raw::open(source, &options, &mut detected)?, Format::Raw.into())
    } else {
        open_text(source, &unpacked_name, &mut options, &mut detected)?
    };

    let stem = unpacked_name.file_stem().unwrap_or_default().to_string_lossy();
    let name = if source::is_stdin(path) { "stdin".into() } else { stem.into() };
    Ok(Found { opened, syntax, name, options, count, notes, detected })
}

/// Opens the text of a file called `name`, and returns its syntax too. It takes out of `options`
/// those that are meant for other inputs.
fn open_text(
    source: ByteSource,
    name: &Path,
    options: &mut Options,
    detected: &mut Vec<String>,
) -> Result<(Opened, Syntax)> {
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

    let TextWindow { text: head, is_last } = text.window();
    if is_last && head.trim().is_empty() && (options.table.is_some() || options.is_one_of_several) {
        detected.push("no record".into());
        return Ok(open_blank(text, options));
    }

    let mut completed = options.completed_for(head);
    let syntax = tell_syntax(&Unknown { text: &text, name, named, options: &completed })?;
    let format = syntax.format;
    if options.is_one_of_several && (format == Format::Lines || lists::columns(format).is_some()) {
        *options = options.without_columns();
        completed = completed.without_columns();
    }
    let options = &completed;
    // Changes in another format than their table's still have its options, which are not the user's fault.
    if options.table_format().is_none_or(|own| own == format) {
        choice::check_options(options, format)?;
    }
    detected.push(format!("{format} in {}", text.decoding().name()));

    let mut opened = match format {
        Format::Csv => csv::open(text, extension, options, detected)?,
        Format::Jsonl | Format::Map => json::open(text, extension, options, detected)?,
        Format::Lines => lines::open(text, options),
        Format::Pattern => pattern::open(text, options, detected)?,
        list => lists::open(text, list, options, detected)?,
    };
    if format == Format::Csv {
        reorder::follow_key(&mut opened.schema, options);
    }
    let syntax = Syntax { written: Some(opened.schema.clone()), ..syntax };
    Ok((reorder::to_suit_table(opened, options), syntax))
}

/// Opens text that is empty, as changes or one input of several may be. It has no format to tell.
fn open_blank(text: Text, options: &mut Options) -> (Opened, Syntax) {
    let mut opened = lines::open(text, options);
    let mut format = Format::Lines;
    match &options.table {
        Some(table) => {
            opened.schema = table.schema.clone();
            format = options.format.unwrap_or(table.schema.format());
        }
        None => *options = options.without_columns(),
    }
    (opened, Syntax { is_blank: true, ..format.into() })
}

/// The syntax that the user gave, or else an edition's table has, or else the text shows.
fn tell_syntax(unknown: &Unknown) -> Result<Syntax> {
    let Unknown { text, options, .. } = unknown;
    let is_list = |format: &Format| lists::columns(*format).is_some();
    if let Some(table) = options.edition_of() {
        edition::refuse_error_page(text, table)?;
        if let Some(was) = table.format().filter(is_list)
            && options.format.is_none()
        {
            let changed = edition::changed_syntax(unknown, was, table)?;
            return Ok(Syntax { changed, ..changed.map_or(was, |changed| changed.is).into() });
        }
    }

    let format = match options.format {
        Some(format) => format,
        None => unknown.format()?,
    };
    let looks = is_list(&format).then(|| unknown.look()).filter(|&looks| looks != format);
    Ok(Syntax { looks, is_html: foreign::is_html(text.window().text), ..format.into() })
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
    Text::new(source, options.encoding_of(&head))
}

fn not_text() -> Error {
    error!(
        Invalid,
        hint = Hint::RecordSize,
        "it is not text: give {hint} to cut it into raw records"
    )
}
