//! A wgpu device on which every failure is an error: never a panic, and never an endless wait.

use std::{
    collections::HashMap,
    error::Error as StdError,
    mem,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Mutex, OnceLock, mpsc},
    time::Duration,
};

use wgpu::{Buffer, BufferUsages, ErrorFilter, SubmissionIndex};

use super::{
    adapter,
    pool::{Pool, ScratchBuffer},
    shader::Shader,
    staging::Staging,
    util::lock,
};
use crate::error::{Error, Result, error};

/// How long a card may take over a submission before it is given up. One takes well under a second, and this
/// leaves the CPU time to answer before a client's default timeout of 30 seconds.
const PATIENCE: Duration = Duration::from_secs(15);
/// The same for a software adapter, which compiles during a submission, on cores that others may be using.
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(60);

/// An open wgpu device, with its queue, pipelines and working buffers. Any number of threads may
/// use it at once, each inside its own [`Self::guard`].
pub(super) struct GpuContext {
    pub info: wgpu::AdapterInfo,
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Mutex<HashMap<Shader, wgpu::ComputePipeline>>,
    pub limits: wgpu::Limits,
    pub pool: Pool,
    pub staging: Staging,
    /// Why the device is of no more use.
    lost: Arc<OnceLock<String>>,
    #[cfg(test)]
    pub faults: super::faults::Faults,
}

/// A request to map a buffer, which is met once a submission is done.
pub(super) struct Mapping {
    submission: SubmissionIndex,
    outcome: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
}

impl Mapping {
    /// Asks for the first `bytes` bytes of `buffer`, whose last use is in `submission`.
    pub fn start(
        buffer: &Buffer,
        mode: wgpu::MapMode,
        bytes: u64,
        submission: &SubmissionIndex,
    ) -> Self {
        let (sender, outcome) = mpsc::sync_channel(1);
        buffer.map_async(mode, ..bytes, move |outcome| {
            sender.send(outcome).ok();
        });
        Self { submission: submission.clone(), outcome }
    }

    /// Whether the buffer has been mapped. This does not wait, and returns `true` only once.
    pub fn take_success(&self) -> bool {
        matches!(self.outcome.try_recv(), Ok(Ok(())))
    }
}

impl GpuContext {
    pub fn new(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let info = adapter.get_info();
        // Blocks of at most 64 MiB leave room for staging in a mappable heap of 256 MiB.
        let memory_hints = wgpu::MemoryHints::MemoryUsage;
        let descriptor =
            wgpu::DeviceDescriptor { required_limits: limits, memory_hints, ..Default::default() };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&descriptor)).map_err(|cause| {
                error!(Device, "cannot open {}: {cause}", info.name).with_source(cause)
            })?;
        let lost = Arc::new(OnceLock::new());
        let on_loss = lost.clone();
        let on_error = lost.clone();
        device.set_device_lost_callback(move |reason, message| {
            on_loss.get_or_init(|| format!("{reason:?} {message}").trim().to_owned());
        });
        device.on_uncaptured_error(Arc::new(move |cause: wgpu::Error| {
            on_error.get_or_init(|| cause.to_string());
        }));
        Ok(Self {
            info,
            limits: device.limits(),
            device,
            queue,
            pipelines: Mutex::default(),
            pool: Pool::default(),
            staging: Staging::default(),
            lost,
            #[cfg(test)]
            faults: Default::default(),
        })
    }

    /// Runs `work`, and fails if wgpu reported an error or panicked meanwhile on this thread.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.ensure_alive()?;
        let scopes = [ErrorFilter::Internal, ErrorFilter::Validation, ErrorFilter::OutOfMemory]
            .map(|filter| self.device.push_error_scope(filter));
        // `Device::poll` panics when the driver loses the device.
        let result = panic::catch_unwind(AssertUnwindSafe(work));

        // Every scope must be popped, and the last is first. So running out of memory is what is reported, and
        // not the errors that come of the buffers which it left invalid.
        let reports: Vec<_> =
            scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
        self.ensure_alive()?;
        if let Some(report) = reports.into_iter().next() {
            return Err(failure(report));
        }
        result.unwrap_or_else(|_| Err(failure("wgpu panicked")))
    }

    pub fn is_lost(&self) -> bool {
        self.lost.get().is_some()
    }

    fn ensure_alive(&self) -> Result<()> {
        match self.lost.get() {
            Some(cause) => Err(error!(Device, "the GPU is lost: {cause}")),
            None => Ok(()),
        }
    }

    fn allocate(&self, bytes: usize, usage: BufferUsages) -> Result<Buffer> {
        #[cfg(test)]
        let bytes = self.faults.allocation(bytes);
        let descriptor = wgpu::BufferDescriptor {
            label: None,
            size: (bytes as u64).next_multiple_of(wgpu::COPY_BUFFER_ALIGNMENT),
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        };
        self.guard(|| Ok(self.device.create_buffer(&descriptor)))
    }

    /// A new storage buffer of `bytes` zeros.
    pub fn buffer(&self, bytes: usize) -> Result<Buffer> {
        self.allocate(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC)
    }

    /// A new buffer of `size` bytes that is mapped for the host to write.
    pub fn staging_buffer(&self, size: u64) -> Result<Buffer> {
        #[cfg(test)]
        self.faults.count_allocation();
        let usage = BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC;
        let descriptor =
            wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: true };
        self.guard(|| Ok(self.device.create_buffer(&descriptor)))
    }

    /// The size of a kept buffer for `bytes` bytes: a power of two within the device's limits, so that jobs
    /// of about one size share buffers.
    pub fn pooled_size(&self, bytes: u64) -> u64 {
        let most =
            self.limits.max_storage_buffer_binding_size.min(self.limits.max_buffer_size) & !15;
        bytes.next_power_of_two().max(256).min(most.max(bytes))
    }

    /// A pooled buffer of at least `bytes` bytes for `usage`.
    pub fn borrow(&self, bytes: usize, usage: BufferUsages) -> Result<ScratchBuffer> {
        let bytes = (bytes as u64).next_multiple_of(wgpu::COPY_BUFFER_ALIGNMENT);
        let size = self.pooled_size(bytes);
        self.pool.take(bytes, size, usage, || self.allocate(size as usize, usage))
    }

    /// A pooled storage buffer of at least `bytes` bytes for one job, which must write it before reading it.
    pub fn scratch(&self, bytes: usize) -> Result<ScratchBuffer> {
        self.borrow(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC)
    }

    /// The pipeline of `shader`, which is compiled when first needed.
    pub fn pipeline(&self, shader: Shader) -> Result<wgpu::ComputePipeline> {
        let pipelines = || lock(&self.pipelines);
        if let Some(pipeline) = pipelines().get(&shader) {
            return Ok(pipeline.clone());
        }
        let pipeline = self.guard(|| Ok(self.compile(shader)))?;
        pipelines().insert(shader, pipeline.clone());
        Ok(pipeline)
    }

    fn compile(&self, shader: Shader) -> wgpu::ComputePipeline {
        let source = shader.source().into();
        #[cfg(test)]
        let source = self.faults.source(source);
        let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(source),
        });
        self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &shader.constants(),
                // Each kernel that uses workgroup memory writes all of it before reading.
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        })
    }

    /// Binds the whole of each of `buffers` for `pipeline`, in order.
    pub fn bind(&self, pipeline: &wgpu::ComputePipeline, buffers: &[&Buffer]) -> wgpu::BindGroup {
        let entry = |(binding, buffer): (u32, _)| wgpu::BindGroupEntry {
            binding,
            resource: Buffer::as_entire_binding(buffer),
        };
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &(0..).zip(buffers.iter().copied()).map(entry).collect::<Vec<_>>(),
        })
    }

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    /// Puts what `encoder` has recorded in the queue.
    pub fn submit(&self, encoder: wgpu::CommandEncoder) -> Result<SubmissionIndex> {
        #[cfg(test)]
        self.faults.submission(&self.device);
        self.queue.submit([encoder.finish()]).ok_or_else(|| {
            // wgpu would tell of the loss only at some later poll.
            self.lost.get_or_init(|| "it refused a submission".into());
            failure("it refused a submission")
        })
    }

    /// Waits until all that has been submitted is done.
    pub fn finish_all(&self) -> Result<()> {
        self.wait(self.submit(self.encoder())?)
    }

    fn patience(&self) -> Duration {
        if adapter::is_software(&self.info) { SOFTWARE_PATIENCE } else { PATIENCE }
    }

    /// Waits until `submission` is done. A device that takes too long counts as lost from then on.
    pub fn wait(&self, submission: SubmissionIndex) -> Result<()> {
        let patience = self.patience();
        let wait =
            wgpu::PollType::Wait { submission_index: Some(submission), timeout: Some(patience) };
        let outcome = self.device.poll(wait);
        #[cfg(test)]
        let outcome = self.faults.wait(outcome);
        match outcome {
            Err(wgpu::PollError::Timeout) => {
                self.lost.get_or_init(|| format!("it did not answer within {patience:?}"));
                // Leak a handle on the queue, since dropping the last one would wait for its work for ever.
                mem::forget(self.queue.clone());
                self.ensure_alive()
            }
            outcome => outcome.map(drop).map_err(failure),
        }
    }

    /// Waits until the buffer of `mapping` is mapped.
    pub fn await_mapping(&self, mapping: &Mapping) -> Result<()> {
        self.wait(mapping.submission.clone())?;
        // Another thread's poll may have taken the callback, and be about to run it.
        mapping.outcome.recv_timeout(self.patience()).map_err(failure)?.map_err(failure)
    }
}

/// The error for a failure of the GPU. wgpu's messages run over several lines, and a log wants one.
pub(super) fn failure(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
    let cause = cause.into();
    let line = itertools::join(cause.to_string().split_whitespace(), " ");
    error!(Device, "the GPU failed: {line}").with_source(cause)
}
