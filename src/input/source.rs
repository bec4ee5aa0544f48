//! The bytes of an input: counted as they are read.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::error::{Error, Result, ensure, error};

/// The limit on unpacking, as `(free, ratio)`: an input may grow to `free` bytes plus `ratio` times its
/// own size.
const EXPANSION: (u64, u64) = (64 << 20, 500);

/// A stream of bytes, with how far it has been read.
pub(super) struct Source {
    reader: Box<dyn Read + Send>,
    /// The same bytes, where they are those of a file.
    file: Option<File>,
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
        Self { reader: Box::new(Counted(reader, progress.clone())), file: None, progress }
    }

    /// A file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if is_stdin(path) {
            return Ok(Self::new(io::stdin(), None));
        }
        let file = File::open(path).map_err(|e| Error::io("cannot open it", &e))?;
        let total = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        Ok(Self { file: total.and_then(|_| file.try_clone().ok()), ..Self::new(file, total) })
    }

    /// The next `bytes` bytes, or fewer at the end, which stay unread.
    pub fn peek(&mut self, bytes: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.read(bytes, &mut head)?;
        let rest = std::mem::replace(&mut self.reader, Box::new(io::empty()));
        self.reader = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    /// The source that `unpack` makes of this one. If it `is_text`, it is held to the limit on expansion.
    pub fn through<R: Read + Send + 'static>(
        self,
        is_text: bool,
        unpack: impl FnOnce(Box<dyn Read + Send>) -> io::Result<R>,
    ) -> Result<Self> {
        let unpacked = unpack(self.reader).map_err(unreadable)?;
        let progress = self.progress;
        Ok(match is_text {
            true => Self::unpacked(unpacked, progress),
            false => Self { reader: Box::new(unpacked), file: None, progress },
        })
    }

    /// A source that reads `unpacked`, held to the limit on expansion. `progress` counts the packed bytes.
    pub fn unpacked(unpacked: impl Read + Send + 'static, progress: Progress) -> Self {
        Self {
            reader: Box::new(Bounded { unpacked, bytes: 0, packed: progress.clone() }),
            file: None,
            progress,
        }
    }

    /// The whole source as a file, which for a stream is a temporary one. The source then counts as read.
    pub fn into_file(mut self) -> Result<(File, Progress)> {
        let mut file = match self.file {
            Some(file) => file,
            None => {
                let mut file = tempfile::tempfile()
                    .map_err(|e| Error::io("cannot make a temporary file", &e))?;
                io::copy(&mut self.reader, &mut file).map_err(unreadable)?;
                file
            }
        };
        file.rewind().map_err(unreadable)?;
        self.progress.read.fetch_max(self.progress.total.unwrap_or(0), Relaxed);
        Ok((file, Progress { total: None, ..self.progress }))
    }

    /// Appends `bytes` bytes to `buffer`, or fewer at the end, and says whether it was the end.
    pub fn read(&mut self, bytes: usize, buffer: &mut Vec<u8>) -> Result<bool> {
        buffer.reserve(bytes);
        match self.reader.by_ref().take(bytes as u64).read_to_end(buffer) {
            Ok(read) => Ok(read < bytes),
            Err(e) => Err(unreadable(e)),
        }
    }
}

/// Stops an unpacking that has grown out of all proportion.
struct Bounded<R> {
    unpacked: R,
    bytes: u64,
    packed: Progress,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.unpacked.read(buffer)?;
        self.bytes += read as u64;
        check_expansion(self.packed.get().0, self.bytes).map(|()| read).map_err(io::Error::other)
    }
}

pub(super) fn check_expansion(packed: u64, unpacked: u64) -> Result<()> {
    let (free, ratio) = EXPANSION;
    ensure!(
        unpacked <= free.saturating_add(ratio.saturating_mul(packed)),
        Invalid,
        "it expands past the limit of {ratio} times its size and {} MiB: if you trust it, unpack it first",
        free >> 20
    );
    Ok(())
}

pub(super) fn unreadable(cause: io::Error) -> Error {
    match cause.downcast::<Error>() {
        Ok(ours) => ours,
        Err(cause)
            if [io::ErrorKind::OutOfMemory, io::ErrorKind::Unsupported].contains(&cause.kind()) =>
        {
            error!(
                Unsupported,
                "it is packed in a way that is not supported ({cause}): unpack it first"
            )
            .with_source(cause)
        }
        Err(cause) if cause.raw_os_error().is_none() => {
            error!(Io, "it is cut short or damaged: {cause}").with_source(cause)
        }
        Err(cause) => Error::io("cannot read it", &cause),
    }
}

pub(super) fn label(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
