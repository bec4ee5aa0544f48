//! A pool of working buffers on the GPU. A queue runs in order, so a buffer is free for reuse as
//! soon as the last job on it is submitted.

use std::{
    ops::Deref,
    sync::{Arc, Mutex},
};

use wgpu::{Buffer, BufferUsages};

use super::util::lock;
use crate::error::Result;

/// The most that idle buffers may take.
const IDLE_BYTES: u64 = 192 << 20;

/// The idle buffers, the longest idle first. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Pool(Arc<Mutex<Vec<Buffer>>>);

/// A working buffer of at least `bytes` bytes, which may hold anything. It returns to its pool when dropped.
pub(super) struct ScratchBuffer {
    buffer: Buffer,
    pub bytes: u64,
    /// The pool to return to, or `None` while the buffer is not fit to be used again.
    pub pool: Option<Pool>,
}

impl Pool {
    /// An idle buffer of `size` bytes for `usage`, or else a new one from `allocate`. Its first `bytes` bytes are wanted.
    pub fn take(
        &self,
        bytes: u64,
        size: u64,
        usage: BufferUsages,
        allocate: impl FnOnce() -> Result<Buffer>,
    ) -> Result<ScratchBuffer> {
        let mut idle = lock(&self.0);
        let found =
            idle.iter().rposition(|buffer| buffer.size() == size && buffer.usage().contains(usage));
        let found = found.map(|index| idle.remove(index));
        drop(idle);

        let buffer = match found {
            Some(buffer) => buffer,
            None => allocate()?,
        };
        Ok(ScratchBuffer { buffer, bytes, pool: Some(self.clone()) })
    }
}

impl Deref for ScratchBuffer {
    type Target = Buffer;

    fn deref(&self) -> &Buffer {
        &self.buffer
    }
}

impl Drop for ScratchBuffer {
    fn drop(&mut self) {
        let Some(pool) = &self.pool else { return };
        let mut idle = lock(&pool.0);
        idle.push(self.buffer.clone());
        while idle.iter().map(Buffer::size).sum::<u64>() > IDLE_BYTES {
            idle.remove(0);
        }
    }
}
