//! Files without names, which vanish however the build ends.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use crate::{error::Result, store::files::cannot};

/// About so much is read or written at once.
pub(super) const BATCH_BYTES: usize = 1 << 20;

/// A file that is written to its end, and only then read.
pub(super) struct Scratch {
    file: File,
    folder: PathBuf,
    length: u64,
}

impl Scratch {
    /// The folder is on the output's disk: the system's temporary one is often in memory.
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(cannot("write in", folder))?;
        Ok(Self { file, folder: folder.to_owned(), length: 0 })
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Empties `buffer` into the file, and tells where it lies.
    pub fn append(&mut self, buffer: &mut Vec<u8>) -> Result<Range<u64>> {
        self.file.write_all(buffer).map_err(cannot("write in", &self.folder))?;
        let start = self.length;
        self.length += buffer.len() as u64;
        buffer.clear();
        Ok(start..self.length)
    }

    /// Adds a range of the file to the end of `buffer`.
    pub fn read(&mut self, range: Range<u64>, buffer: &mut Vec<u8>) -> Result<()> {
        let start = buffer.len();
        buffer.resize(start + (range.end - range.start) as usize, 0);
        (self.file.seek(SeekFrom::Start(range.start)))
            .and_then(|_| self.file.read_exact(&mut buffer[start..]))
            .map_err(cannot("read back from", &self.folder))
    }
}
