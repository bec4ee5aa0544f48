//! A scratch file of the records for a layer, in the order that they came. An input is read only
//! once, since it may be a pipe.

use std::{ops::Range, path::Path};

use blake3::Hasher;

use super::{
    packer::RecordSample,
    scratch::{BATCH_BYTES, ScratchFile},
};
use crate::{
    error::{Hint, Result, ensure},
    store::secret::Signing,
    table::{Digest, Fields, FormatVersion, Keying, keys::Place},
};

/// A layer's records on disk before they are sorted, each as a block of format 2 would hold it.
pub(super) struct Spill<'a> {
    pub keying: Keying,
    pub file: ScratchFile,
    /// Ranges of whole records, which cover the file.
    pub batches: Vec<Range<u64>>,
    pub records: u64,
    /// The least that the input takes on disk, uncompressed.
    pub input_bytes: u64,
    /// Some of the records, from which a compressor can be trained.
    pub sample: RecordSample,
    format: FormatVersion,
    signing: &'a Signing,
    hasher: Hasher,
    /// What is not yet in the file.
    batch: Vec<u8>,
}

impl<'a> Spill<'a> {
    pub fn new(
        keying: Keying,
        format: FormatVersion,
        folder: &Path,
        signing: &'a Signing,
    ) -> Result<Self> {
        Ok(Self {
            keying,
            file: ScratchFile::new(folder)?,
            batches: Vec::new(),
            records: 0,
            input_bytes: 0,
            sample: RecordSample::default(),
            format,
            signing,
            hasher: Hasher::new(),
            batch: Vec::new(),
        })
    }

    pub fn push(&mut self, record: &Fields) -> Result<()> {
        self.records += 1;
        check_count(self.records, self.format)?;
        // A fingerprint is random, so it would only mislead the compressor.
        let fingerprint_fields = usize::from(self.keying.fingerprint_bytes().is_some());
        self.sample.add(record.iter().skip(fingerprint_fields));
        self.input_bytes += store(&self.keying.place, record, &mut self.batch) as u64;
        if self.batch.len() >= BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn bytes(&self) -> u64 {
        self.file.length() + self.batch.len() as u64
    }

    fn flush(&mut self) -> Result<()> {
        self.signing.check_absent_from(&self.batch)?;
        self.hasher.update(&self.batch);
        self.batches.push(self.file.append(&mut self.batch)?);
        Ok(())
    }

    /// Writes what is still in memory to the file, and returns the hash of all the records.
    pub fn finish(&mut self) -> Result<Digest> {
        self.flush()?;
        Ok(Digest(self.hasher.finalize()))
    }

    /// Visits each record so far.
    pub fn for_each(&mut self, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let mut fields = Fields::default();
        let mut stored = Vec::new();
        let mut visit_all = |mut batch: &[u8]| -> Result<()> {
            while fields.decode(&mut batch)? {
                visit(&fields)?;
            }
            Ok(())
        };
        for range in &self.batches {
            stored.clear();
            self.file.read(range.clone(), &mut stored)?;
            visit_all(&stored)?;
        }
        visit_all(&self.batch)
    }
}

/// Appends a record to `batch`, and returns the least that it took in the input.
fn store(place: &Place, fields: &Fields, batch: &mut Vec<u8>) -> usize {
    if let Place::Position(_) = place {
        batch.extend_from_slice(fields.get(0));
        return fields.bytes();
    }
    fields.encode(batch);
    match place {
        Place::Path => fields.get(1).len(),
        _ => fields.bytes() + fields.len(),
    }
}

/// Fails if a table of the version `format` cannot have this many `records`.
pub(super) fn check_count(records: u64, format: FormatVersion) -> Result<()> {
    let most = format.max_records();
    match format {
        FormatVersion::V1 | FormatVersion::V2 => ensure!(
            records <= most,
            Invalid,
            hint = Hint::Compress,
            "the input has more records than the limit of {most}: give {hint}, which takes 4 billion, or use larger records"
        ),
        FormatVersion::V3 | FormatVersion::V4 => ensure!(
            records <= most,
            Invalid,
            "the input has more records than the limit of {most}: split it, or use larger records"
        ),
    }
    Ok(())
}
