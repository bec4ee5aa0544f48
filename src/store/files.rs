//! File operations whose errors name the path, and whose effects survive a power cut.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::Path,
};

use crate::{
    error::{Error, Result},
    table::document,
};

/// What the names of unfinished files begin with.
pub(crate) const UNFINISHED: &str = ".pirx-";

/// Turns an I/O error into `cannot VERB PATH: CAUSE`.
pub(crate) fn cannot(verb: &str, path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::io(format_args!("cannot {verb} {}", path.display()), &cause)
}

/// Reads a manifest or a share header, but at most one byte past the limit, so that the parser can
/// refuse a file that is too long.
pub(crate) fn read_document(path: &Path) -> Result<Vec<u8>> {
    let mut json = Vec::new();
    File::open(path)
        .and_then(|file| file.take(document::MAX_BYTES as u64 + 1).read_to_end(&mut json))
        .map_err(cannot("read", path))?;
    Ok(json)
}

/// Writes a file, and returns once its content is on the disk.
pub(crate) fn write_synced(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    File::create(path)
        .and_then(|mut file| file.write_all(content.as_ref()).and_then(|()| file.sync_all()))
        .map_err(cannot("write", path))
}

/// Creates a folder that, on Unix, only its owner can enter.
pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    let builder = &mut fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
    builder.create(path)
}

/// Makes the names in a folder durable. Only Unix has a way to ask for that.
pub(crate) fn sync_folder(path: &Path) -> Result<()> {
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(cannot("sync", path))?;
    }
    Ok(())
}

/// The names in a folder, sorted.
pub(crate) fn list(path: &Path) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(path).map_err(cannot("read", path))? {
        let name = entry.map_err(cannot("read", path))?.file_name();
        names.push(name.to_string_lossy().into_owned());
    }
    names.sort();
    Ok(names)
}

/// The number that follows `prefix` in `name`: 3 for `server-3` and `server-`. Each number has one
/// spelling, so `server-03` has none.
pub(crate) fn numbered(name: &str, prefix: &str) -> Option<usize> {
    let digits = name.strip_prefix(prefix)?;
    digits.parse().ok().filter(|number: &usize| number.to_string() == digits)
}
