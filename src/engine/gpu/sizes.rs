//! The limits on buffers and jobs, which fit a product to an adapter.

/// The threads of every workgroup, as in `shaders/grid.wgsl`.
pub(super) const THREADS: usize = 64;

/// A slow timing must not make jobs that are all overhead.
const LEAST_WORK: u64 = 1 << 30;

/// The limits that products are cut to.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sizes {
    /// The most bytes of a row in one band. A multiple of 16.
    pub band_bytes: usize,
    /// The most bytes in one buffer of a tile.
    pub tile_bytes: usize,
    /// The size that each working buffer is kept to, unless one row or one query needs more.
    pub buffer_bytes: usize,
    /// The most queries in a pass.
    pub queries: usize,
    /// The most work in a job, counted in bytes of rows times lanes times bits of a coefficient.
    /// A kernel that has been timed has a figure of its own.
    pub work: u64,
    /// The number of workgroups that keep the whole adapter busy.
    pub workgroups: usize,
    /// The bytes of workgroup memory that one workgroup may have.
    pub workgroup_bytes: u32,
    pub is_software: bool,
}

impl Sizes {
    pub fn new(limits: &wgpu::Limits, software: bool) -> Self {
        let binding = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        Self {
            // The sums of 512 bit queries, with their margins, then fit one buffer.
            band_bytes: (32 << 10) - 128,
            tile_bytes: binding.min(512 << 20) as usize,
            buffer_bytes: binding.min(16 << 20) as usize,
            queries: 512,
            work: if software { 1 << 33 } else { 1 << 35 },
            workgroups: if software { 256 } else { 2048 },
            workgroup_bytes: limits.max_compute_workgroup_storage_size,
            is_software: software,
        }
    }

    /// These sizes for a kernel that does `rate` work a second. A job then takes far longer than
    /// its overhead, which is larger in software, and far less than a card's watchdog allows.
    pub fn at_rate(self, rate: f64) -> Self {
        let seconds = if self.is_software { 0.1 } else { 0.025 };
        Self { work: LEAST_WORK.max((rate * seconds) as u64), ..self }
    }

    /// The memory to leave free for working buffers.
    pub fn headroom(&self) -> usize {
        (16 * self.buffer_bytes).min(self.tile_bytes)
    }
}
