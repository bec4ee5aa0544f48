//! Writes exported records to a file or a folder, in the forms that a build reads.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Component, Path, PathBuf},
};

use flate2::{Compression, write::GzEncoder};
use tempfile::TempDir;

use super::staged::StagedFile;
use crate::{
    error::{Hint, Result, ensure},
    records::write,
    store::{
        files::{self, UNFINISHED, cannot},
        folders::{NewFolders, folder_of},
    },
    table::{Fields, Format, Schema},
};

const BUFFER_BYTES: usize = 256 << 10;

/// Where exported records go. Nothing appears there until `finish`, and dropping it before leaves
/// nothing behind.
pub(super) trait RecordWriter {
    fn write(&mut self, record: &Fields) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()>;
}

/// A writer of records in `format` to `out`, which must be new or empty. A file begins with `opening`.
pub(super) fn create(
    schema: &Schema,
    format: Format,
    opening: &str,
    out: &Path,
) -> Result<Box<dyn RecordWriter>> {
    let is_folder = format == Format::Files;
    let is_vacant = match fs::metadata(out) {
        Ok(held) if is_folder => held.is_dir() && files::list(out)?.is_empty(),
        Ok(held) => held.is_file() && held.len() == 0,
        Err(_) => !out.is_symlink(),
    };
    let kind = if is_folder { "folder" } else { "file" };
    ensure!(
        is_vacant,
        Invalid,
        hint = Hint::Out,
        "{} already exists: give {hint} a new {kind}",
        out.display()
    );
    Ok(if is_folder {
        Box::new(FolderWriter::create(out)?)
    } else {
        Box::new(FileWriter::create(schema, format, opening, out)?)
    })
}

/// Records one after another in a file.
struct FileWriter {
    format: Format,
    buffer: Vec<u8>,
    /// Whether no record has been written yet.
    is_first: bool,
    file: File,
    /// A compressor that writes to the same file, if the name asks for one.
    gzip: Option<GzEncoder<File>>,
    staged: StagedFile,
    _folders: NewFolders,
}

impl FileWriter {
    fn create(schema: &Schema, format: Format, opening: &str, out: &Path) -> Result<Self> {
        let _folders = NewFolders::create(folder_of(out))?;
        let staged = StagedFile::new(out);
        let file = File::create_new(&staged.path).map_err(cannot("write", out))?;
        let is_gzip = out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        let gzip = if is_gzip {
            let file = file.try_clone().map_err(cannot("write", out))?;
            Some(GzEncoder::new(file, Compression::fast()))
        } else {
            None
        };

        let buffer = opening.into();
        let mut stream = Self { format, buffer, is_first: true, file, gzip, staged, _folders };
        if let Schema::Csv { columns, .. } = schema
            && format == Format::Csv
            && !columns.is_empty()
        {
            let mut header = Fields::default();
            for name in columns {
                header.push(name.as_bytes());
            }
            stream.write(&header)?;
        }
        Ok(stream)
    }

    /// Writes whatever must come before the `first` record for a build to read that record as it is.
    fn write_opening(&mut self, first: &Fields) -> Result<()> {
        // A reader could take odd characters for a byte order mark, or for the start of another
        // format. A real mark before them rules out both.
        let is_odd =
            |c: char| matches!(c, '\u{FEFF}' | '`') || c.is_control() && !c.is_whitespace();
        if first.text(0)?.contains(is_odd) {
            self.buffer.extend("\u{FEFF}".as_bytes());
        }
        if self.format == Format::Csv {
            write::csv_opening(first, &mut self.buffer);
        }
        Ok(())
    }

    /// Writes all that is left, and syncs the file.
    fn close(&mut self) -> io::Result<()> {
        self.flush()?;
        if let Some(gzip) = &mut self.gzip {
            gzip.try_finish()?;
        }
        self.file.sync_all()
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.gzip {
            Some(gzip) => gzip.write_all(&self.buffer)?,
            None => self.file.write_all(&self.buffer)?,
        }
        self.buffer.clear();
        Ok(())
    }
}

impl RecordWriter for FileWriter {
    fn write(&mut self, record: &Fields) -> Result<()> {
        if std::mem::take(&mut self.is_first) && self.format != Format::Raw {
            self.write_opening(record)?;
        }
        match self.format {
            Format::Csv => write::csv_row(record, &mut self.buffer),
            Format::Rpz => write::zone_line(record, &mut self.buffer),
            Format::Rbldnsd => write::rbldnsd_line(record, &mut self.buffer),
            Format::Raw => self.buffer.extend(record.get(0)),
            _ => {
                self.buffer.extend(record.get(0));
                self.buffer.push(b'\n');
            }
        }
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush().map_err(cannot("write", &self.staged.path))?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.close().map_err(cannot("write", &self.staged.path))?;
        self.staged.commit()
    }
}

/// A file for each record. The files gather in a new folder inside `out`, which can hold no link that
/// would lead a path outside.
struct FolderWriter {
    out: PathBuf,
    staging: TempDir,
    _folders: NewFolders,
}

impl FolderWriter {
    fn create(out: &Path) -> Result<Self> {
        let _folders = NewFolders::create(out)?;
        let staging = TempDir::with_prefix_in(UNFINISHED, out).map_err(cannot("write", out))?;
        Ok(Self { out: out.into(), staging, _folders })
    }
}

impl RecordWriter for FolderWriter {
    fn write(&mut self, record: &Fields) -> Result<()> {
        let key = record.text(0)?;
        let is_name =
            |name: &str| Path::new(name).components().eq([Component::Normal(name.as_ref())]);
        ensure!(
            key.split('/').all(is_name),
            Invalid,
            "a record has the path {key:?}, which is not a plain path inside {}",
            Hint::Out
        );
        let path = self.staging.path().join(key);
        // Most files' folders exist already, so those are created only after a failure.
        let create = || File::create_new(&path);
        create()
            .or_else(|_| fs::create_dir_all(folder_of(&path)).and_then(|()| create()))
            .and_then(|mut file| file.write_all(record.get(1)))
            .map_err(cannot("write", &self.out.join(key)))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        for name in files::list(self.staging.path())? {
            let place = self.out.join(&name);
            fs::rename(self.staging.path().join(name), &place).map_err(cannot("write", &place))?;
        }
        Ok(())
    }
}
