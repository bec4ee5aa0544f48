//! What the readers of archives, workbooks and Parquet files share.

use std::error::Error as StdError;

use zip::result::ZipError;

use crate::{
    error::{Error, Hint, Result, error},
    input::options::Options,
    records::columns,
    table::Format,
};

/// The error for a file that a library could not read, because of `cause`.
pub(super) fn damaged(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
    let cause = cause.into();
    let shown = cause.to_string().escape_debug().to_string();
    error!(Invalid, "it is cut short or damaged: {shown:.300}").with_source(cause)
}

/// `options`, changed to read the CSV that a table in a binary form becomes.
pub(super) fn as_csv(options: Options) -> Options {
    Options {
        format: Some(Format::Csv),
        delimiter: Some(",".into()),
        encoding: Some("utf-8".into()),
        no_quotes: false,
        select: None,
        ..options
    }
}

/// The error for a file in an archive that `cause` kept from opening.
pub(super) fn unopened(cause: ZipError) -> Error {
    match cause {
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => error!(
            Unsupported,
            "it is a zip archive of a kind that is not supported ({cause}): unpack it first"
        )
        .with_source(cause),
        _ => damaged(cause),
    }
}

/// The one of `names` that `selected` matches, which clears `selected`; or else the only name. `what`
/// is the noun for an error message: "file" or "sheet".
pub(super) fn select<'a>(
    names: &'a [String],
    selected: &mut Option<String>,
    what: &str,
) -> Result<&'a String> {
    if let Some(name) = selected.as_deref()
        && let Some(index) = columns::find(names, name, what)?
    {
        *selected = None;
        return Ok(&names[index]);
    }
    match names {
        [only] => Ok(only),
        [] => Err(error!(Invalid, "it is empty, with no {what} that holds anything")),
        _ => Err(error!(
            Invalid,
            hint = Hint::Select,
            "it holds several {what}s, so give {hint} and one of {}",
            columns::list(names)
        )),
    }
}
