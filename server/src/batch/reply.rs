//! A request's reply while batches fill it in, and the buffers that replies are kept in.
//!
//! Each batch copies its answers straight to their places in the reply, and the last wakes the request.

use std::{
    mem,
    ops::Range,
    sync::{Arc, Mutex},
};

use tokio::sync::oneshot;

use crate::{lock, problem::Problem};

/// The most bytes in all idle buffers together.
const SPARE_BYTES: usize = 32 << 20;
/// The most bytes in one idle buffer.
const MAX_SPARE_BYTES: usize = 1 << 20;

/// Buffers of replies that have been sent. The allocator would give their pages back to the system, and
/// fault them in again for the next batch. Clones share the buffers.
#[derive(Clone, Default)]
pub struct Spares(Arc<Mutex<Idle>>);

#[derive(Default)]
struct Idle {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

impl Spares {
    /// A buffer of `length` zeros.
    fn take(&self, length: usize) -> Answers {
        let mut idle = lock(&self.0);
        let mut bytes = idle.buffers.pop().unwrap_or_default();
        idle.bytes -= bytes.capacity();
        drop(idle);

        // A request is charged for its reply's length, so it may not hold a much larger buffer.
        if (length..=length + length / 4).contains(&bytes.capacity()) {
            bytes.clear();
            bytes.resize(length, 0);
        } else {
            bytes = vec![0; length];
        }
        Answers { bytes, home: Some(self.clone()) }
    }
}

/// The body of a reply. Its buffer becomes a spare when it is dropped.
#[derive(Default)]
pub struct Answers {
    pub bytes: Vec<u8>,
    /// The spares that the buffer joins, if any.
    home: Option<Spares>,
}

impl From<Vec<u8>> for Answers {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, home: None }
    }
}

impl AsRef<[u8]> for Answers {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Answers {
    fn drop(&mut self) {
        let Some(Spares(home)) = &self.home else { return };
        let capacity = self.bytes.capacity();
        let mut idle = lock(home);
        if capacity <= MAX_SPARE_BYTES && idle.bytes + capacity <= SPARE_BYTES {
            idle.bytes += capacity;
            idle.buffers.push(mem::take(&mut self.bytes));
        }
    }
}

/// Where something lies in each query of a request, or in each answer of its reply.
#[derive(Clone)]
pub struct Column {
    /// The bytes from one query or answer to the next.
    pub pitch: usize,
    /// The bytes within each.
    pub bytes: Range<usize>,
}

impl Column {
    /// The whole of each query or answer of `bytes` bytes.
    pub fn whole(bytes: usize) -> Self {
        Self { pitch: bytes, bytes: 0..bytes }
    }

    /// The column of `length` bytes that comes right after this one.
    pub fn followed_by(&self, length: usize) -> Self {
        Self { pitch: self.pitch, bytes: self.bytes.end..self.bytes.end + length }
    }

    /// This column's bytes in query or answer number `index`.
    pub fn of(&self, index: usize) -> Range<usize> {
        index * self.pitch + self.bytes.start..index * self.pitch + self.bytes.end
    }
}

/// A reply that is not yet whole.
pub struct Reply {
    length: usize,
    /// `None` once the request has been told.
    progress: Mutex<Option<ReplyProgress>>,
}

/// What a reply holds so far, and the channel to its request.
struct ReplyProgress {
    /// `None` until the first answer comes.
    answers: Option<Answers>,
    missing_bytes: usize,
    request: oneshot::Sender<Result<Answers, Problem>>,
}

/// A reply that is whole, and whose request has not been told yet.
#[must_use]
pub struct Whole(ReplyProgress);

impl Whole {
    pub fn send(self) {
        let ReplyProgress { answers, request, .. } = self.0;
        request.send(Ok(answers.unwrap_or_default())).ok();
    }
}

impl Reply {
    /// An empty reply of `length` bytes, and the channel on which it comes when it is whole.
    pub fn new(length: usize) -> (Self, oneshot::Receiver<Result<Answers, Problem>>) {
        let (request, receiver) = oneshot::channel();
        let progress = ReplyProgress { answers: None, missing_bytes: length, request };
        (Self { length, progress: Mutex::new(Some(progress)) }, receiver)
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// Whether the request still waits for this.
    pub fn is_wanted(&self) -> bool {
        lock(&self.progress).as_ref().is_some_and(|progress| !progress.request.is_closed())
    }

    /// Copies `answers`, which lie back to back, into `column` of the answers from number `first` on.
    /// Returns the reply if that makes it whole.
    pub fn deliver(
        &self,
        column: &Column,
        first: usize,
        answers: &[u8],
        spares: &Spares,
    ) -> Option<Whole> {
        let mut slot = lock(&self.progress);
        let progress = slot.as_mut()?;
        let reply = progress.answers.get_or_insert_with(|| spares.take(self.length));
        for (index, answer) in (first..).zip(answers.chunks(column.bytes.len())) {
            reply.bytes[column.of(index)].copy_from_slice(answer);
        }

        progress.missing_bytes -= answers.len();
        if progress.missing_bytes > 0 {
            return None;
        }
        slot.take().map(Whole)
    }

    /// Ends the request with `outcome`, whatever has been delivered.
    pub fn finish(&self, outcome: Result<Answers, Problem>) {
        if let Some(ReplyProgress { request, .. }) = lock(&self.progress).take() {
            request.send(outcome).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn answers_go_to_their_columns_and_the_last_completes_the_reply() {
        let spares = Spares::default();
        let (reply, mut receiver) = Reply::new(6);
        let deliver = |bytes, first, answers| {
            reply.deliver(&Column { pitch: 3, bytes }, first, answers, &spares)
        };
        assert!(deliver(2..3, 0, &[3, 6]).is_none() && deliver(0..2, 1, &[4, 5]).is_none());
        assert!(reply.is_wanted());
        deliver(0..2, 0, &[1, 2]).unwrap().send();
        assert_eq!(receiver.try_recv().unwrap().ok().unwrap().bytes, [1, 2, 3, 4, 5, 6]);
    }

    #[test]
    fn a_spare_is_wiped_and_is_used_only_for_a_reply_of_about_its_size() {
        let spares = Spares::default();
        let mut first = spares.take(1000);
        first.bytes.fill(7);
        drop(first);
        let second = spares.take(900);
        assert_eq!((second.bytes.capacity(), &second.bytes[..]), (1000, &[0; 900][..]));
        drop(second);
        assert_eq!(spares.take(10).bytes.capacity(), 10);
    }
}
