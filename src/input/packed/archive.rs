//! Unpacks the one file that is wanted of a zip archive, unless the archive is a workbook.

use std::io::{self, BufReader};

use zip::ZipArchive;

use super::{
    container::{damaged, select, unopened},
    layer::Unpacked,
    pipe, workbook,
};
use crate::{
    error::{Result, ensure},
    input::source::{check_expansion, unreadable},
};

pub(super) fn open(input: Unpacked, detected: &mut Vec<String>) -> Result<Unpacked> {
    let Unpacked { source, name, mut options, notes } = input;
    let (file, count) = source.into_file()?;
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let names =
        archive.file_names().map(|name| name.map(String::from)).collect::<Result<Vec<_>, _>>();
    let mut names = names.map_err(damaged)?;

    let has = |part: &str| names.iter().any(|name| name == part);
    if has("xl/workbook.xml") {
        return workbook::open(archive, count, name, options, notes, detected);
    }
    ensure!(
        !(has("xl/workbook.bin") || has("mimetype") && has("content.xml")),
        Invalid,
        "it is an xlsb or OpenDocument file: save it as xlsx or CSV"
    );

    // The entries for folders, and those that macOS adds, are no files of the user's.
    names.retain(|name| {
        !name.ends_with('/') && !name.starts_with("__MACOSX/") && !name.ends_with(".DS_Store")
    });
    let name = select(&names, &mut options.select, "file")?.clone();
    detected.push(format!("{name:?} in a zip archive"));

    let index =
        archive.index_for_name(&name).ok_or_else(|| damaged("a name is not in its index"))?;
    check_expansion(count.read(), archive.by_index(index).map_err(unopened)?.size())?;
    let source = pipe::from(count, move |out| {
        let mut file = archive.by_index(index).map_err(damaged)?;
        io::copy(&mut file, out).map_err(unreadable)?;
        Ok(())
    })?;
    Ok(Unpacked { source, name: name.into(), options, notes })
}
