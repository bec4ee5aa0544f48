//! Records uploads, dispatches and a download, which then go to the device as one submission.

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages, CommandEncoder, MapMode, SubmissionIndex};

use super::{
    context::{GpuContext, Mapping, failure},
    pool::ScratchBuffer,
    shader::Shader,
};
use crate::error::Result;

/// A submission that is being put together. The device runs its steps in order.
pub(super) struct Commands<'a> {
    context: &'a GpuContext,
    encoder: CommandEncoder,
    /// The staging buffers that its uploads read.
    staged: Vec<Buffer>,
    /// Working buffers that no other thread may take until this is in the queue.
    held: Vec<ScratchBuffer>,
}

/// One run of a shader.
pub(super) struct Dispatch<'a> {
    pub shader: Shader,
    /// The shader's buffers, in the order of their bindings.
    pub buffers: &'a [&'a Buffer],
    /// The workgroups in each layer of the grid.
    pub workgroups: usize,
    pub layers: usize,
}

/// A buffer on its way back to the host.
pub(super) struct Download {
    buffer: ScratchBuffer,
    mapping: Mapping,
}

impl<'a> Commands<'a> {
    pub fn new(context: &'a GpuContext) -> Self {
        Self { context, encoder: context.encoder(), staged: Vec::new(), held: Vec::new() }
    }

    /// Keeps `buffer` from its pool until this is submitted, and returns a handle on it.
    pub fn hold(&mut self, buffer: ScratchBuffer) -> Buffer {
        let handle = Buffer::clone(&buffer);
        self.held.push(buffer);
        handle
    }

    /// A working buffer whose first `bytes` bytes are zeros.
    pub fn zeros(&mut self, bytes: usize) -> Result<ScratchBuffer> {
        let buffer = self.context.scratch(bytes)?;
        self.encoder.clear_buffer(&buffer, 0, Some(buffer.bytes));
        Ok(buffer)
    }

    /// A uniform buffer that holds `value`, for this submission only.
    pub fn uniform(&mut self, value: &impl Pod) -> Result<Buffer> {
        let bytes = bytemuck::bytes_of(value);
        let buffer = self.hold(self.context.borrow(bytes.len(), BufferUsages::UNIFORM)?);
        self.write(&buffer, 0, bytes.len(), [(bytes, bytes.len())].into_iter())?;
        Ok(buffer)
    }

    /// A storage buffer of `lines`, for this submission only. Each is padded with zeros to `pitch`, a multiple of 4.
    pub fn upload<'b>(
        &mut self,
        pitch: usize,
        lines: impl ExactSizeIterator<Item = &'b [u8]>,
    ) -> Result<Buffer> {
        let bytes = lines.len() * pitch;
        let buffer = self.hold(self.context.scratch(bytes)?);
        self.write(&buffer, 0, bytes, lines.map(|line| (line, pitch)))?;
        Ok(buffer)
    }

    /// Writes `bytes` bytes to `buffer` from `offset` on. Each of `parts` is some data, and the
    /// width that zeros pad it to.
    pub fn write<'b>(
        &mut self,
        buffer: &Buffer,
        offset: usize,
        bytes: usize,
        parts: impl Iterator<Item = (&'b [u8], usize)>,
    ) -> Result<()> {
        let staging =
            self.context.staging.take(self.context, self.context.pooled_size(bytes as u64))?;
        let mut view = staging.get_mapped_range_mut(..bytes as u64).map_err(failure)?;
        let mut at = 0;
        for (part, width) in parts {
            let (mut data, mut padding) = view.slice(at..at + width).split_at(part.len());
            data.copy_from_slice(part);
            padding.fill(0);
            at += width;
        }
        drop(view);
        staging.unmap();
        self.encoder.copy_buffer_to_buffer(&staging, 0, buffer, offset as u64, bytes as u64);
        self.staged.push(staging);
        Ok(())
    }

    /// Records one run of a shader.
    pub fn dispatch(&mut self, dispatch: Dispatch) -> Result<()> {
        let Dispatch { shader, buffers, workgroups, layers } = dispatch;
        let pipeline = self.context.pipeline(shader)?;
        let bindings = self.context.bind(&pipeline, buffers);
        // One dimension of a grid may not hold all the workgroups, so they are folded into lines.
        let lines =
            workgroups.div_ceil(self.context.limits.max_compute_workgroups_per_dimension as usize);
        let mut pass = self.encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(workgroups.div_ceil(lines) as u32, lines as u32, layers as u32);
        Ok(())
    }

    /// Puts all this in the device's queue, and does not wait for it.
    pub fn submit(self) -> Result<SubmissionIndex> {
        let submission = self.context.submit(self.encoder)?;
        self.context.staging.give_back(self.staged, &submission);
        Ok(submission)
    }

    /// Does as [`Self::submit`], and then starts to copy `source` to the host.
    pub fn submit_and_download(mut self, source: &ScratchBuffer) -> Result<Download> {
        let mut buffer = self.context.borrow(source.bytes as usize, BufferUsages::MAP_READ)?;
        // A buffer that is mapped, or waits to be, must not go back to the pool. `Download::read` lets it again.
        buffer.pool = None;
        self.encoder.copy_buffer_to_buffer(source, 0, &buffer, 0, source.bytes);
        let submission = self.submit()?;
        let mapping = Mapping::start(&buffer, MapMode::Read, buffer.bytes, &submission);
        Ok(Download { buffer, mapping })
    }
}

impl Download {
    /// Waits for the copy, and calls `read` on its 32-bit words.
    pub fn read<T>(self, context: &GpuContext, read: impl FnOnce(&[u32]) -> T) -> Result<T> {
        let Self { mut buffer, mapping } = self;
        context.await_mapping(&mapping)?;
        let view = buffer.get_mapped_range(..buffer.bytes).map_err(failure)?;
        let result = read(bytemuck::cast_slice(&view));
        drop(view);
        buffer.unmap();
        buffer.pool = Some(context.pool.clone());
        Ok(result)
    }
}
