//! The one pass over the input, which may be a pipe.

use std::{ops::Range, path::Path};

use blake3::Hasher;

use super::{
    Report,
    scratch::{BATCH_BYTES, Scratch},
};
use crate::{
    error::{Result, ensure},
    input::Input,
    table::{Digest, Fields, Schema},
};

const MAX_RECORDS: u64 = 100_000_000;

/// Every record as a block will hold it, in the order of the input.
pub(super) struct Spill {
    pub file: Scratch,
    /// Ranges of whole records, which cover the file.
    pub batches: Vec<Range<u64>>,
    pub digest: Digest,
    pub records: u64,
    /// The least that the input takes on disk, uncompressed.
    pub input_bytes: u64,
    pub first_key: Option<String>,
}

pub(super) fn read(input: &mut Input, folder: &Path, report: &mut Report) -> Result<Spill> {
    let schema = input.schema().clone();
    let (mut file, mut batches, mut hasher) = (Scratch::new(folder)?, Vec::new(), Hasher::new());
    let (mut fields, mut batch) = (Fields::default(), Vec::new());
    let (mut records, mut input_bytes) = (0, 0);
    if let (&Schema::Raw { record_size }, (_, Some(bytes))) = (&schema, input.progress()) {
        check_count(bytes.div_ceil(record_size as u64))?;
    }

    let mut first_key = matches!(schema, Schema::Raw { .. }).then(|| "0".to_owned());
    let mut more = true;
    while more {
        more = input.next_record(&mut fields)?;
        if more {
            records += 1;
            check_count(records)?;
            input_bytes += store(&schema, &fields, &mut batch) as u64;
            if first_key.is_none() {
                first_key = schema.key(&fields).ok().filter(|key| !key.is_empty()).map(Into::into);
            }
        }
        if batch.len() >= BATCH_BYTES || !more {
            hasher.update(&batch);
            batches.push(file.append(&mut batch)?);
            let (done, total) = input.progress();
            report.step("reading", done, total);
        }
    }
    ensure!(records > 0, Invalid, "the input has no records, and a table needs at least one");
    report.warnings.extend(input.warnings());
    Ok(Spill { file, batches, digest: Digest(hasher.finalize()), records, input_bytes, first_key })
}

/// Appends a record to `batch`, and returns the least that it took in the input.
fn store(schema: &Schema, fields: &Fields, batch: &mut Vec<u8>) -> usize {
    if let Schema::Raw { .. } = schema {
        batch.extend_from_slice(fields.get(0));
        return fields.bytes();
    }
    fields.encode(batch);
    match schema {
        Schema::Files { .. } => fields.get(1).len(),
        _ => fields.bytes() + fields.len(),
    }
}

fn check_count(records: u64) -> Result<()> {
    ensure!(
        records <= MAX_RECORDS,
        Invalid,
        "the input has more records than the limit of {MAX_RECORDS}: split it, or use larger records"
    );
    Ok(())
}
