//! The one file that is wanted of a zip archive.

use std::io::{self, BufReader};

use zip::{ZipArchive, result::ZipError};

use super::{
    Unpacked,
    pipe::{self, damaged},
    workbook,
};
use crate::{
    error::{Error, Result, ensure, error},
    input::{
        columns,
        source::{check_expansion, unreadable},
    },
};

pub(super) fn open(
    Unpacked { source, name, mut options, notes }: Unpacked,
    detected: &mut Vec<String>,
) -> Result<Unpacked> {
    let (file, progress) = source.into_file()?;
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let names =
        archive.file_names().map(|name| name.map(String::from)).collect::<Result<Vec<_>, _>>();
    let mut names = names.map_err(damaged)?;
    let has = |part: &str| names.iter().any(|name| name == part);
    if has("xl/workbook.xml") {
        return workbook::open(archive, progress, name, options, notes, detected);
    }
    ensure!(
        !(has("xl/workbook.bin") || has("mimetype") && has("content.xml")),
        Invalid,
        "it is an xlsb or OpenDocument file: save it as xlsx or CSV"
    );
    // What folders and macOS add are no files of the user's.
    names.retain(|name| {
        !name.ends_with('/') && !name.starts_with("__MACOSX/") && !name.ends_with(".DS_Store")
    });
    let name = columns::select(&names, &mut options.select, "file")?.clone();
    detected.push(format!("{name:?} in a zip archive"));
    let index =
        archive.index_for_name(&name).ok_or_else(|| damaged("a name is not in its index"))?;
    check_expansion(progress.get().0, archive.by_index(index).map_err(unopened)?.size())?;
    let source = pipe::from(progress, move |out| {
        io::copy(&mut archive.by_index(index).map_err(damaged)?, out).map(drop).map_err(unreadable)
    })?;
    Ok(Unpacked { source, name: name.into(), options, notes })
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
