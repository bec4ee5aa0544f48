//! The limits on buffers and jobs, which fit a product to an adapter.

/// The threads of a workgroup in all but the wide kernel, as in `shaders/grid.wgsl`.
pub(super) const THREADS: usize = 64;

/// The least that [`Sizes::work`] can be, so that a slow timing does not make jobs that are all overhead.
const LEAST_WORK: u64 = 1 << 30;
/// The memory that products' working buffers may take on a device.
const WORKING_BYTES: usize = 256 << 20;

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
    /// The workgroups that a job is cut into. Fewer leave some of the adapter idle, and each more
    /// ends with atomic additions. A kernel that has been timed may have a figure of its own.
    pub workgroups: usize,
    /// The bytes of workgroup memory that one workgroup may have.
    pub workgroup_bytes: u32,
    /// The most threads in a workgroup.
    pub workgroup_threads: usize,
    /// The most workgroups along one dimension of a dispatch.
    pub grid_side: usize,
    /// The seconds that a job should take: far longer than its overhead, and far less than a watchdog allows.
    pub job_seconds: f64,
    pub is_software: bool,
}

impl Sizes {
    /// The sizes for a hardware adapter with these `limits`.
    pub fn for_card(limits: &wgpu::Limits) -> Self {
        let binding = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        let threads =
            limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x);
        Self {
            // Just under 32 KiB, so that a full pass's sums, with their margins, fit one buffer.
            band_bytes: (32 << 10) - 128,
            tile_bytes: binding.min(1 << 30) as usize,
            buffer_bytes: binding.min(32 << 20) as usize,
            queries: 1024,
            work: 1 << 35,
            workgroups: 2048,
            workgroup_bytes: limits.max_compute_workgroup_storage_size,
            workgroup_threads: threads as usize,
            grid_side: limits.max_compute_workgroups_per_dimension as usize,
            job_seconds: 0.025,
            is_software: false,
        }
    }

    /// The sizes for a driver that runs shaders on the CPU, where a job has more overhead and few cores to fill.
    pub fn for_software(limits: &wgpu::Limits) -> Self {
        let card = Self::for_card(limits);
        Self {
            tile_bytes: card.tile_bytes.min(512 << 20),
            buffer_bytes: card.buffer_bytes.min(16 << 20),
            queries: 512,
            work: 1 << 33,
            workgroups: 256,
            job_seconds: 0.1,
            is_software: true,
            ..card
        }
    }

    /// These sizes for a kernel that does `rate` work a second, in jobs of `workgroups` workgroups.
    pub fn for_kernel(self, rate: f64, workgroups: usize) -> Self {
        Self { work: LEAST_WORK.max((rate * self.job_seconds) as u64), workgroups, ..self }
    }

    /// The memory to leave free for working buffers.
    pub fn headroom(&self) -> usize {
        (16 * self.buffer_bytes).min(self.tile_bytes).min(WORKING_BYTES)
    }
}
