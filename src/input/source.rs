//! The bytes of an input. They are counted as they are read, both to show progress and to stop a
//! small file that unpacks to a huge one.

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

/// An input may unpack to this many bytes, whatever its size.
const FREE_BYTES: u64 = 64 << 20;
/// Beyond [`FREE_BYTES`], an input may unpack to this many times its own size.
const MAX_RATIO: u64 = 500;

/// A stream of bytes, with how far it has been read.
pub(super) struct ByteSource {
    reader: Box<dyn Read + Send>,
    /// The same bytes, where they are those of a file.
    file: Option<File>,
    pub count: ByteCount,
}

/// Counts the bytes read of an input, before any decompression. Its clones share the count.
#[derive(Clone, Default)]
pub(super) struct ByteCount {
    read: Arc<AtomicU64>,
    total: Option<u64>,
}

impl ByteCount {
    pub fn new(total: Option<u64>) -> Self {
        Self { total, ..Self::default() }
    }

    pub fn advance(&self, bytes: usize) {
        self.read.fetch_add(bytes as u64, Relaxed);
    }

    pub fn read(&self) -> u64 {
        self.read.load(Relaxed)
    }

    /// The input's size, if that is known.
    pub fn total(&self) -> Option<u64> {
        self.total
    }
}

/// A reader that counts its bytes.
struct Counted<R> {
    reader: R,
    count: ByteCount,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.reader.read(buffer)?;
        self.count.advance(read);
        Ok(read)
    }
}

impl ByteSource {
    pub fn new(reader: impl Read + Send + 'static, total: Option<u64>) -> Self {
        let count = ByteCount::new(total);
        Self { reader: Box::new(Counted { reader, count: count.clone() }), file: None, count }
    }

    /// A file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if is_stdin(path) {
            return Ok(Self::new(io::stdin(), None));
        }
        ensure!(
            path.exists() || !is_url(path),
            Invalid,
            "it is a URL, and only files are read: download it first, or have `pirx publish` fetch it"
        );
        let file = File::open(path).map_err(|e| Error::io("cannot open it", &e))?;
        let total = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        // Only a regular file can be read again from its start.
        let again = if total.is_some() { file.try_clone().ok() } else { None };
        Ok(Self { file: again, ..Self::new(file, total) })
    }

    /// The next `bytes` bytes, or fewer at the end, which stay unread.
    pub fn peek(&mut self, bytes: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.read(bytes, &mut head)?;
        let rest = std::mem::replace(&mut self.reader, Box::new(io::empty()));
        self.reader = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    /// The source that `unpack` makes of this one, held to the limit on expansion.
    pub fn through<R: Read + Send + 'static>(
        self,
        unpack: impl FnOnce(Box<dyn Read + Send>) -> io::Result<R>,
    ) -> Result<Self> {
        let unpacked = unpack(self.reader).map_err(unreadable)?;
        Ok(Self::unpacked(unpacked, self.count))
    }

    /// The source that `unpack` makes of this one, however much it grows. Raw records may well be all zeros.
    pub fn through_unbounded<R: Read + Send + 'static>(
        self,
        unpack: impl FnOnce(Box<dyn Read + Send>) -> R,
    ) -> Self {
        Self { reader: Box::new(unpack(self.reader)), file: None, count: self.count }
    }

    /// A source that reads `unpacked`, held to the limit on expansion. `count` counts the packed bytes.
    pub fn unpacked(unpacked: impl Read + Send + 'static, count: ByteCount) -> Self {
        Self {
            reader: Box::new(Bounded { unpacked, bytes: 0, packed: count.clone() }),
            file: None,
            count,
        }
    }

    /// The whole source as a file, which for a stream is a temporary one. The source then counts as read.
    pub fn into_file(mut self) -> Result<(File, ByteCount)> {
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
        self.count.read.fetch_max(self.count.total.unwrap_or(0), Relaxed);
        Ok((file, ByteCount { total: None, ..self.count }))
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
    packed: ByteCount,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.unpacked.read(buffer)?;
        self.bytes += read as u64;
        check_expansion(self.packed.read(), self.bytes).map_err(io::Error::other)?;
        Ok(read)
    }
}

/// Fails if `packed` bytes may not grow to `unpacked` bytes.
pub(super) fn check_expansion(packed: u64, unpacked: u64) -> Result<()> {
    ensure!(
        unpacked <= FREE_BYTES.saturating_add(MAX_RATIO.saturating_mul(packed)),
        Invalid,
        "it expands past the limit of {MAX_RATIO} times its size and {} MiB: if you trust it, unpack it first",
        FREE_BYTES >> 20
    );
    Ok(())
}

/// The error for a failed read. It is one of our own if an unpacking passed that through its reader.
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

/// What messages call the input at `path`.
pub(super) fn label(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

fn is_url(path: &Path) -> bool {
    let text = path.to_string_lossy();
    let scheme = text.split_once("://").map_or("", |(scheme, _)| scheme);
    !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
