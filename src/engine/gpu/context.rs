//! A wgpu device on which every failure is an error: never a panic, and never an endless wait.

use std::{
    collections::{HashMap, VecDeque},
    mem,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Mutex, OnceLock, mpsc},
    time::Duration,
};

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages, ErrorFilter, SubmissionIndex};

use super::{
    adapter,
    pool::{Pool, Scratch},
    shader::Shader,
    util::lock,
};
use crate::error::{Error, Result, error};

/// A submission takes well under a second. After this long a card is given up, which leaves the
/// CPU time to answer before a client's default timeout of 30 seconds.
const PATIENCE: Duration = Duration::from_secs(15);
/// A software adapter compiles during a submission, on cores that others may be using.
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(60);

/// The most bytes on their way to the device. Staging counts against the budget of the memory that the
/// host can map, which on many cards is 256 MiB, and wgpu loses a device whose staging is refused.
const STAGED_BYTES: usize = 96 << 20;

/// An open wgpu device, with its queue, pipelines and working buffers. Any number of threads may
/// use it at once, each inside its own [`Self::guard`].
pub(super) struct Context {
    pub info: wgpu::AdapterInfo,
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Mutex<HashMap<Shader, wgpu::ComputePipeline>>,
    pool: Pool,
    /// The bytes staged since the last submission, and for each that may not be done.
    staged: Mutex<(usize, VecDeque<(SubmissionIndex, usize)>)>,
    /// Why the device is of no more use.
    lost: Arc<OnceLock<String>>,
    #[cfg(test)]
    pub faults: super::faults::Faults,
}

/// One run of a shader.
pub(super) struct Dispatch<'a> {
    pub shader: Shader,
    /// The shader's buffers, in the order of their bindings.
    pub buffers: &'a [&'a Buffer],
    pub workgroups: usize,
}

/// A buffer on its way back to the host.
pub(super) struct Download {
    buffer: Scratch,
    submission: SubmissionIndex,
    mapped: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
}

impl Context {
    pub fn new(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let info = adapter.get_info();
        // Blocks of at most 64 MiB leave room for staging in a mappable heap of 256 MiB.
        let memory_hints = wgpu::MemoryHints::MemoryUsage;
        let descriptor =
            wgpu::DeviceDescriptor { required_limits: limits, memory_hints, ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|cause| error!(Device, "cannot open {}: {cause}", info.name))?;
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
            device,
            queue,
            pipelines: Mutex::default(),
            pool: Pool::default(),
            staged: Mutex::default(),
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
        // Running out of memory is asked about first: what it leaves invalid causes other errors.
        let reports: Vec<_> =
            scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
        self.ensure_alive()?;
        match (reports.first(), result) {
            (Some(report), _) => Err(failure(report)),
            (None, Ok(result)) => result,
            (None, Err(_)) => Err(failure("wgpu panicked")),
        }
    }

    pub fn is_lost(&self) -> bool {
        self.lost.get().is_some()
    }

    fn ensure_alive(&self) -> Result<()> {
        self.lost.get().map_or(Ok(()), |cause| Err(error!(Device, "the GPU is lost: {cause}")))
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

    fn borrow(&self, bytes: usize, usage: BufferUsages) -> Result<Scratch> {
        let bytes = (bytes as u64).next_multiple_of(wgpu::COPY_BUFFER_ALIGNMENT);
        let limits = self.device.limits();
        let most = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size) & !15;
        self.pool.take(bytes, most, usage, |size| self.allocate(size as usize, usage))
    }

    /// A pooled storage buffer of at least `bytes` bytes for one job, which must write it before reading it.
    pub fn scratch(&self, bytes: usize) -> Result<Scratch> {
        self.borrow(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC)
    }

    /// A pooled storage buffer whose first `bytes` bytes are zeros.
    pub fn zeros(&self, bytes: usize) -> Result<Scratch> {
        let buffer = self.scratch(bytes)?;
        let mut encoder = self.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(&buffer, 0, Some(buffer.bytes));
        self.finish(encoder).map(|_| buffer)
    }

    pub fn uniform(&self, value: &impl Pod) -> Result<Scratch> {
        let bytes = bytemuck::bytes_of(value);
        let buffer = self.borrow(bytes.len(), BufferUsages::UNIFORM)?;
        self.queue.write_buffer(&buffer, 0, bytes);
        Ok(buffer)
    }

    /// Writes `bytes` bytes to `buffer` from `offset` on. Each of `parts` is some data, and the
    /// width that zeros pad it to. The bytes take staging memory until the next submission is done.
    pub fn write<'a>(
        &self,
        buffer: &Buffer,
        offset: usize,
        bytes: usize,
        parts: impl Iterator<Item = (&'a [u8], usize)>,
    ) -> Result<()> {
        self.make_room(bytes)?;
        let mut staging = wgpu::BufferSize::new(bytes as u64)
            .and_then(|size| self.queue.write_buffer_with(buffer, offset as u64, size))
            .ok_or_else(|| failure(format!("cannot stage {bytes} bytes")))?;
        let mut at = 0;
        for (part, width) in parts {
            let (mut data, mut padding) = staging.slice(at..at + width).split_at(part.len());
            data.copy_from_slice(part);
            padding.fill(0);
            at += width;
        }
        Ok(())
    }

    /// Waits for earlier submissions until `bytes` more bytes may be staged.
    fn make_room(&self, bytes: usize) -> Result<()> {
        loop {
            let oldest = {
                let (pending, submitted) = &mut *lock(&self.staged);
                let all =
                    bytes + *pending + submitted.iter().map(|(_, bytes)| bytes).sum::<usize>();
                let oldest = submitted.pop_front_if(|_| all > STAGED_BYTES);
                *pending += if oldest.is_none() { bytes } else { 0 };
                oldest
            };
            let Some((oldest, _)) = oldest else { return Ok(()) };
            self.wait(oldest)?;
        }
    }

    /// A storage buffer of `lines`, each padded with zeros to `pitch`, a multiple of 4.
    pub fn upload<'a>(
        &self,
        pitch: usize,
        lines: impl ExactSizeIterator<Item = &'a [u8]>,
    ) -> Result<Scratch> {
        let bytes = lines.len() * pitch;
        let buffer = self.scratch(bytes)?;
        self.write(&buffer, 0, bytes, lines.map(|line| (line, pitch)))?;
        Ok(buffer)
    }

    fn pipeline(&self, shader: Shader) -> Result<wgpu::ComputePipeline> {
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
                // The kernels that have any write it all before reading.
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        })
    }

    /// Submits the pending writes, and then `dispatches` in order. Does not wait for them.
    pub fn submit(&self, dispatches: &[Dispatch]) -> Result<SubmissionIndex> {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        for &Dispatch { shader, buffers, workgroups } in dispatches {
            let pipeline = self.pipeline(shader)?;
            let entry = |(binding, &buffer): (u32, _)| wgpu::BindGroupEntry {
                binding,
                resource: Buffer::as_entire_binding(buffer),
            };
            let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.get_bind_group_layout(0),
                entries: &(0..).zip(buffers).map(entry).collect::<Vec<_>>(),
            });
            let widest = self.device.limits().max_compute_workgroups_per_dimension;
            let lines = workgroups.div_ceil(widest as usize);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &bindings, &[]);
            pass.dispatch_workgroups(workgroups.div_ceil(lines) as u32, lines as u32, 1);
        }
        self.finish(encoder)
    }

    fn finish(&self, encoder: wgpu::CommandEncoder) -> Result<SubmissionIndex> {
        #[cfg(test)]
        self.faults.submission(&self.device);
        let bytes = mem::take(&mut lock(&self.staged).0);
        let Some(submission) = self.queue.submit([encoder.finish()]) else {
            // wgpu would tell of the loss only at some later poll.
            self.lost.get_or_init(|| "it refused a submission".into());
            return Err(failure("it refused a submission"));
        };
        let submitted = &mut lock(&self.staged).1;
        match submitted.back_mut() {
            // Small ones are counted together, which keeps the list short.
            Some(last) if last.1 < STAGED_BYTES / 16 => {
                *last = (submission.clone(), last.1 + bytes)
            }
            _ => submitted.push_back((submission.clone(), bytes)),
        }
        Ok(submission)
    }

    /// Waits until all that has been written or submitted is done.
    pub fn finish_all(&self) -> Result<()> {
        self.wait(self.submit(&[])?)
    }

    fn patience(&self) -> Duration {
        if adapter::is_software(&self.info) { SOFTWARE_PATIENCE } else { PATIENCE }
    }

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
                // Dropping the last handle of a queue waits for its work, with no time limit.
                mem::forget(self.queue.clone());
                self.ensure_alive()
            }
            outcome => outcome.map(drop).map_err(failure),
        }
    }

    /// Starts to copy `source` to the host, as it will be after everything submitted so far.
    pub fn download(&self, source: &Scratch) -> Result<Download> {
        let mut buffer = self.borrow(source.bytes as usize, BufferUsages::MAP_READ)?;
        buffer.pool = None;
        let mut encoder = self.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(source, 0, &buffer, 0, source.bytes);
        let submission = self.finish(encoder)?;
        let (sender, mapped) = mpsc::channel();
        buffer.map_async(wgpu::MapMode::Read, ..buffer.bytes, move |outcome| {
            sender.send(outcome).ok();
        });
        Ok(Download { buffer, submission, mapped })
    }

    /// Waits for `download`, and calls `read` on its 32-bit words.
    pub fn read<T>(&self, download: Download, read: impl FnOnce(&[u32]) -> T) -> Result<T> {
        self.wait(download.submission)?;
        // Another thread's poll may have taken the callback, and be about to run it.
        download.mapped.recv_timeout(self.patience()).map_err(failure)?.map_err(failure)?;
        let mut buffer = download.buffer;
        let result =
            read(bytemuck::cast_slice(&buffer.get_mapped_range(..buffer.bytes).map_err(failure)?));
        buffer.unmap();
        buffer.pool = Some(self.pool.clone());
        Ok(result)
    }
}

/// wgpu's messages run over several lines, and a log wants one.
fn failure(cause: impl ToString) -> Error {
    error!(Device, "the GPU failed: {}", itertools::join(cause.to_string().split_whitespace(), " "))
}
