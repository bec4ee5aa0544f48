//! A build's temporary files. They have no names, so they vanish however the build ends.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use crate::{error::Result, store::files::cannot};

/// Roughly the bytes that a build reads or writes at once.
pub(super) const BATCH_BYTES: usize = 1 << 20;

/// A file that is written to its end, and only then read.
pub(super) struct ScratchFile {
    file: File,
    folder: PathBuf,
    length: u64,
}

impl ScratchFile {
    /// Makes an empty file in `folder`, which should be on the output's disk: the system's
    /// temporary folder is often in memory.
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(cannot("write in", folder))?;
        Ok(Self { file, folder: folder.to_owned(), length: 0 })
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Ranges of [`BATCH_BYTES`] that cover the file, of which the last may be shorter.
    pub fn batches(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let length = self.length;
        (0..length)
            .step_by(BATCH_BYTES)
            .map(move |start| start..length.min(start + BATCH_BYTES as u64))
    }

    /// Moves the contents of `buffer` to the end of the file, and returns the range that they take there.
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

/// Many streams of bytes that share one file, since a process may open only a limited number of files.
pub(super) struct Bins {
    file: ScratchFile,
    bins: Vec<Bin>,
    /// The bytes that a bin holds in memory before it writes them to the file.
    buffer_bytes: usize,
}

#[derive(Clone, Default)]
struct Bin {
    /// The ranges of the file that hold its start.
    extents: Vec<Range<u64>>,
    /// Its end, which is not yet in the file.
    buffer: Vec<u8>,
}

impl Bins {
    pub fn new(folder: &Path, count: usize) -> Result<Self> {
        // Shorter extents would make reading them back a matter of seeks.
        let buffer_bytes = ((32 << 20) / count).max(64 << 10);
        Ok(Self {
            file: ScratchFile::new(folder)?,
            bins: vec![Bin::default(); count],
            buffer_bytes,
        })
    }

    /// How many bins to spread `bytes` over: bins of 4 MiB while that makes few, and then ones of up to
    /// 48 MiB, which still fit in memory.
    pub fn count_for(bytes: u64) -> usize {
        bytes.div_ceil(4 << 20).min(256).max(bytes.div_ceil(48 << 20)).clamp(1, 4096) as usize
    }

    pub fn count(&self) -> usize {
        self.bins.len()
    }

    /// Adds to the bin numbered `bin` whatever `write` appends to the buffer that it is given.
    pub fn push(&mut self, bin: usize, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let Bin { extents, buffer } = &mut self.bins[bin];
        write(buffer);
        if buffer.len() >= self.buffer_bytes {
            extents.push(self.file.append(buffer)?);
            buffer.shrink_to(self.buffer_bytes + self.buffer_bytes / 8);
        }
        Ok(())
    }

    /// Adds all of a bin to the end of `out`.
    pub fn read(&mut self, bin: usize, out: &mut Vec<u8>) -> Result<()> {
        let Bin { extents, buffer } = &self.bins[bin];
        for extent in extents {
            self.file.read(extent.clone(), out)?;
        }
        out.extend_from_slice(buffer);
        Ok(())
    }
}
