//! Reads a stream of records on a thread of its own, while its caller stores those that came before.

use std::{
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
};

use super::{BuildReporter, scratch::BATCH_BYTES};
use crate::{
    error::Result,
    records::{Consumed, RecordStream},
    table::Fields,
};

/// Records that were read together.
struct Batch {
    /// The records, encoded one after another.
    encoded: Vec<u8>,
    /// How much of the stream had been read after the last.
    consumed: Consumed,
    /// Whether more may follow, or why the next could not be read.
    has_more: Result<bool>,
}

/// Calls `visit` with each record of `stream`, and reports progress after each batch of them. With
/// the last of a full batch, `visit` also learns how much of the stream has been read.
pub(super) fn read(
    stream: &mut dyn RecordStream,
    report: &mut BuildReporter,
    mut visit: impl FnMut(&Fields, Option<Consumed>) -> Result<()>,
) -> Result<()> {
    let stage = stream.stage();
    let (emptied, spare) = mpsc::channel();
    let mut take = |batch: Batch| {
        batch.visit_all(&mut visit)?;
        report.step(stage, batch.consumed.bytes, batch.consumed.total);
        // Fresh memory costs more than filling it does, so a batch's buffer goes back for another.
        emptied.send(batch.encoded).ok();
        batch.has_more
    };

    // A few changes are not worth a thread.
    if take(Batch::read(stream, Vec::new()))? {
        thread::scope(|scope| {
            let (sender, batches) = mpsc::sync_channel(1);
            scope.spawn(|| send_all(stream, spare, sender));
            batches.into_iter().try_for_each(|batch| take(batch).map(drop))
        })?;
    }
    report.warnings.extend(stream.warnings());
    report.accounts.extend(stream.accounts());
    Ok(())
}

/// Sends the rest of `stream`, until it ends or fails, or nobody takes it. It fills any `spare` buffers.
fn send_all(stream: &mut dyn RecordStream, spare: Receiver<Vec<u8>>, batches: SyncSender<Batch>) {
    loop {
        let batch = Batch::read(stream, spare.try_recv().unwrap_or_default());
        let has_more = matches!(batch.has_more, Ok(true));
        if batches.send(batch).is_err() || !has_more {
            return;
        }
    }
}

impl Batch {
    fn read(stream: &mut dyn RecordStream, mut encoded: Vec<u8>) -> Self {
        encoded.clear();
        let mut record = Fields::default();
        let mut has_more = Ok(true);
        while encoded.len() < BATCH_BYTES && matches!(has_more, Ok(true)) {
            has_more = stream.next_record(&mut record);
            if let Ok(true) = has_more {
                record.encode(&mut encoded);
            }
        }
        Self { encoded, consumed: stream.consumed(), has_more }
    }

    fn visit_all(
        &self,
        mut visit: impl FnMut(&Fields, Option<Consumed>) -> Result<()>,
    ) -> Result<()> {
        let is_full = self.encoded.len() >= BATCH_BYTES;
        let mut rest = &self.encoded[..];
        let mut record = Fields::default();
        while record.decode(&mut rest)? {
            visit(&record, (is_full && rest.is_empty()).then_some(self.consumed))?;
        }
        Ok(())
    }
}
