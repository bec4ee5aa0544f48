//! A pipe from a thread that unpacks an input, for libraries whose readers borrow what they read.

use std::{
    io::{self, BufWriter, PipeReader, Read, Write},
    thread::{self, JoinHandle},
};

use super::container::damaged;
use crate::{
    error::Result,
    input::source::{ByteCount, ByteSource, unreadable},
};

struct Pipe {
    bytes: PipeReader,
    writer: Option<JoinHandle<Result<()>>>,
}

/// Runs `write` on a new thread, and returns a source of all that it writes, followed by its error if
/// it has one. Once the source is dropped, its writes fail.
pub(super) fn from(
    count: ByteCount,
    write: impl FnOnce(&mut dyn Write) -> Result<()> + Send + 'static,
) -> Result<ByteSource> {
    let (bytes, out) = io::pipe().map_err(unreadable)?;
    let writer = thread::Builder::new().name("pirx-unpack".into()).spawn(move || {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        write(&mut out).and_then(|()| out.flush().map_err(unreadable))
    });
    Ok(ByteSource::unpacked(Pipe { bytes, writer: Some(writer.map_err(unreadable)?) }, count))
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.bytes.read(buffer)?;
        if let Some(writer) = self.writer.take_if(|_| read == 0 && !buffer.is_empty()) {
            writer
                .join()
                .unwrap_or_else(|_| Err(damaged("its reader gave up")))
                .map_err(io::Error::other)?;
        }
        Ok(read)
    }
}
