//! The plain log-table shader that the engine's shaders are measured against.
//!
//! To keep the comparison fair, it has every advantage that takes no cleverness: the same adapter, a
//! share that is uploaded once, coalesced loads, and no branch or division in a product.

use std::sync::Arc;

use anyhow::ensure;
use pirx::{
    engine::{Backend, Rows},
    field::{Field, Form},
};
use wgpu::{Buffer, BufferUsages, util::DeviceExt};

/// The most rows in a dispatch. It is well short of the count at which lavapipe cuts a loop off.
const TILE_ROWS: usize = 4096;
/// The most bytes of the share in a dispatch.
const TILE_BYTES: usize = 16 << 20;

/// Loads rows over GF(2^8) on the best adapter, for field coefficients and one stripe.
pub(crate) fn load(rows: Arc<Rows>) -> anyhow::Result<Box<dyn Backend>> {
    ensure!(
        rows.field().order() == 256 && rows.row_bytes().is_multiple_of(4),
        "the log-table shader takes gf256 in rows of whole 32-bit words, not {rows:?}"
    );
    let (device, queue) = open_best_adapter()?;
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device.create_shader_module(wgpu::include_wgsl!("log_tables.wgsl")),
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });

    let storage = |bytes: &[u8]| upload(&device, bytes, BufferUsages::STORAGE);
    let tables = storage(bytemuck::cast_slice(&log_tables(rows.field())));
    let tile_rows = (TILE_BYTES / rows.row_bytes()).clamp(1, TILE_ROWS);
    let tiles = rows.bytes().chunks(tile_rows * rows.row_bytes()).map(storage).collect();
    Ok(Box::new(LogTableShader { rows, device, queue, pipeline, tables, tiles }))
}

fn open_best_adapter() -> anyhow::Result<(wgpu::Device, wgpu::Queue)> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle());
    let options = wgpu::RequestAdapterOptions {
        power_preference: wgpu::PowerPreference::HighPerformance,
        ..Default::default()
    };
    let adapter = pollster::block_on(instance.request_adapter(&options))?;
    let limits = wgpu::DeviceDescriptor { required_limits: adapter.limits(), ..Default::default() };
    Ok(pollster::block_on(adapter.request_device(&limits))?)
}

/// The shader's `tables`: 256 logarithms, and then a power for every sum of two of them. Zero gets
/// the logarithm 510, and the powers from there on are zero, so that a product needs no branch.
fn log_tables(field: &Field) -> Vec<u32> {
    let generates = |&g: &u16| (1..255).all(|i| field.pow(g, i) != 1);
    let generator = (2..256).find(generates).expect("every field has a generator");
    let mut logs = vec![510; 256];
    let mut powers = vec![0; 1021];
    for (i, power) in (0..510).zip(&mut powers) {
        *power = field.pow(generator, i.into()).into();
        logs[*power as usize] = i % 255;
    }
    [logs, powers].concat()
}

fn upload(device: &wgpu::Device, contents: &[u8], usage: BufferUsages) -> Buffer {
    device.create_buffer_init(&wgpu::util::BufferInitDescriptor { label: None, contents, usage })
}

/// A share on the GPU, and the shader that multiplies it.
struct LogTableShader {
    rows: Arc<Rows>,
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipeline: wgpu::ComputePipeline,
    tables: Buffer,
    /// The share's rows, in a buffer for each dispatch.
    tiles: Vec<Buffer>,
}

impl LogTableShader {
    /// Submits the product, a tile at a time, and returns the buffer that it sums into.
    fn submit(&self, queries: &[&[u8]], zeros: &[u8]) -> Buffer {
        let row_words = self.rows.row_bytes() / 4;
        let query_words = self.rows.count().div_ceil(4);
        let mut padded = vec![0; queries.len() * query_words * 4];
        for (slot, query) in padded.chunks_mut(query_words * 4).zip(queries) {
            slot[..query.len()].copy_from_slice(query);
        }
        let padded = upload(&self.device, &padded, BufferUsages::STORAGE);
        let sums = upload(&self.device, zeros, BufferUsages::STORAGE | BufferUsages::COPY_SRC);

        let mut first_row = 0;
        for tile in &self.tiles {
            let rows = tile.size() as usize / self.rows.row_bytes();
            let job = [rows, row_words, first_row, query_words].map(|value| value as u32);
            let job = upload(&self.device, bytemuck::bytes_of(&job), BufferUsages::UNIFORM);
            let workgroups = row_words.div_ceil(64);
            self.dispatch([&job, &self.tables, tile, &padded, &sums], workgroups, queries.len());
            first_row += rows;
        }
        sums
    }

    /// Runs so many `workgroups` for each of the `queries`, on `buffers` in the order of their bindings.
    fn dispatch(&self, buffers: [&Buffer; 5], workgroups: usize, queries: usize) {
        let entries: Vec<_> = (0..)
            .zip(buffers.map(Buffer::as_entire_binding))
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(0),
            entries: &entries,
        });

        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(workgroups as u32, queries as u32, 1);
        drop(pass);
        self.queue.submit([encoder.finish()]);
    }

    /// Waits for the product, and copies its `sums` into `answers`.
    fn read(&self, sums: &Buffer, answers: &mut [u8]) -> anyhow::Result<()> {
        let copy = upload(&self.device, answers, BufferUsages::MAP_READ | BufferUsages::COPY_DST);
        let mut encoder = self.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(sums, 0, &copy, 0, sums.size());
        self.queue.submit([encoder.finish()]);
        copy.map_async(wgpu::MapMode::Read, .., drop);
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        answers.copy_from_slice(&copy.get_mapped_range(..)?);
        Ok(())
    }
}

impl Backend for LogTableShader {
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> pirx::Result<()> {
        assert_eq!(form, Form::default(), "the baseline takes field coefficients and one stripe");
        let sums = self.submit(queries, answers);
        self.read(&sums, answers).expect("the baseline's device failed");
        Ok(())
    }
}
