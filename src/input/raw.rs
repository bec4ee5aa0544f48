//! Bytes cut into records of one size.

use super::{Opened, Options, Reader, source::Source, too_large};
use crate::{
    error::{Hint, Result, ensure, error},
    table::{Fields, Format, MAX_RECORD_BYTES, Schema},
};

const CHUNK_BYTES: usize = 256 << 10;

struct Raw {
    source: Source,
    record_size: usize,
    /// Whole records, but for the input's last.
    chunk: Vec<u8>,
    start: usize,
    drained: bool,
    short: Option<usize>,
}

pub(super) fn open(
    source: Source,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    options.check(Format::Raw)?;
    let record_size = options
        .record_size
        .ok_or_else(|| error!(Invalid, hint = Hint::RecordSize, "the format raw needs {hint}"))?;
    ensure!(
        record_size > 0,
        Invalid,
        hint = Hint::RecordSize,
        "{hint} is 0, but must be at least 1"
    );
    if record_size > MAX_RECORD_BYTES {
        return Err(too_large(Hint::RecordSize.number(record_size)).with_hint(Hint::RecordSize));
    }
    detected.push(format!("raw records of {record_size} bytes, keyed from 0"));
    let raw = Raw { source, record_size, chunk: Vec::new(), start: 0, drained: false, short: None };
    Ok((Box::new(raw), Schema::Raw { record_size }))
}

impl Reader for Raw {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        if self.start == self.chunk.len() && !self.drained {
            self.chunk.clear();
            self.start = 0;
            let bytes = CHUNK_BYTES.next_multiple_of(self.record_size);
            self.drained = self.source.read(bytes, &mut self.chunk)?;
        }
        let Some(bytes) = self.chunk[self.start..].chunks(self.record_size).next() else {
            return Ok(false);
        };
        self.start += bytes.len();
        self.short = (bytes.len() < self.record_size).then_some(bytes.len());
        record.clear();
        record.push(bytes);
        Ok(true)
    }

    fn warnings(&self) -> Vec<String> {
        let size = self.record_size;
        Vec::from_iter(
            self.short.map(|short| format!("the last record has {short} bytes, not {size}")),
        )
    }
}
