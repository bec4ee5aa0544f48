//! A pipe from a thread that unpacks an input, for libraries whose readers borrow what they read.

use std::{
    error::Error as StdError,
    io::{self, BufWriter, PipeReader, Read, Write},
    thread::{self, JoinHandle},
};

use crate::{
    error::{Error, Result, error},
    input::{
        Options,
        source::{Progress, Source, unreadable},
    },
    table::Format,
};

struct Pipe {
    bytes: PipeReader,
    writer: Option<JoinHandle<Result<()>>>,
}

/// Runs `write` on a new thread, and returns a source of all that it writes, followed by its error if
/// it has one. Once the source is dropped, its writes fail.
pub(super) fn from(
    progress: Progress,
    write: impl FnOnce(&mut dyn Write) -> Result<()> + Send + 'static,
) -> Result<Source> {
    let (bytes, out) = io::pipe().map_err(unreadable)?;
    let writer = thread::Builder::new().name("pirx-unpack".into()).spawn(move || {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        write(&mut out).and_then(|()| out.flush().map_err(unreadable))
    });
    Ok(Source::unpacked(Pipe { bytes, writer: Some(writer.map_err(unreadable)?) }, progress))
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

pub(super) fn damaged(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
    let cause = cause.into();
    let shown = cause.to_string().escape_debug().to_string();
    error!(Invalid, "it is cut short or damaged: {shown:.300}").with_source(cause)
}

/// `options`, changed to read the CSV that a table in a binary form becomes.
pub(super) fn as_csv(options: Options) -> Options {
    let format = Some(Format::Csv);
    let delimiter = Some(",".into());
    let encoding = Some("utf-8".into());
    Options { format, delimiter, encoding, no_quotes: false, select: None, ..options }
}
