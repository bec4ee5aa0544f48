//! How a share's rows lie in the GPU's memory.
//!
//! A band is the same bytes of every row, and only very long rows have more than one. It is stored
//! in slabs of 32 rows, and each slab in panels 128 bytes across. Threads side by side then read
//! whole cache lines, and a thread that goes down the rows reads on through one page.

use std::ops::Range;

use itertools::iproduct;

use super::{commands::Commands, util::split};
use crate::{engine::Rows, error::Result};

pub(super) const SLAB_ROWS: usize = 32;
const PANEL_BYTES: usize = 128;

/// Rows are padded to whole columns of the widest kernel.
const ALIGNMENT: usize = 16;

/// A range of the bytes of a row.
pub(super) struct ColumnBand(pub Range<usize>);

impl ColumnBand {
    /// The bytes that each row takes on the device.
    pub fn pitch(&self) -> usize {
        self.0.len().next_multiple_of(ALIGNMENT)
    }

    /// The bytes that `rows` rows of this band take on the device, in whole slabs.
    pub fn size(&self, rows: usize) -> usize {
        rows.next_multiple_of(SLAB_ROWS) * self.pitch()
    }

    /// The most rows that fit in `bytes` bytes as whole slabs, but at least one slab's.
    pub fn rows_in(&self, bytes: usize) -> usize {
        (bytes / self.size(1)).max(1) * SLAB_ROWS
    }

    /// Writes this band of the `range` of `rows` into `buffer`, from the buffer's row `first` on,
    /// which must begin a slab.
    pub fn write(
        &self,
        commands: &mut Commands,
        rows: &Rows,
        range: Range<usize>,
        buffer: &wgpu::Buffer,
        first: usize,
    ) -> Result<()> {
        let slabs = split(range.clone(), SLAB_ROWS);
        let panels = split(self.0.clone(), PANEL_BYTES);
        let parts = iproduct!(slabs, panels, 0..SLAB_ROWS).map(|(mut slab, panel, i)| {
            let width = panel.len().next_multiple_of(ALIGNMENT);
            // Past the last row, the slab is filled with zeros.
            let part = match slab.nth(i) {
                Some(row) => &rows.bytes()[row * rows.row_bytes()..][panel],
                None => &[],
            };
            (part, width)
        });
        commands.write(buffer, self.size(first), self.size(range.len()), parts)
    }
}
