//! A share on the device: as much of it as there is room for.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{Gpu, band::Band, split};
use crate::{engine::Rows, error::Result};

/// The bytes of shares that may still be put on the device.
pub(super) struct Budget(AtomicU64);

/// A part of a [`Budget`], given back when dropped.
struct Lease {
    budget: Arc<Budget>,
    bytes: u64,
}

impl Budget {
    pub fn new(bytes: u64) -> Self {
        Self(AtomicU64::new(bytes))
    }

    /// As much of `bytes` as there is, in whole units.
    fn lease(self: &Arc<Self>, bytes: usize, unit: usize) -> Lease {
        let take = |left: u64| (left - left % unit as u64).min(bytes as u64);
        let left = self.0.update(Relaxed, Relaxed, |left| left - take(left));
        Lease { budget: self.clone(), bytes: take(left) }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.budget.0.fetch_add(self.bytes, Relaxed);
    }
}

pub(super) struct Share {
    pub gpu: Gpu,
    pub rows: Arc<Rows>,
    pub parts: Vec<Part>,
}

/// Where the rows of one band are.
pub(super) struct Part {
    pub band: Band,
    pub tiles: Vec<Tile>,
    /// The rows after the last tile, which are sent along with each product.
    pub streamed: Range<usize>,
}

/// Rows of a band that stay on the device, in one binding.
pub(super) struct Tile {
    pub rows: Range<usize>,
    pub buffer: wgpu::Buffer,
    _lease: Lease,
}

impl Share {
    /// Puts on the device as much of `rows` as the budget and the device allow.
    pub fn upload(gpu: &Gpu, rows: Arc<Rows>) -> Result<Self> {
        let parts = split(0..rows.row_bytes(), gpu.sizes.band_bytes)
            .map(|bytes| Part { band: Band(bytes), tiles: Vec::new(), streamed: 0..rows.count() })
            .collect();
        let mut share = Self { gpu: gpu.clone(), rows, parts };
        // The headroom is held meanwhile, so that a full device keeps room to work in. Tiles are
        // all made before any is written: wgpu survives a refused buffer, but not refused staging.
        if let Ok(_headroom) = gpu.context.buffer(gpu.sizes.headroom()) {
            share.parts.iter_mut().for_each(|part| part.allocate(gpu));
        }
        gpu.context.guard(|| share.write())?;
        let streamed = share.streamed_bytes();
        if streamed > 0 {
            tracing::warn!(streamed, "the GPU cannot hold the share: each batch sends it the rest");
        }
        Ok(share)
    }

    pub fn streamed_bytes(&self) -> usize {
        self.parts.iter().map(|part| part.streamed.len() * part.band.0.len()).sum()
    }

    /// Shows `visit` each tile of a band, and then the rest of its rows, sent a buffer at a time.
    pub fn visit(
        &self,
        Part { band, tiles, streamed }: &Part,
        mut visit: impl FnMut(Range<usize>, &wgpu::Buffer) -> Result<()>,
    ) -> Result<()> {
        let Gpu { context, sizes, .. } = &self.gpu;
        tiles.iter().try_for_each(|tile| visit(tile.rows.clone(), &tile.buffer))?;
        split(streamed.clone(), band.rows_in(sizes.buffer_bytes)).try_for_each(|rows| {
            let buffer = context.buffer(band.size(rows.len()))?;
            band.write(context, &self.rows, rows.clone(), &buffer, 0)?;
            visit(rows, &buffer)
        })
    }

    fn write(&self) -> Result<()> {
        let Gpu { context, sizes, .. } = &self.gpu;
        let mut previous = None;
        for Part { band, tiles, .. } in &self.parts {
            for tile in tiles {
                for range in split(tile.rows.clone(), band.rows_in(sizes.buffer_bytes)) {
                    let first = range.start - tile.rows.start;
                    band.write(context, &self.rows, range, &tile.buffer, first)?;
                    // Waiting frees staging memory, so that only two writes ever hold any.
                    if let Some(submission) = previous.replace(context.submit(&[])?) {
                        context.wait(submission)?;
                    }
                }
            }
        }
        previous.map_or(Ok(()), |submission| context.wait(submission))
    }
}

impl Part {
    /// Moves rows into tiles until none is left or there is no room.
    fn allocate(&mut self, gpu: &Gpu) {
        let (band, streamed) = (&self.band, &mut self.streamed);
        loop {
            let wanted = streamed.len().min(band.rows_in(gpu.sizes.tile_bytes));
            let lease = gpu.budget.lease(band.size(wanted), band.size(1));
            let bytes = lease.bytes as usize;
            let Some(Ok(buffer)) = (bytes > 0).then(|| gpu.context.buffer(bytes)) else { return };
            let rows = streamed.start..streamed.start + wanted.min(band.rows_in(bytes));
            streamed.start = rows.end;
            self.tiles.push(Tile { rows, buffer, _lease: lease });
        }
    }
}
