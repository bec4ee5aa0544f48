//! Cuts bytes into records of one size.

use super::{
    options::Options,
    reader::{Opened, Reader},
    source::ByteSource,
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::too_large,
    table::{Fields, MAX_RECORD_BYTES, Schema},
};

const CHUNK_BYTES: usize = 256 << 10;

struct Raw {
    source: ByteSource,
    record_size: usize,
    /// Whole records, but for the input's last.
    chunk: Vec<u8>,
    /// Where the next record begins in `chunk`.
    start: usize,
    drained: bool,
    /// The length of the last record, if it is short.
    short: Option<usize>,
}

pub(super) fn open(
    source: ByteSource,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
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
    Ok(Opened::new(raw, Schema::Raw { record_size }))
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
        let Some(short) = self.short else { return Vec::new() };
        vec![format!("the last record has {short} bytes, not {size}")]
    }
}
