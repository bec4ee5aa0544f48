//! A ring of staging buffers, through which the host's bytes reach the device.
//!
//! `Queue::write_buffer` would allocate device memory for every write. A buffer here is made once, and is
//! mapped again as soon as the submission that read it is done.

use std::{collections::VecDeque, sync::Mutex};

use wgpu::{Buffer, MapMode, SubmissionIndex};

use super::{
    context::{GpuContext, Mapping},
    util::lock,
};
use crate::error::Result;

/// The most that the ring holds. Staging counts against the memory that the host can map, which on many
/// cards is 256 MiB.
const RING_BYTES: u64 = 96 << 20;

/// One device's staging buffers, which all its threads share.
#[derive(Default)]
pub(super) struct Staging(Mutex<StagingRing>);

#[derive(Default)]
struct StagingRing {
    /// Buffers that are mapped, the longest idle first.
    idle: Vec<Buffer>,
    /// Buffers that the device may still be reading, the oldest first.
    busy: VecDeque<(Buffer, Mapping)>,
}

impl Staging {
    /// A mapped buffer of `size` bytes. If the ring is full, this waits for earlier submissions.
    pub fn take(&self, context: &GpuContext, size: u64) -> Result<Buffer> {
        loop {
            let mut ring = lock(&self.0);
            ring.collect();
            if let Some(index) = ring.idle.iter().rposition(|buffer| buffer.size() == size) {
                return Ok(ring.idle.remove(index));
            }

            // Make room for a new buffer: drop idle ones of other sizes, and failing that wait for a busy one.
            while !ring.has_room(size) && !ring.idle.is_empty() {
                ring.idle.remove(0);
            }
            let oldest = if ring.has_room(size) { None } else { ring.busy.pop_front() };
            drop(ring);

            let Some((buffer, mapping)) = oldest else { return context.staging_buffer(size) };
            context.await_mapping(&mapping)?;
            lock(&self.0).idle.push(buffer);
        }
    }

    /// Takes back `buffers`, which `submission` reads.
    pub fn give_back(&self, buffers: Vec<Buffer>, submission: &SubmissionIndex) {
        for buffer in buffers {
            let mapping = Mapping::start(&buffer, MapMode::Write, buffer.size(), submission);
            lock(&self.0).busy.push_back((buffer, mapping));
        }
    }
}

impl StagingRing {
    /// Makes idle the buffers that have been mapped again.
    fn collect(&mut self) {
        while let Some((buffer, _)) = self.busy.pop_front_if(|(_, mapping)| mapping.take_success())
        {
            self.idle.push(buffer);
        }
    }

    fn has_room(&self, size: u64) -> bool {
        let buffers = self.idle.iter().chain(self.busy.iter().map(|(buffer, _)| buffer));
        buffers.map(Buffer::size).sum::<u64>() + size <= RING_BYTES
    }
}
