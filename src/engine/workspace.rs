//! The memory that a caller keeps from one product to the next, so that no product allocates or faults in its own.

use std::mem;

use super::{Cpu, Cut, Rows};
use crate::query::{Encoding, Kind};

const LINE_BYTES: usize = 64;

/// Room for a batch's expanded queries and for its answers. It grows to the largest batch that it has held.
#[derive(Default)]
pub struct Workspace {
    pub(super) expanded: Arena,
    pub(super) answers: Vec<u8>,
}

impl Workspace {
    /// The answers of the last product, back to back.
    pub fn answers(&self) -> &[u8] {
        &self.answers
    }

    /// Takes the answers of the last product, with their memory.
    pub fn take_answers(&mut self) -> Vec<u8> {
        mem::take(&mut self.answers)
    }
}

/// Memory that keys are expanded into.
#[derive(Default)]
pub(super) struct Arena(Vec<u8>);

impl Arena {
    /// Each query's coefficients: its own bytes if it is dense, or else its keys expanded here, on the threads of `cpu`.
    pub fn expand<'a>(
        &'a mut self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[(Kind, &'a [u8])],
    ) -> Vec<&'a [u8]> {
        let keys: Vec<_> = queries.iter().filter(|(kind, _)| kind.has_keys()).collect();
        let length = cut.query_bytes(rows);
        // With an odd number of lines to each, the same byte of many queries falls in different sets of a cache.
        let pitch = (length.div_ceil(LINE_BYTES) | 1) * LINE_BYTES;
        let room = self.aligned(keys.len() * pitch);

        let each = keys.len().div_ceil(cpu.threads()).max(1);
        let tasks = keys.chunks(each).zip(room.chunks_mut(each * pitch)).collect();
        cpu.for_each(tasks, |(keys, room)| {
            for (&&(kind, query), slot) in keys.iter().zip(room.chunks_mut(pitch)) {
                let encoding = Encoding { kind, ..cut.encoding };
                encoding.expand_into(rows.field(), cut.extent(rows), query, &mut slot[..length]);
            }
        });

        let mut slots = room.chunks(pitch);
        let coefficients = |&(kind, query): &(Kind, &'a [u8])| {
            if kind.has_keys() {
                &slots.next().expect("each key has a slot")[..length]
            } else {
                query
            }
        };
        queries.iter().map(coefficients).collect()
    }

    /// `bytes` bytes that begin on a cache line, and may hold anything.
    fn aligned(&mut self, bytes: usize) -> &mut [u8] {
        if self.0.len() < bytes + LINE_BYTES {
            // The old memory goes first. Pages of the new that no batch reaches cost nothing.
            self.0 = Vec::new();
            self.0 = vec![0; (bytes + LINE_BYTES).next_power_of_two()];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % LINE_BYTES;
        &mut self.0[start..][..bytes]
    }
}

/// Makes `buffer` `length` zeros, in its own memory if that is enough. New memory is zeros without being written.
pub(super) fn zero(buffer: &mut Vec<u8>, length: usize) {
    buffer.clear();
    if buffer.capacity() < length {
        *buffer = vec![0; length];
    } else {
        buffer.resize(length, 0);
    }
}
