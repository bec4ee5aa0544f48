//! The bytes of an input: counted as they are read, and decompressed.

use std::{
    fs::File,
    io::{self, Cursor, Read},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use flate2::read::MultiGzDecoder;

use crate::error::{Error, Result};

const GZIP_MAGIC: [u8; 3] = [0x1F, 0x8B, 8];

/// A stream of bytes, with how far it has been read.
pub(super) struct Source {
    reader: Box<dyn Read + Send>,
    pub progress: Progress,
}

/// The bytes read so far, before any decompression, and how many there are if that is known.
#[derive(Clone, Default)]
pub(super) struct Progress {
    read: Arc<AtomicU64>,
    total: Option<u64>,
}

impl Progress {
    pub fn of(total: Option<u64>) -> Self {
        Self { total, ..Self::default() }
    }

    pub fn advance(&self, bytes: usize) {
        self.read.fetch_add(bytes as u64, Relaxed);
    }

    pub fn get(&self) -> (u64, Option<u64>) {
        (self.read.load(Relaxed), self.total)
    }
}

struct Counted<R>(R, Progress);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&bytes| self.1.advance(bytes))
    }
}

impl Source {
    pub fn new(reader: impl Read + Send + 'static, total: Option<u64>) -> Self {
        let progress = Progress::of(total);
        Self { reader: Box::new(Counted(reader, progress.clone())), progress }
    }

    /// A file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if is_stdin(path) {
            return Ok(Self::new(io::stdin(), None));
        }
        let file = File::open(path).map_err(|e| Error::io("cannot open it", &e))?;
        let total = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        Ok(Self::new(file, total))
    }

    /// The stream decompressed if it is gzip, and whether it was.
    pub fn gunzip(mut self) -> Result<(Self, bool)> {
        let mut head = Vec::new();
        self.read(GZIP_MAGIC.len(), &mut head)?;
        let is_gzip = head == GZIP_MAGIC;
        let whole = Cursor::new(head).chain(self.reader);
        self.reader = if is_gzip { Box::new(MultiGzDecoder::new(whole)) } else { Box::new(whole) };
        Ok((self, is_gzip))
    }

    /// Appends `bytes` bytes to `buffer`, or fewer at the end, and says whether it was the end.
    pub fn read(&mut self, bytes: usize, buffer: &mut Vec<u8>) -> Result<bool> {
        buffer.reserve(bytes);
        match self.reader.by_ref().take(bytes as u64).read_to_end(buffer) {
            Ok(read) => Ok(read < bytes),
            Err(e) if e.raw_os_error().is_none() => {
                Err(Error::io("it is cut short or damaged", &e))
            }
            Err(e) => Err(Error::io("cannot read it", &e)),
        }
    }
}

pub(super) fn label(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
